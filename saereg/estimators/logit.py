"""Logit mixed models for proportions, at area and unit level."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from saereg._arrays import Array, Positions
from saereg.covariance.base import Parameter
from saereg.estimators.base import Estimator, Likelihood, Mse, MseRequest
from saereg.estimators.chosen_penalty import ChosenPenalty
from saereg.inputs.basis import Basis
from saereg.solvers import binomial
from saereg.solvers.logit import LogitLikelihood
from saereg.solvers.penalty.elastic_net import PenaltyRates
from saereg.solvers.records import Control, Solution

_ENTRIES_AT_ONCE = 100_000


@dataclass(frozen=True)
class Logit(Estimator):
    """logit p = x'β + u. `sampled` gives each target's position among the sampled areas, or -1."""

    predictors = ("ebp", "plugin", "linear")
    model: LogitLikelihood
    basis: Basis
    control: Control
    solution: Solution
    penalty: ChosenPenalty | None = field()
    sampled: Positions

    @property
    @abstractmethod
    def name(self) -> str: ...

    @property
    def title(self) -> str:
        n_quad = self.model.n_quad
        method = "Laplace" if n_quad == 1 else f"{n_quad} quadrature nodes"
        return f"{self.name}, {'' if self.penalty is None else self.penalty.name + ', '}{method}"

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (Parameter("sigma2_u"),)

    @property
    def mse_types(self) -> tuple[str, ...]:
        return ("boot",)

    def mse(self, request: MseRequest) -> Mse:
        raise AssertionError("Logit models have only the bootstrap.")

    @cached_property
    def working_covariance(self) -> Array | None:
        return self.model.covariance(self.solution) if self.penalty is None else None

    @property
    def likelihood(self) -> Likelihood:
        return Likelihood(-self.model.deviance(self.solution) / 2, self.n_parameters, "ml")

    @property
    def sigma(self) -> float:
        return float(np.sqrt(self.solution.theta[0]))

    @cached_property
    def linear(self) -> Array:
        """x'β for the sampled rows."""
        return self.solution.beta @ self.model.counts.xt

    @cached_property
    def modes(self) -> binomial.Modes:
        return binomial.find_modes(self.model.counts, self.linear, self.sigma)

    @cached_property
    def mode_effects(self) -> Array:
        """The most likely effect of each sampled area, then a zero for the others."""
        return np.append(self.sigma * self.modes.v, 0.0)

    @cached_property
    def _posterior(self) -> tuple[Array, Array]:
        return binomial.posterior(
            self.model.counts, self.linear, self.sigma, self.modes, self.model.n_quad
        )

    def probabilities(self, predictor: str, linear: Array, areas: Positions) -> Array:
        """For rows with this x'β in these sampled areas, where -1 is an area without data."""
        if predictor != "ebp":
            return scipy.special.expit(
                linear + self.mode_effects[areas] if predictor == "plugin" else linear
            )
        nodes, weights = self._posterior
        total, size = np.zeros(len(linear)), max(1, _ENTRIES_AT_ONCE // max(len(linear), 1))
        for first in range(0, len(nodes), size):
            batch = slice(first, first + size)
            total += (
                weights[batch, areas] * scipy.special.expit(linear + nodes[batch, areas])
            ).sum(axis=0)
        return np.minimum(total, 1.0)

    def predict_rows(
        self, predictors: tuple[str, ...], x: Array, z: Array, areas: Array
    ) -> dict[str, Array]:
        found = {
            name: self.probabilities(name, x @ self.coefficients, areas) for name in predictors
        }
        return found | {"re": self.mode_effects[areas]}

    @property
    def shrinkage(self) -> Array:
        return np.append(1 / self.modes.curvature, 1.0)[self.sampled]

    def _score_parts(self) -> tuple[Array, Array, Array | None]:
        counts = self.model.counts
        scores = counts.xt * (counts.cases - counts.trials * self.modes.probabilities)
        return scores, self.model.slope_and_gram(self.solution)[1], None

    def refit(self, response: Array) -> Self:
        model = replace(self.model, counts=replace(self.model.counts, cases=response))
        rates = (
            PenaltyRates.none(len(self.solution.beta))
            if self.penalty is None
            else self.penalty.rates
        )
        return replace(self, model=model, solution=model.solve(rates, self.solution, self.control))

    def _draw(
        self, rng: np.random.Generator, ranks: Positions | slice
    ) -> tuple[Array, Array, Array]:
        """New counts for the sampled rows, their probabilities, and each target's effect."""
        counts = self.model.counts
        own, fresh = (
            rng.normal(0, self.sigma, size) for size in (counts.n_areas, len(self.sampled))
        )
        probabilities = scipy.special.expit(self.linear + counts.spread(own))
        # A fractional number of trials is rounded at random, so as to keep the variance p(1 - p)/n.
        low = np.maximum(np.floor(counts.trials), 1)
        whole = low + (rng.uniform(size=len(low)) < (low + 1) * (1 - low / counts.trials))
        cases = counts.trials * (rng.binomial(whole.astype(np.int64), probabilities) / whole)
        return cases, probabilities, np.where(self.sampled >= 0, own[self.sampled], fresh[ranks])

    def _quantile_residuals(self, effects: Iterable[tuple[Array | float, float]]) -> Array:
        """Dunn and Smyth's residuals, under a mixture of (effect, weight) pairs."""
        cases, trials = self.model.counts.cases, self.model.counts.trials
        below, through = np.zeros((2, len(cases)))
        for effect, weight in effects:
            failure = scipy.special.expit(-self.linear - effect)
            below += (
                weight
                * (cases > 0)
                * scipy.special.betainc(trials - cases + 1, np.maximum(cases, 1e-9), failure)
            )
            through += weight * np.where(
                cases < trials,
                scipy.special.betainc(np.maximum(trials - cases, 1e-9), cases + 1, failure),
                1,
            )
        jitter = np.random.default_rng(0).uniform(size=len(cases))
        return scipy.special.ndtri(np.clip(below + jitter * (through - below), 1e-12, 1 - 1e-12))

    def interval(self, estimate: Array, se: Array, z: float) -> tuple[Array, Array]:
        """Symmetric on the logit scale, and so inside 0 to 1."""
        inner = np.clip(estimate, 1e-300, 1 - 1e-16)
        margin = z * se / (inner * (1 - inner))
        lower, upper = (
            scipy.special.expit(scipy.special.logit(inner) - margin),
            scipy.special.expit(scipy.special.logit(inner) + margin),
        )
        return np.minimum(lower, estimate), np.maximum(upper, estimate)


@dataclass(frozen=True)
class LogitArea(Logit):
    """One count per area. Observations and targets are the areas, whose columns are `xt`."""

    xt: Array

    @property
    def name(self) -> str:
        return "Area-level logit model"

    @property
    def effects(self) -> list[Array]:
        return [self.mode_effects[self.sampled]]

    @property
    def fitted(self) -> Array:
        return self.predict("ebp")

    @property
    def standardised_residuals(self) -> Array:
        # An area's fitted effect would absorb its residual, so the effect is averaged out.
        nodes = np.linspace(-6, 6, 121)
        weights = np.exp(-(nodes**2) / 2)
        residuals = self._quantile_residuals(
            zip(self.sigma * nodes, weights / weights.sum(), strict=True)
        )
        return np.append(residuals, np.nan)[self.sampled]

    def _score_parts(self) -> tuple[Array, Array, Array | None]:
        scores, gram, _ = super()._score_parts()
        weights = np.append(self.modes.weights / self.modes.curvature, 0.0)[self.sampled]
        return scores[:, self.sampled], gram, self.xt * np.sqrt(weights)

    def predict(self, predictor: str, c: float | None = None) -> Array:
        if predictor == "re":
            return self.effects[0]
        return self.probabilities(predictor, self.solution.beta @ self.xt, self.sampled)

    def simulate(self, rng: np.random.Generator) -> tuple[Array, Array]:
        cases, _, effects = self._draw(rng, slice(None))
        return cases, scipy.special.expit(self.solution.beta @ self.xt + effects)
