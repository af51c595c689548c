"""The variance equations s'V_l s = K tr(V⁻¹V_l), for any way of finding β and s."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from saereg._arrays import Array
from saereg.covariance.base import Covariance, Parameter, Structure, position_of
from saereg.covariance.units import ReducedStructure
from saereg.solvers.records import Control, LinearProblem, Point
from saereg.solvers.variance.box import Box, Space
from saereg.solvers.variance.cone import Cone
from saereg.solvers.variance.search import search, search_variance

# Given V: the coefficients, s, and what REML adds to the equations.
CoefficientStep = Callable[[Covariance], tuple[Array, Array, Array | float]]


@dataclass(frozen=True)
class VarianceEquations:
    """Twice the likelihood score, or its robust counterpart.

    Attributes
    ----------
    consistency
        The constant K: one for a likelihood, E ψ(z)² for the robust equations.
    adjusted
        Whether the likelihood is multiplied by the area variance, which keeps that positive.
    steepness
        The share of the information that is the equations' slope, which sizes the steps.
    """

    structure: Structure
    coefficients: CoefficientStep
    consistency: float = 1.0
    adjusted: bool = False
    steepness: float = 1.0

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        first, *others = self.structure.parameters
        return (replace(first, kind="scale") if self.adjusted else first, *others)

    @cached_property
    def space(self) -> Space:
        if self.parameters[0].kind == "entry":
            assert isinstance(self.structure, ReducedStructure)
            return Cone(self.structure)
        return Box(self.parameters)

    @cached_property
    def _n_observations(self) -> int:
        return self.structure.n_observations

    def __call__(self, theta: Array) -> Point:
        covariance = self.structure.at(theta)
        beta, solved, restriction = self.coefficients(covariance)
        moved = covariance.derivatives(solved)
        observed = moved @ solved
        expected = self.consistency * covariance.traces - restriction
        information = self._rescaled(moved @ covariance.solve(moved).T, observed, expected)
        information *= self.steepness
        score = observed - expected
        if self.adjusted:
            score[0] += 2 / theta[0]
            information[0, 0] += 2 / theta[0] ** 2
        return Point(theta, covariance, beta, solved, score, information)

    def _rescaled(self, average: Array, observed: Array, expected: Array) -> Array:
        """Bring the average information to the size of the expected one.

        Far from the solution it is off by the ratio of the equation's two sides.
        """
        if len(observed) == 1:
            ratio = expected[0] / observed[0] if observed[0] > 1e-100 * expected[0] > 0 else 1.0
            return np.maximum(average * ratio, expected[0] ** 2 / self._n_observations / 4)
        ratios = np.ones(len(observed))
        floors = np.zeros(len(observed))
        for at, parameter in enumerate(self.parameters):
            if parameter.owner is not None:
                ratios[at] = ratios[position_of(parameter.owner, self.parameters)]
            elif parameter.kind != "entry":
                floors[at] = expected[at] ** 2 / self._n_observations / 4
                if observed[at] > 1e-100 * expected[at] > 0:
                    ratios[at] = (expected[at] / observed[at]) ** 0.5
        information = average * ratios * ratios[:, None]
        information.flat[:: len(floors) + 1] = np.maximum(information.diagonal(), floors)
        return information

    def solve(self, start: Array, control: Control) -> tuple[Point, int, bool]:
        """The last point, the number of iterations, and whether the equations hold there."""
        if len(start) == 1:
            may_vanish = self.parameters[0].kind == "variance"
            point, n_iter = search_variance(self, float(start[0]), may_vanish, control)
            return point, n_iter, variance_is_solved(point, control)
        point, n_iter = search(self, start, self.space, control)
        return point, n_iter, self.space.violation(point) <= control.tol


def variance_is_solved(point: Point, control: Control) -> bool:
    """Whether the equation for a single variance, or its boundary condition, holds."""
    score = point.score[0] / point.information[0, 0] ** 0.5
    return bool(abs(score) <= control.tol or (point.theta[0] == 0 and score < 0))


def completed_start(problem: LinearProblem, start: Array | None, residuals: Array) -> Array:
    """The start, with defaults where it is None or NaN."""
    if start is not None and not np.isnan(start).any():
        return start
    default = problem.structure.start(residuals)
    return default if start is None else np.where(np.isnan(start), default, start)


def least_squares(problem: LinearProblem, y: Array) -> Array:
    """Unweighted coefficients for the observed cells."""
    seen = problem.xt * problem.structure.observed
    return np.linalg.solve(seen @ problem.xt.T, seen @ y)
