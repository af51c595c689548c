"""What every fitted model offers to the result objects."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar, NamedTuple, Self

import numpy as np

from saereg._arrays import Array, Mask
from saereg.analysis.statistics import cooks_distance
from saereg.covariance.base import Parameter, position_of
from saereg.estimators.chosen_penalty import ChosenPenalty
from saereg.inputs.basis import Basis
from saereg.solvers.records import Control, Solution


@dataclass(frozen=True)
class MseRequest:
    """The options that an MSE computed without the bootstrap may need."""

    kind: str
    predictor: str
    c: float | None = None
    bound: str = "spread"
    n_jobs: int = 1
    progress: bool | None = None


@dataclass(frozen=True)
class Mse:
    """An MSE for each target, and for each caveat the targets it applies to."""

    values: Array
    caveats: dict[str, Mask] = field(default_factory=dict)


class Likelihood(NamedTuple):
    """A log-likelihood, the number of parameters behind it, and "ml" or "reml"."""

    value: float
    n_parameters: float
    kind: str


def positive_or_fallback(full: Array, fallback: Array, dropped: str) -> Mse:
    """The full estimate where it is positive, and the simpler one elsewhere."""
    failed = ~(full > 0) & (fallback > 0)
    caveat = f"The MSE was not positive with {dropped}, so a simpler estimate is given"
    return Mse(np.where(full > 0, full, fallback), {caveat: failed})


def coefficient_of_variation(estimate: Array, se: Array) -> Array:
    """se / |estimate|; zero for a value known exactly."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(se == 0, 0.0, se / np.abs(estimate))


def unexplained_share(posterior: Array, prior: Array) -> Array:
    """posterior / prior; one where there is no effect to learn about."""
    return np.where(prior > 0, posterior / np.where(prior > 0, prior, 1), 1.0)


