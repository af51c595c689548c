"""Sinha and Rao's outlier-robust unit-level model."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from saereg._arrays import Array
from saereg.covariance.base import Parameter
from saereg.covariance.layer import Layer
from saereg.estimators.base import Mse, MseRequest
from saereg.estimators.robust import Robust
from saereg.estimators.unit import UnitEstimator
from saereg.solvers import huber
from saereg.uncertainty import unit_pseudo

DEFAULT_C = 3.0
_FEWEST_FOR_MAD = 3


@dataclass(frozen=True)
class RobustNestedError(Robust, UnitEstimator):
    """The unit-level REBLUP and its bias-corrected form. The units are sorted by area."""

    k: float

    @property
    def title(self) -> str:
        return f"Robust unit-level model, k = {self.k:g}"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.problem.structure.parameters

    @cached_property
    def covariance(self) -> Layer:
        covariance = self.problem.structure.at(self.solution.theta)
        assert isinstance(covariance, Layer)
        return covariance

    @property
    def working_effects(self) -> Array:
        return self.robust_effects.parts[0][:, None]

    @property
    def sample_means(self) -> Array:
        return self.covariance.collect(self.problem.y) / self.units.counts

    @property
    def standardised_residuals(self) -> Array:
        return self.covariance.solve(self._marginal_residuals) / np.sqrt(
            self.covariance.inverse_diagonal
        )

    @property
    def shrinkage(self) -> Array:
        sigma2_u, sigma2_e = self.solution.theta
        return sigma2_e / (sigma2_e + sigma2_u * self.rest.take(self.units.counts))

    def _score_parts(self) -> tuple[Array, Array, Array | None]:
        solved_x = self.covariance.solve(self.units.xt)
        bounded = self._marginal_residuals * self.pseudolinear.residual_weights
        return solved_x * bounded, solved_x @ self.units.xt.T, None

    def refit(self, response: Array) -> Self:
        return replace(super().refit(response), units=replace(self.units, y=response))

    def simulate(self, rng: np.random.Generator) -> tuple[Array, Array]:
        effects, errors = self.covariance.draw(rng)
        response = self.solution.beta @ self.units.xt + self.covariance.spread(effects) + errors
        means = self.covariance.collect(response) / self.units.counts
        root = np.sqrt(self.solution.theta[:1, None])
        return response, self._true_means(rng, means, effects[:, None], root)

    def _medians(self, values: Array) -> Array:
        counts = self.units.counts
        ordered, starts = values[np.lexsort((values, self.units.codes))], np.cumsum(counts) - counts
        return (ordered[starts + (counts - 1) // 2] + ordered[starts + counts // 2]) / 2

    def _correction_weights(self, c: float | None) -> Array:
        """ψ_c(e/φ) / (e/φ) for each unit, with φ the MAD of its area's residuals e."""
        errors, codes = self.robust_effects.parts[1], self.units.codes
        mad = huber.MAD_TO_SD * self._medians(np.abs(errors - self._medians(errors)[codes]))
        unit_sd = np.sqrt(self.solution.theta[1])
        usable = (mad > 1e-9 * unit_sd) & (self.units.counts >= _FEWEST_FOR_MAD)
        if c == 0:
            return np.zeros(len(errors))
        scale = np.where(usable, mad, unit_sd)[codes]
        return huber.weights(errors, scale**2, DEFAULT_C if c is None else c)

    def predict(self, predictor: str, c: float | None = None) -> Array:
        if predictor != "reblupbc":
            return super().predict(predictor)
        bounded = self._correction_weights(c) * self.robust_effects.parts[1]
        correction = self.rest.take(self.covariance.collect(bounded) / self.units.counts)
        return super().predict("reblup") + (1 - self.rest.share) * correction

    def _local_weights(self, predictor: str, c: float | None) -> Array:
        """The weight of each unit's residual in its own area's mean."""
        (for_effects, for_errors), codes = self.robust_effects.weights, self.units.codes
        ratio = self.solution.theta[0] / self.solution.theta[1]
        local = (
            ratio * for_errors / (ratio * self.covariance.collect(for_errors) + for_effects)[codes]
        )
        if predictor == "reblupbc":
            correction = self._correction_weights(c) / self.units.counts[codes]
            local = correction + (1 - self.covariance.collect(correction))[codes] * local
        unobserved = np.zeros(len(self.units.counts))
        sampled = self.rest.sampled >= 0
        unobserved[self.rest.sampled[sampled]] = 1 - self.rest.share[sampled]
        return unobserved[codes] * local

    def mse(self, request: MseRequest) -> Mse:
        variance, squared_bias = unit_pseudo.conditional_mse(
            self.units,
            self.rest,
            self.pseudolinear.coefficient_map,
            self._local_weights(request.predictor, request.c),
            self.robust_effects.weights[1],
            self.solution.theta,
        )
        corrected = (self.rest.sampled >= 0) & (request.predictor == "reblupbc")
        return Mse(np.maximum(variance, 0) + squared_bias * ~corrected)

    def weights(self, predictor: str, targets: Array) -> Array | None:
        coefficient_map = self.pseudolinear.coefficient_map
        if predictor == "linear":
            return self._population_means(self.rest.x, self.units.xt)[targets] @ coefficient_map
        local = self._local_weights(predictor, None)
        return unit_pseudo.weight_rows(self.units, self.rest, coefficient_map, local)[targets]
