"""The classical area-level model."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from saereg._arrays import Array
from saereg.estimators.area import AreaEstimator
from saereg.estimators.base import Likelihood, Mse, MseRequest, positive_or_fallback
from saereg.solvers import likelihood
from saereg.solvers.box import Box
from saereg.solvers.records import warm_start
from saereg.uncertainty import analytic
from saereg.uncertainty.pseudo import Pseudolinear

METHOD_NAMES = {
    "reml": "REML",
    "ml": "ML",
    "adjusted_ml": "adjusted ML",
    "adjusted_reml": "adjusted REML",
    "fh": "Fay-Herriot moments",
    "pr": "Prasad-Rao moments",
}


@dataclass(frozen=True)
class FayHerriot(AreaEstimator):
    """The EBLUP with variance parameters from a likelihood or moment method."""

    method: str
    _known_mse: list[Array] = field(default_factory=list, init=False)

    @property
    def title(self) -> str:
        return f"{self.model_name[0].upper()}{self.model_name[1:]}, {METHOD_NAMES[self.method]}"

    @property
    def mse_types(self) -> tuple[str, ...]:
        return ("analytic", "boot")

    @property
    def working_covariance(self) -> Array:
        return likelihood.coefficient_covariance(self.problem.xt, self.covariance)

    @property
    def likelihood(self) -> Likelihood | None:
        if self.method in likelihood.MOMENT_METHODS:
            return None
        restricted = likelihood.is_restricted(self.method)
        value = likelihood.log_likelihood(
            self.problem, self.covariance, self.solution.beta, restricted
        )
        return Likelihood(
            value + restricted * self.basis.log_determinant,
            len(self.solution.beta) + len(self.solution.theta),
            "reml" if restricted else "ml",
        )

    def refit(self, response: Array) -> Self:
        problem = replace(self.problem, y=response)
        start = warm_start(self.solution.theta, self.structure)
        solution = likelihood.solve_classical(problem, self.method, start, self.control)
        return replace(self, problem=problem, solution=solution)

    @cached_property
    def pseudolinear(self) -> Pseudolinear:
        ones = [np.ones(len(part)) for part in self.parts]
        return Pseudolinear(self.problem.xt, self.covariance, ones[-1], ones)

    def mse(self, request: MseRequest) -> Mse:
        xt, inexact = self.problem.xt, ~self.structure.exact
        if len(self.parameters) == 1:
            full, fallback = analytic.independent_mse(xt, self.covariance, self.method)
            return positive_or_fallback(full * inexact, fallback * inexact, "its bias correction")
        if not self._known_mse:
            interior = Box(self.parameters).interior(self.solution.theta)
            block_size = self.structure.block_size
            self._known_mse.extend(
                analytic.correlated_mse(
                    xt, self.covariance, self.method, interior, block_size, request.progress
                )
            )
        full, fallback = (values * inexact for values in self._known_mse)
        mse = positive_or_fallback(full, fallback, "its second-order terms")
        doubt = (
            "The variance parameters are so uncertain that the analytic MSE is unreliable and "
            "type='boot' is safer. Its second-order terms exceed twice the rest"
        )
        return Mse(mse.values, {**mse.caveats, doubt: full > 3 * fallback})
