"""Likelihood and moment estimators of a linear mixed model."""

import math
from dataclasses import replace

import numpy as np

from saereg._arrays import Array
from saereg.covariance.area import AreaStructure
from saereg.covariance.base import Covariance
from saereg.solvers.records import Control, LinearProblem, Point, Solution
from saereg.solvers.variance.box import standardised_score
from saereg.solvers.variance.equations import (
    VarianceEquations,
    completed_start,
    least_squares,
    variance_is_solved,
)
from saereg.solvers.variance.search import search_variance

LIKELIHOOD_METHODS = ("reml", "ml", "adjusted_ml", "adjusted_reml")
MOMENT_METHODS = ("fh", "pr")


def is_restricted(method: str) -> bool:
    return method.endswith("reml")


def is_adjusted(method: str) -> bool:
    return method.startswith("adjusted")


class GeneralisedLeastSquares:
    """The coefficient step of the classical models."""

    def __init__(self, problem: LinearProblem, restricted: bool = False) -> None:
        self.problem = problem
        self.restricted = restricted
        self._stacked = np.vstack([problem.xt, problem.y])

    def __call__(self, covariance: Covariance) -> tuple[Array, Array, Array | float]:
        solved = covariance.solve(self._stacked)
        solved_x = solved[:-1]
        products = solved_x @ self._stacked.T
        inverse = np.linalg.inv(products[:, :-1])
        beta = inverse @ products[:, -1]
        restriction: Array | float = 0.0
        if self.restricted:
            moved = covariance.derivatives(solved_x) @ solved_x.T
            restriction = (moved * inverse).sum(axis=(1, 2))
        return beta, solved[-1] - beta @ solved_x, restriction


def coefficient_covariance(xt: Array, covariance: Covariance) -> Array:
    """(X'V⁻¹X)⁻¹."""
    return np.linalg.inv(covariance.solve(xt) @ xt.T)


def log_likelihood(
    problem: LinearProblem, covariance: Covariance, beta: Array, restricted: bool = False
) -> float:
    """The normal log-likelihood, or the restricted one in the problem's own columns."""
    residuals = problem.y - beta @ problem.xt
    count = problem.structure.n_observations
    deviance = covariance.log_determinant + residuals @ covariance.solve(residuals)
    if restricted:
        count -= len(beta)
        deviance += np.linalg.slogdet(covariance.solve(problem.xt) @ problem.xt.T)[1]
    return -0.5 * float(deviance + count * math.log(2 * math.pi))


def solve_classical(
    problem: LinearProblem, method: str, start: Array | None, control: Control
) -> Solution:
    """Estimate β and θ by one of the likelihood or moment methods."""
    # Working on residuals keeps a large mean from costing digits.
    offset = least_squares(problem, problem.y)
    problem = replace(problem, y=(problem.y - offset @ problem.xt) * problem.structure.observed)
    start = completed_start(problem, start, problem.y)
    if method == "pr":
        point, n_iter, converged = _prasad_rao(problem), 1, True
    elif method == "fh":
        point, n_iter, converged = _fay_herriot(problem, start, control)
    else:
        point, n_iter, converged = _maximise(problem, method, start, control)
    beta_score = coefficient_score(problem.xt, point.covariance, point.solved)
    return Solution(
        offset + point.beta, point.theta, beta_score, standardised_score(point), n_iter, converged
    )


def coefficient_score(xt: Array, covariance: Covariance, solved: Array) -> Array:
    """X's, each entry in its own standard errors."""
    return xt @ solved / np.sqrt(np.einsum("ij,ij->i", covariance.solve(xt), xt))


def _maximise(
    problem: LinearProblem, method: str, start: Array, control: Control
) -> tuple[Point, int, bool]:
    restricted, adjusted = is_restricted(method), is_adjusted(method)
    step = GeneralisedLeastSquares(problem, restricted)
    equations = VarianceEquations(problem.structure, step, adjusted=adjusted)
    point, n_iter, converged = equations.solve(start, control)
    if (
        len(start) == 1
        and point.theta[0] > 0
        and not adjusted
        and not problem.structure.has_exact_cells
    ):
        # With very unequal sampling variances the likelihood can have a second peak at zero.
        edge = equations(np.zeros(1))
        if edge.score[0] < 0:
            heights = [
                log_likelihood(problem, p.covariance, p.beta, restricted) for p in (edge, point)
            ]
            if heights[0] > heights[1] and converged:
                return edge, n_iter + 1, True
    return point, n_iter, converged


def _fay_herriot(problem: LinearProblem, start: Array, control: Control) -> tuple[Point, int, bool]:
    """Solve r'V⁻¹r = m - p."""
    step = GeneralisedLeastSquares(problem)
    freedom = problem.structure.n_observations - len(problem.xt)

    def evaluate(theta: Array) -> Point:
        covariance = problem.structure.at(theta)
        beta, solved, _ = step(covariance)
        # The factor gives the equation the unit of a likelihood score.
        unit = covariance.traces / freedom
        score = (solved @ (problem.y - beta @ problem.xt) - freedom) * unit
        return Point(theta, covariance, beta, solved, score, freedom * unit[None] ** 2)

    point, n_iter = search_variance(evaluate, float(start[0]), True, control)
    return point, n_iter, variance_is_solved(point, control)


def _prasad_rao(problem: LinearProblem) -> Point:
    """Match the sum of squared least-squares residuals, which `problem.y` holds."""
    assert isinstance(problem.structure, AreaStructure)
    observed = problem.structure.observed
    xt, sampling_var = problem.xt[:, observed], problem.structure.noise.diagonal[observed]
    leverage = np.einsum("ij,ij->j", np.linalg.solve(xt @ xt.T, xt), xt)
    freedom = xt.shape[1] - len(xt)
    moment = (problem.y @ problem.y - sampling_var @ (1 - leverage)) / freedom
    theta = np.array([max(moment, 0.0)])
    covariance = problem.structure.at(theta)
    beta, solved, _ = GeneralisedLeastSquares(problem)(covariance)
    information = np.array([[freedom**2 / ((sampling_var + theta) ** 2).sum()]])
    return Point(theta, covariance, beta, solved, (moment - theta) * information[0], information)
