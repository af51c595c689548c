"""What the linear unit-level models share."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saereg._arrays import Array
from saereg.estimators.base import Estimator
from saereg.inputs.basis import Basis
from saereg.solvers.records import Control, LinearProblem, Solution
from saereg.solvers.reduction import Units
from saereg.uncertainty.unit_analytic import UnsampledUnits


@dataclass(frozen=True)
class UnitEstimator(Estimator):
    """y = Xβ + Zu + e over units. The targets are the means of the population's areas."""

    units: Units
    rest: UnsampledUnits
    problem: LinearProblem
    basis: Basis
    random_basis: Basis
    control: Control
    solution: Solution

    @property
    @abstractmethod
    def working_effects(self) -> Array:
        """The (m, q) effects of the sampled areas, for the working columns of Z."""

    @property
    @abstractmethod
    def sample_means(self) -> Array:
        """The mean response of each sampled area."""

    @property
    def effects(self) -> list[Array]:
        return list(self.random_basis.to_user @ self.working_effects.T)

    @property
    def effect_shares(self) -> Array:
        signal = self.variance["sigma2_u"] * self.units.counts
        return signal / (signal + self.variance["sigma2_e"])

    @cached_property
    def fitted(self) -> Array:
        effects = self.working_effects.T[:, self.units.codes]
        return self.solution.beta @ self.units.xt + np.einsum("qn,qn->n", self.units.zt, effects)

    def _area_means(self, sample_means: Array, effects: Array) -> Array:
        """Each area's mean, given its sample mean and (M, q) effects, before the errors."""
        rest = self.rest
        unobserved = rest.x @ self.solution.beta + np.einsum("mq,mq->m", rest.z, effects)
        return rest.share * rest.take(sample_means) + unobserved

    def _population_means(self, remainder: Array, rows: Array) -> Array:
        own = self.rest.take((self.units.totals(rows) / self.units.counts).T)
        return remainder + self.rest.share[:, None] * own

    def predict(self, predictor: str, c: float | None = None) -> Array:
        effects = self.rest.take(self.working_effects)
        if predictor == "linear":
            return self._population_means(self.rest.x, self.units.xt) @ self.solution.beta
        if predictor == "re":
            return np.einsum(
                "mq,mq->m", self._population_means(self.rest.z, self.units.zt), effects
            )
        return self._area_means(self.sample_means, effects)

    def _true_means(
        self, rng: np.random.Generator, sample_means: Array, effects: Array, root: Array
    ) -> Array:
        """The finite population's means, with new effects `root @ N(0, I)` for unsampled areas."""
        rest = self.rest
        draws = rng.standard_normal((len(rest.z), len(root) + 1))[rest.ranks]
        effects = np.where(rest.sampled[:, None] >= 0, rest.take(effects), draws[:, 1:] @ root.T)
        errors = np.sqrt(rest.error_share * self.solution.theta[-1]) * draws[:, 0]
        return self._area_means(sample_means, effects) + errors