class Estimator(ABC):
    """A solved model. Its targets are the cells or areas whose values it estimates."""

    predictors: ClassVar[tuple[str, ...]] = ("eblup", "linear")
    solution: Solution
    basis: Basis
    control: Control
    penalty: ChosenPenalty | None = None

    @property
    @abstractmethod
    def title(self) -> str: ...

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]: ...

    @property
    @abstractmethod
    def mse_types(self) -> tuple[str, ...]:
        """The MSE estimators that exist for this model, the default first."""

    @property
    @abstractmethod
    def working_covariance(self) -> Array | None:
        """The covariance of the coefficients in the working basis, if the model has one."""

    @abstractmethod
    def predict(self, predictor: str, c: float | None = None) -> Array:
        """A value for each target; the predictor "re" gives the random part."""

    @abstractmethod
    def mse(self, request: MseRequest) -> Mse: ...

    @abstractmethod
    def simulate(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """A response drawn from the model, and the true values of the targets."""

    @abstractmethod
    def refit(self, response: Array) -> Self:
        """The same model solved for another response, starting from this solution."""

    @property
    @abstractmethod
    def fitted(self) -> Array:
        """The fitted value of each observation, random effects included."""

    @property
    @abstractmethod
    def standardised_residuals(self) -> Array:
        """Residuals that are about N(0, 1) if the model holds; NaN where there is none."""

    @property
    @abstractmethod
    def effects(self) -> list[Array]:
        """The predicted random effects, one array for each kind."""

    @property
    @abstractmethod
    def shrinkage(self) -> Array:
        """For each target, the share of its effects' variance that the data leave unexplained."""

    @property
    def unclipped_effects(self) -> list[Array]:
        """The effects to check for normality. Huber's function would itself distort their shape."""
        return self.effects

    @property
    def effect_shares(self) -> Array:
        """For each predicted area effect, its variance as a share of the true effect's."""
        return 1 - self.shrinkage

    @property
    def marginal_residuals(self) -> Array:
        """For area-level data, what the covariates leave of each cell, standardised."""
        return self.standardised_residuals

    @abstractmethod
    def _score_parts(self) -> tuple[Array, Array, Array | None]:
        """Each observation's (p, n) share of the equations for β, and their information.

        Where each area is one independent observation, also the (p, n) weighted columns whose
        products with the inverse information are the leverages.
        """

    def score_contributions(self) -> tuple[Array, Array, Array | float]:
        """Those shares and the information for the coefficients in use, and the leverages."""
        scores, gram, rooted = self._score_parts()
        used = np.ones(len(gram), dtype=bool)
        if self.penalty is not None:
            used = (self.solution.beta != 0) | self.penalty.rates.free
            gram = (gram + np.diag(2 * self.penalty.rates.l2))[np.ix_(used, used)]
        leverage = 0.0 if rooted is None else len(gram) * cooks_distance(rooted[used], gram)
        return scores[used], gram, leverage

    @property
    def converged(self) -> bool:
        return self.solution.converged

    @property
    def coefficients(self) -> Array:
        return self.basis.to_user @ self.solution.beta

    @property
    def variance(self) -> dict[str, float]:
        """The variance parameters. A correlation is NaN when its variance is zero."""
        theta = self.solution.theta
        return {
            p.name: np.nan
            if p.owner is not None and theta[position_of(p.owner, self.parameters)] == 0
            else float(value)
            for p, value in zip(self.parameters, theta, strict=True)
        }

    @property
    def cov_re(self) -> Array:
        """The covariance matrix of an area's random effects."""
        return np.array([[self.variance["sigma2_u"]]])

    def predict_rows(
        self, predictors: tuple[str, ...], x: Array, z: Array, areas: Array
    ) -> dict[str, Array]:
        """Predictions and "re" for new units, in the user's columns; area -1 has no effect."""
        effects = np.array(self.effects).T[areas] * (areas >= 0)[:, None]
        linear, random = x @ self.coefficients, np.einsum("nq,nq->n", z, effects)
        found = {name: linear if name == "linear" else linear + random for name in predictors}
        return found | {"re": random}

    @property
    def parameter_values(self) -> Array:
        return np.concatenate([self.coefficients, list(self.variance.values())])

    @property
    def n_parameters(self) -> float:
        """The variance parameters and the coefficients, or under a penalty their effective number."""
        solution, penalty = self.solution, self.penalty
        return len(solution.theta) + (
            len(solution.beta) if penalty is None else penalty.degrees_of_freedom(solution)
        )

    @property
    def residual_norm(self) -> float:
        """‖V^-½ (y - Xβ)‖, for the models whose penalty has an uncertainty set."""
        raise AttributeError("Only a penalised linear model has an uncertainty set.")

    @property
    def likelihood(self) -> Likelihood | None:
        return None

    @property
    def extra_scores(self) -> dict[str, float]:
        """Equations beyond those for the coefficients and variance parameters."""
        return {}

    @property
    def facts(self) -> dict[str, str]:
        """What the summary should say about this kind of model."""
        return {}

    def boundary_notes(self) -> list[str]:
        """A sentence for each parameter that ended on the edge of its range."""
        notes = [] if self.penalty is None else self.penalty.notes()
        for p, value in zip(self.parameters, self.solution.theta, strict=True):
            if p.kind == "variance" and value == 0:
                lost = [other.name for other in self.parameters if other.owner == p.name]
                notes.append(
                    f"{p.name} is estimated as zero: the data vary no more than the rest of the "
                    "model explains, so these effects vanish from the estimates"
                    + (f", and {lost[0]} is not estimated." if lost else ".")
                    + " If the true variance is not zero, the intervals are too short."
                )
            elif p.owner is not None and self.variance[p.owner] > 0 and abs(value) >= p.limit:
                notes.append(
                    f"{p.name} is at the edge of its range ({value:.4g}), so the data do not "
                    "determine it. A trend or a covariate may be missing from the model."
                )
        return notes

    def non_robust(self) -> "Estimator | None":
        """For a robust model, its maximum-likelihood counterpart."""
        return None

    def weights(self, predictor: str, targets: Array) -> Array | None:
        """The rows of L in `prediction = L y`, for a model that has such a form."""
        return None

    def interval(self, estimate: Array, se: Array, z: float) -> tuple[Array, Array]:
        return estimate - z * se, estimate + z * se
