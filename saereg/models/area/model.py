"""The linear area-level model of Fay and Herriot (1979), with any covariance and any method."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from saereg._arrays import Array, Positions
from saereg.covariance.area import AreaStructure
from saereg.covariance.layer import Layer
from saereg.models.area.analytic_mse import variance_and_bias
from saereg.models.area.conditional import AreaData
from saereg.models.area.outlier_posterior import OutlierModel, OutlierPosterior
from saereg.models.area.posterior import AreaLevelPosterior, AreaPosterior
from saereg.models.area.splits import HuberSplit, LinearSplit
from saereg.models.common.description import Description
from saereg.models.common.explained import RSquared, lahiri_suntornchost, marginal
from saereg.models.common.interfaces import NewRows, Predictor
from saereg.models.common.linear import LinearModel, MethodType
from saereg.models.common.methods import Classical, Robust
from saereg.models.common.model_checks import Influence, ModelChecks
from saereg.models.common.traits import Traits
from saereg.solvers.likelihood import is_adjusted
from saereg.uncertainty.mse import Mse

_OVERSTATED = (
    "sigma2_u is within two standard errors of zero, where adjusted ML, the default with a "
    "penalty, overstates it. In simulations that made the estimates some 20% worse. "
    "method='ml' avoids it, but may give a variance of zero and intervals that are too short."
)


@dataclass(frozen=True, kw_only=True)
class AreaModel(LinearModel[MethodType]):
    """y = Xβ + Zu + e with known Var(e). Observations and targets are the grid's cells."""

    predictors: tuple[Predictor[Any], ...]
    # MSEs that took long, by type.
    known_mse: dict[str, Mse] = field(default_factory=dict, init=False)

    @property
    def structure(self) -> AreaStructure:
        assert isinstance(self.problem.structure, AreaStructure)
        return self.problem.structure

    @property
    def name(self) -> str:
        kinds = {
            (True, True): "spatio-temporal ",
            (True, False): "spatial ",
            (False, True): "temporal ",
            (False, False): "",
        }
        kind = kinds[self.structure.space is not None, self.structure.time is not None]
        return f"{kind}Fay-Herriot model"

    @cached_property
    def covariance(self) -> Layer:
        return self.structure.at(self.solution.theta)

    @cached_property
    def linear(self) -> Array:
        """The regression's prediction for each cell, Xβ."""
        return self.solution.beta @ self.problem.xt

    @cached_property
    def residuals(self) -> Array:
        """The residuals y - Xβ, zero in the unobserved cells."""
        return (self.problem.y - self.linear) * self.structure.observed

    @cached_property
    def split(self) -> LinearSplit:
        if isinstance(self.method, Robust):
            return HuberSplit(self.problem.xt, self.covariance, self.residuals, self.method.k)
        return LinearSplit(self.problem.xt, self.covariance, self.residuals)

    @property
    def converged(self) -> bool:
        return self.solution.converged and self.split.solved

    def describe(self) -> Description:
        description = self.split.added_to(super().describe())
        if not self._overstates_variance():
            return description
        return replace(description, traits=Traits(notes=(_OVERSTATED,)))

    @property
    def _if_too_alike(self) -> str:
        return f" Check that the sampling variances are not too large.{super()._if_too_alike}"

    def _overstates_variance(self) -> bool:
        """Adjusted ML puts a variance of zero at one to two of its standard errors."""
        method = self.method
        if not (isinstance(method, Classical) and method.penalty and is_adjusted(method.name)):
            return False
        precisions = self.structure.observed / self.covariance.diagonal
        return bool(self.variance["sigma2_u"] <= 2 * np.sqrt(2 / (precisions @ precisions)))

    @cached_property
    def posterior(self) -> AreaLevelPosterior:
        data = AreaData(
            self.residuals, self.problem.xt, self.structure.with_variances_for_ties(self.problem.y)
        )
        if not isinstance(self.method, Robust):
            return AreaPosterior(data, self.problem.y, self.linear, self.variance)
        with_outliers = OutlierModel(data, self.covariance.diagonal, self.variance)
        return OutlierPosterior(with_outliers, self.problem.y, self.linear)

    @property
    def effects(self) -> list[Array]:
        return self.split.parts[:-1]

    @cached_property
    def prediction(self) -> Array:
        """Xβ + Zu, or the direct estimate where that has no error."""
        predicted = self.linear + self.covariance.total(self.split.parts)
        return np.where(self.structure.exact, self.problem.y, predicted)

    @property
    def fitted(self) -> Array:
        return self.prediction

    def random_part(self, rows: NewRows | None = None) -> Array:
        if rows is None:
            return self.prediction - self.linear
        areas, periods = rows.levels["area"], rows.levels["period"]
        effect = self.effects[0][areas]
        if self.structure.time is not None:
            # Outside the observed span a time effect fades by rho_time with each step.
            n_periods = self.structure.n_periods
            nearest = np.clip(periods, 0, n_periods - 1)
            fading = np.nan_to_num(self.variance["rho_time"]) ** np.abs(periods - nearest)
            effect = effect + fading * self.effects[1][areas * n_periods + nearest]
        return np.where(areas >= 0, effect, 0.0)

    @property
    def effect_variances(self) -> Array:
        """The variance of each cell's effects, Var(Zu)."""
        return self.covariance.total(self.covariance.part_variances())

    @property
    def known_parameter_mse(self) -> Array:
        """g1: the MSE in each cell if all parameters were known."""
        return self.covariance.posterior_variances * ~self.structure.exact

    def _information(self) -> Array:
        """For independent areas, that which the analytic MSE takes for the method."""
        if len(self.structure.parameters) > 1 or not isinstance(self.method, Classical):
            return super()._information()
        precisions = self.structure.observed / self.covariance.diagonal
        variance, _ = variance_and_bias(
            self.covariance, precisions, 0 * precisions, self.method.name
        )
        return np.array([[1 / variance]])

    def r_squared(self) -> RSquared:
        """Least squares would be swayed by outliers, and would ignore a penalty."""
        seen = self.structure.observed
        if isinstance(self.method, Classical) and self.has_posterior:
            sampling_var = self.structure.sampling_variances[seen]
            return lahiri_suntornchost(self.problem.y[seen], self.problem.xt[:, seen], sampling_var)
        return marginal(self.linear[seen], float(self.effect_variances[seen].mean()))

    def new_area_variance(self) -> float | None:
        """The variance of the effect of an area outside the grid, if sigma2_u alone gives it."""
        return None if self.structure.is_correlated else self.variance["sigma2_u"]

    def weight_rows(self, targets: Positions) -> Array:
        """The weights of the responses in these targets: their rows of L in `prediction = L y`."""
        probes = np.zeros((len(targets), len(self.linear)))
        probes[np.arange(len(targets)), targets] = 1.0
        exact = self.structure.exact[targets, None]
        return np.where(exact, probes, self.split.pseudolinear.rows(probes))

    def checks(self) -> ModelChecks:
        structure, covariance, xt = self.structure, self.covariance, self.problem.xt
        informative = structure.observed & ~structure.exact
        spread = np.sqrt(np.where(informative, np.abs(covariance.inverse_diagonal), np.nan))
        prior = self.effect_variances
        shrinkage = np.ones(len(prior))
        np.divide(self.known_parameter_mse, prior, out=shrinkage, where=prior > 0)
        effects = self.split.linear_parts[:-1]

        solved_x = covariance.solve(xt)
        scores = solved_x * (self.residuals * self.split.pseudolinear.residual_weights)
        weighted_x = None
        if not structure.is_correlated:
            weighted_x = xt * np.sqrt(structure.observed / covariance.diagonal)
        return ModelChecks(
            residuals=covariance.solve(self.residuals) / spread,
            unexplained=self.residuals / np.sqrt(covariance.diagonal),
            effects=effects,
            effect_shares=(
                [1 - shrinkage] if structure.time is None else [np.ones(len(u)) for u in effects]
            ),
            shrinkage=shrinkage,
            influence=Influence.of(
                scores, solved_x @ xt.T, self.solution.beta, self.method.penalty, weighted_x
            ),
        )

    def simulate(self, rng: np.random.Generator) -> tuple[Array, Array]:
        parts = self.covariance.draw(rng)
        truth = self.linear + self.covariance.total(parts)
        return truth + parts[-1] * ~self.structure.exact, truth

    @property
    def n_sampled_areas(self) -> int:
        return len(self.structure.sampled_areas)

    def total_variance_and_shrinkage(self) -> tuple[Array, Array]:
        observed, own = self.structure.observed, self.covariance.diagonal
        variance = np.where(observed, own, self.covariance.variance) * ~self.structure.exact
        return variance, np.where(observed, self.structure.noise.diagonal / own, 1.0)

    def without(self, area: int) -> Self | None:
        structure = self.structure.without(self.structure.sampled_areas[[area]])
        return self._with_parameters_from(replace(self.problem, structure=structure))
