"""The classical area-level model."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from saereg._arrays import Array
from saereg.estimators.area import AreaEstimator
from saereg.estimators.base import Mse, MseRequest, positive_or_fallback
from saereg.estimators.classical import METHOD_NAMES, Classical
from saereg.solvers.box import Box
from saereg.uncertainty import analytic
from saereg.uncertainty.pseudo import Pseudolinear


@dataclass(frozen=True)
class FayHerriot(AreaEstimator, Classical):
    """The EBLUP with variance parameters from a likelihood or moment method."""

    method: str
    _known_mse: list[Array] = field(default_factory=list, init=False)

    @property
    def title(self) -> str:
        return f"{self.model_name[0].upper()}{self.model_name[1:]}, {METHOD_NAMES[self.method]}"

    def refit(self, response: Array) -> Self:
        problem = replace(self.problem, y=response)
        return replace(self, problem=problem, solution=self.solve(problem))

    def weights(self, predictor: str, c: float | None, targets: Array) -> Array | None:
        ones = [np.ones(len(part)) for part in self.parts]
        form = Pseudolinear(self.problem.xt, self.covariance, ones[-1], ones)
        return self._weights_of(form, predictor, targets)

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
