"""The classical area-level model."""

from dataclasses import dataclass, field, replace

import numpy as np

from saereg._arrays import Array
from saereg.estimators.area import AreaEstimator
from saereg.estimators.base import Mse, MseRequest, positive_or_fallback
from saereg.estimators.chosen_penalty import ChosenPenalty
from saereg.estimators.classical import Classical
from saereg.solvers.records import LinearProblem
from saereg.solvers.variance.box import Box
from saereg.uncertainty import analytic
from saereg.uncertainty.pseudo import Pseudolinear


@dataclass(frozen=True)
class FayHerriot(AreaEstimator, Classical):
    """The EBLUP with variance parameters from a likelihood or moment method."""

    method: str
    penalty: ChosenPenalty | None = field(default=None, kw_only=True)
    _known_mse: list[Array] = field(default_factory=list, init=False)

    @property
    def title(self) -> str:
        return f"{self.model_name[0].upper()}{self.model_name[1:]}, {self.fitted_by}"

    @property
    def mse_types(self) -> tuple[str, ...]:
        # Deleting an area says little about correlated ones.
        is_correlated = len(self.parameters) > 1
        return tuple(kind for kind in super().mse_types if kind != "jackknife" or not is_correlated)

    @property
    def n_sampled_areas(self) -> int:
        return len(self.structure.sampled_areas)

    @property
    def total_variance_and_shrinkage(self) -> tuple[Array, Array]:
        observed, own = self.structure.observed, self.covariance.diagonal
        variance = np.where(observed, own, self.covariance.variance) * ~self.structure.exact
        return variance, np.where(observed, self.structure.noise.diagonal / own, 1.0)

    @property
    def known_parameter_mse(self) -> Array:
        return self.posterior_variances

    def _problem_without(self, area: int) -> LinearProblem:
        return replace(
            self.problem, structure=self.structure.without(self.structure.sampled_areas[[area]])
        )

    def weights(self, predictor: str, targets: Array) -> Array | None:
        if self.penalty is not None:
            return None
        ones = [np.ones(len(part)) for part in self.parts]
        form = Pseudolinear(self.problem.xt, self.covariance, ones[-1], ones)
        return self._weights_of(form, predictor, targets)

    def _analytic_mse(self, request: MseRequest) -> Mse:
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
