"""The range of a covariance matrix G and a unit variance, and scoring steps inside it.

Working on G itself, rather than on a Cholesky factor, leaves no false stationary point where G
is singular. With score g and information I, the step d maximises

    g'd - d'I d / 2    such that G stays positive semi-definite, and sigma2_e above a floor

If the unconstrained maximum is not feasible, the alternating direction method of multipliers
(Boyd and others 2011) alternates between that quadratic and the projection onto the feasible
set, which sets the negative eigenvalues of G to zero.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from saereg._arrays import Array
from saereg.covariance.base import G_ENTRIES, SIGMA2_E, EffectMatrix
from saereg.solvers.records import Point

_FASTEST_SHRINK = 0.1
_MOST_SPLITTING_STEPS = 500


class _Step(NamedTuple):
    """The best feasible step from a point, the rank of the G it reaches, and its length."""

    origin: Point
    change: Array
    rank: int
    length: float


class Cone:
    """θ holds the upper triangle of a positive semi-definite G, then sigma2_e."""

    def __init__(self, matrix: EffectMatrix) -> None:
        self.matrix = matrix
        self._upper = np.triu_indices(matrix.size)
        norms = np.sqrt(matrix.entries.sum(axis=(1, 2)))
        self._orthonormal = matrix.entries / norms[:, None, None]
        self._last: _Step | None = None

    def _frame(self, theta: Array) -> Array:
        """θ = frame @ coordinates, for coordinates in which the information is about level.

        G = T M T', where the coordinates are M's and T T' = G + (the noise in an area's mean) I.
        So G is positive semi-definite exactly when M is.
        """
        noise = theta[SIGMA2_E] * self.matrix.n_areas / self.matrix.n_units
        sizes, directions = np.linalg.eigh(self.matrix.at(theta))
        root = directions * np.sqrt(np.abs(sizes) + noise)
        frame = np.zeros((len(theta), len(theta)))
        frame[G_ENTRIES, G_ENTRIES] = (root @ self._orthonormal @ root.T)[:, *self._upper].T
        frame[SIGMA2_E, SIGMA2_E] = np.sqrt(noise * theta[SIGMA2_E])
        return frame

    def _nearest(self, coordinates: Array, floor: float) -> tuple[Array, int]:
        """The nearest feasible coordinates, and the rank of their G."""
        flat = self._orthonormal.reshape(len(self._orthonormal), -1)
        sizes, directions = np.linalg.eigh(
            (coordinates[G_ENTRIES] @ flat).reshape(self._orthonormal.shape[1:])
        )
        nearest = np.empty(len(coordinates))
        nearest[G_ENTRIES] = flat @ ((directions * np.maximum(sizes, 0)) @ directions.T).ravel()
        nearest[SIGMA2_E] = max(coordinates[SIGMA2_E], floor)
        return nearest, int(np.count_nonzero(sizes > 0))

    def _solved(self, point: Point) -> _Step:
        if self._last is not None and self._last.origin is point:
            return self._last
        frame = self._frame(point.theta)
        here = np.linalg.solve(frame, point.theta)
        slope = point.score @ frame
        identity = np.eye(len(here))
        information = frame.T @ point.information @ frame + 0.05 * identity
        floor = _FASTEST_SHRINK * here[SIGMA2_E]
        free = here + np.linalg.solve(information, slope)
        feasible, rank = self._nearest(free, floor)
        if rank < self.matrix.size or feasible[SIGMA2_E] == floor:
            # The geometric mean of the extreme eigenvalues balances the two halves of a step.
            weight = np.sqrt(np.prod(np.linalg.eigvalsh(information)[[0, -1]]))
            inverse = np.linalg.inv(information + weight * identity)
            dual = np.zeros(len(here))
            for _ in range(_MOST_SPLITTING_STEPS):
                free = here + inverse @ (slope + weight * (feasible - dual - here))
                before = feasible
                feasible, rank = self._nearest(free + dual, floor)
                dual += free - feasible
                change = max(np.abs(free - feasible).max(), np.abs(feasible - before).max())
                if change < 1e-14 + 1e-4 * np.abs(feasible - here).max():
                    break
        move = feasible - here
        self._last = _Step(point, frame @ move, rank, float(np.sqrt(move @ information @ move)))
        return self._last

    def step(self, point: Point) -> tuple[Array, bytes | None]:
        step = self._solved(point)
        return step.change, bytes([step.rank])

    def project(self, point: Point, theta: Array) -> Array:
        frame = self._frame(point.theta)
        floor = _FASTEST_SHRINK * point.theta[SIGMA2_E] / frame[SIGMA2_E, SIGMA2_E]
        return frame @ self._nearest(np.linalg.solve(frame, theta), floor)[0]

    def violation(self, point: Point) -> float:
        return self._solved(point).length

    def restarts(self, theta: Array) -> Iterator[Array]:
        return iter(())
