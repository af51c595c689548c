"""What robust fits share, at either level."""

import math
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

from saereg._arrays import Array
from saereg.covariance.layer import Layer
from saereg.estimators.base import Estimator
from saereg.solvers import huber
from saereg.solvers import robust_effects as effects
from saereg.solvers.records import LinearProblem, warm_start
from saereg.solvers.robust import robust_coefficient_covariance, solve_robust
from saereg.uncertainty.pseudo import Pseudolinear


class Robust(Estimator):
    """A linear model that solves the robust equations with Huber's constant k."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    predictors = ("reblup", "reblupbc", "linear")
    problem: LinearProblem
    k: float

    @property
    @abstractmethod
    def covariance(self) -> Layer: ...

    @property
    def mse_types(self) -> tuple[str, ...]:
        return ("pseudo", "boot")

    @property
    def working_covariance(self) -> Array:
        return robust_coefficient_covariance(self.problem.xt, self.covariance, self.k)

    @property
    def _marginal_residuals(self) -> Array:
        return (
            self.problem.y - self.solution.beta @ self.problem.xt
        ) * self.problem.structure.observed

    @cached_property
    def robust_effects(self) -> effects.RobustEffects:
        return effects.robust_effects(self.covariance, self._marginal_residuals, self.k)

    @cached_property
    def pseudolinear(self) -> Pseudolinear:
        weights = huber.weights(self._marginal_residuals, self.covariance.diagonal, self.k)
        return Pseudolinear(self.problem.xt, self.covariance, weights, self.robust_effects.weights)

    @property
    def unclipped_effects(self) -> list[Array]:
        return self.covariance.split(self._marginal_residuals)[:-1]

    @property
    def converged(self) -> bool:
        return self.solution.converged and self.robust_effects.score <= effects.TOLERANCE

    @property
    def extra_scores(self) -> dict[str, float]:
        return {"random_effects": self.robust_effects.score}

    @property
    def facts(self) -> dict[str, str]:
        weights = self.pseudolinear.residual_weights[self.problem.structure.observed]
        return {"Down-weighted": huber.describe_weights(weights, self.k)}

    def boundary_notes(self) -> list[str]:
        notes = super().boundary_notes()
        if released := int(self.robust_effects.released.sum()):
            notes.append(
                f"Outlying neighbours push the effects of {released} of the areas beyond Huber's "
                "bound, where their robust equation has no root. They were left unbounded."
            )
        return notes

    def refit(self, response: Array) -> Self:
        problem = replace(self.problem, y=response)
        start = warm_start(self.solution.theta, problem.structure)
        solution = solve_robust(problem, self.k, start, self.control, self.solution.beta)
        return replace(self, problem=problem, solution=solution)

    def non_robust(self) -> Self:
        return replace(self, k=math.inf).refit(self.problem.y)
