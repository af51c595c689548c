"""The outlier-robust area-level model."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from saereg._arrays import Array, Mask
from saereg.estimators.area import AreaEstimator
from saereg.estimators.base import Mse, MseRequest
from saereg.solvers import effects, huber
from saereg.solvers.records import warm_start
from saereg.solvers.robust import robust_coefficient_covariance, solve_robust
from saereg.uncertainty.pseudo import Pseudolinear

DEFAULT_C = 1.0


@dataclass(frozen=True)
class RobustFayHerriot(AreaEstimator):
    """The REBLUP with Huber's constant k, and its bias-corrected form."""

    predictors = ("reblup", "reblupbc", "linear")
    k: float

    @property
    def title(self) -> str:
        return f"Robust {self.model_name}, k = {self.k:g}"

    @property
    def mse_types(self) -> tuple[str, ...]:
        return ("pseudo", "boot")

    @property
    def working_covariance(self) -> Array:
        return robust_coefficient_covariance(self.problem.xt, self.covariance, self.k)

    @cached_property
    def _robust_effects(self) -> effects.RobustEffects:
        return effects.robust_effects(self.covariance, self.residuals, self.k)

    @cached_property
    def parts(self) -> list[Array]:
        return self._robust_effects.parts

    @property
    def converged(self) -> bool:
        return self.solution.converged and self._robust_effects.score <= effects.TOLERANCE

    @property
    def extra_scores(self) -> dict[str, float]:
        return {"random_effects": self._robust_effects.score}

    @cached_property
    def _residual_weights(self) -> Array:
        return huber.weights(self.residuals, self.covariance.diagonal, self.k)

    @property
    def facts(self) -> dict[str, str]:
        weights = self._residual_weights[self.structure.observed]
        return {"Down-weighted": huber.describe_weights(weights, self.k)}

    def boundary_notes(self) -> list[str]:
        notes = super().boundary_notes()
        if released := int(self._robust_effects.released.sum()):
            notes.append(
                f"Outlying neighbours push the effects of {released} of the areas beyond Huber's "
                "bound, where their robust equation has no root. They were left unbounded."
            )
        return notes

    def refit(self, response: Array) -> Self:
        problem = replace(self.problem, y=response)
        start = warm_start(self.solution.theta, self.structure)
        solution = solve_robust(problem, self.k, start, self.control, self.solution.beta)
        return replace(self, problem=problem, solution=solution)

    def non_robust(self) -> Self:
        return replace(self, k=math.inf).refit(self.problem.y)

    def _corrected(self, c: float | None) -> tuple[Array, Mask]:
        """The prediction held within c standard errors of y, and where that moved it."""
        reach = (DEFAULT_C if c is None else c) * np.sqrt(self.structure.noise.diagonal)
        gap = self.fitted - self.problem.y
        moved = (np.abs(gap) > reach) & self.structure.observed
        return np.where(moved, self.problem.y + huber.clip(gap, reach), self.fitted), moved

    def predict(self, predictor: str, c: float | None = None) -> Array:
        return self._corrected(c)[0] if predictor == "reblupbc" else super().predict(predictor)

    @cached_property
    def pseudolinear(self) -> Pseudolinear:
        weights = self._robust_effects.weights
        return Pseudolinear(self.problem.xt, self.covariance, self._residual_weights, weights)

    def mse(self, request: MseRequest) -> Mse:
        values = self.pseudolinear.mse(self.structure.block_size, request.progress)
        if request.predictor == "reblupbc":
            c = DEFAULT_C if request.c is None else request.c
            clipped = self.structure.noise.diagonal * (1 + c * c)
            values = np.where(self._corrected(c)[1], clipped, values)
        return Mse(values * ~self.structure.exact)

    def weights(self, predictor: str, c: float | None, targets: Array) -> Array | None:
        # A clipped prediction is the direct estimate plus a constant, which no weights express.
        return None if predictor == "reblupbc" else super().weights(predictor, c, targets)
