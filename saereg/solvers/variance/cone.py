"""The range of a covariance matrix G and a unit variance, and scoring steps inside it.

Working on G itself, rather than on a Cholesky factor, leaves no false stationary point where G
is singular.
"""

from collections.abc import Iterator

import numpy as np

from saereg._arrays import Array
from saereg.covariance.units import ReducedStructure
from saereg.solvers.records import Point

_FASTEST_SHRINK = 0.1
_MOST_SPLITTING_STEPS = 500


class Cone:
    """θ holds the upper triangle of a positive semi-definite G, then sigma2_e."""

    def __init__(self, structure: ReducedStructure) -> None:
        self.structure = structure
        self._upper = np.triu_indices(structure.roots.shape[1])
        self._orthonormal = (
            structure.entries / np.sqrt(structure.entries.sum(axis=(1, 2)))[:, None, None]
        )
        self._last: tuple[Point, Array, int, float] | None = None

    def _frame(self, theta: Array) -> Array:
        """θ = frame @ coordinates, for coordinates in which the information is about level."""
        noise = theta[-1] * len(self.structure.roots) / self.structure.n_units
        sizes, directions = np.linalg.eigh(self.structure.effect_covariance(theta))
        root = directions * np.sqrt(np.abs(sizes) + noise)
        frame = np.zeros((len(theta), len(theta)))
        frame[:-1, :-1] = (root @ self._orthonormal @ root.T)[:, *self._upper].T
        frame[-1, -1] = np.sqrt(noise * theta[-1])
        return frame

    def _nearest(self, coordinates: Array, floor: float) -> tuple[Array, int]:
        """The nearest feasible coordinates, and the rank of their G."""
        flat = self._orthonormal.reshape(len(self._orthonormal), -1)
        sizes, directions = np.linalg.eigh(
            (coordinates[:-1] @ flat).reshape(self._orthonormal.shape[1:])
        )
        nearest = np.empty(len(coordinates))
        nearest[:-1] = flat @ ((directions * np.maximum(sizes, 0)) @ directions.T).ravel()
        nearest[-1] = max(coordinates[-1], floor)
        return nearest, int(np.count_nonzero(sizes > 0))

    def _solved(self, point: Point) -> tuple[Point, Array, int, float]:
        """The best feasible step for the quadratic model, its G's rank, and its length."""
        if self._last is not None and self._last[0] is point:
            return self._last
        frame = self._frame(point.theta)
        here, slope = np.linalg.solve(frame, point.theta), point.score @ frame
        identity = np.eye(len(here))
        information = frame.T @ point.information @ frame + 0.05 * identity
        floor = _FASTEST_SHRINK * here[-1]
        free = here + np.linalg.solve(information, slope)
        feasible, rank = self._nearest(free, floor)
        if rank < len(self._orthonormal[0]) or feasible[-1] == floor:
            # The alternating direction method of multipliers.
            weight = np.sqrt(np.prod(np.linalg.eigvalsh(information)[[0, -1]]))
            inverse, dual = np.linalg.inv(information + weight * identity), np.zeros(len(here))
            for _ in range(_MOST_SPLITTING_STEPS):
                free = here + inverse @ (slope + weight * (feasible - dual - here))
                before, (feasible, rank) = feasible, self._nearest(free + dual, floor)
                dual += free - feasible
                change = max(np.abs(free - feasible).max(), np.abs(feasible - before).max())
                if change < 1e-14 + 1e-4 * np.abs(feasible - here).max():
                    break
        move = feasible - here
        self._last = (point, frame @ move, rank, float(np.sqrt(move @ information @ move)))
        return self._last

    def step(self, point: Point) -> tuple[Array, bytes | None]:
        _, step, rank, _ = self._solved(point)
        return step, bytes([rank])

    def project(self, point: Point, theta: Array) -> Array:
        frame = self._frame(point.theta)
        floor = _FASTEST_SHRINK * point.theta[-1] / frame[-1, -1]
        return frame @ self._nearest(np.linalg.solve(frame, theta), floor)[0]

    def violation(self, point: Point) -> float:
        return self._solved(point)[3]

    def restarts(self, theta: Array) -> Iterator[Array]:
        return iter(())
