"""The unit-level logit model, whose targets are the population's proportions."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy

from saereg._arrays import Array, Positions
from saereg.estimators.logit import Logit
from saereg.inputs.census_rows import Chunk


@dataclass(frozen=True)
class LogitUnit(Logit):
    """The census includes the sample, whose predicted cases are swapped for the observed ones."""

    census: Iterable[Chunk]
    sizes: Array
    ranks: Positions
    event: str | None
    _known: dict[str, Array] = field(default_factory=dict, init=False)

    @property
    def name(self) -> str:
        return "Unit-level logit model" + (
            "" if self.event is None else f" of the outcome {self.event}"
        )

    @property
    def effects(self) -> list[Array]:
        return [self.mode_effects[:-1]]

    @property
    def effect_shares(self) -> Array:
        return 1 - 1 / self.modes.curvature

    @cached_property
    def _row_areas(self) -> Positions:
        return self.model.counts.spread(np.arange(self.model.counts.n_areas))

    @property
    def fitted(self) -> Array:
        return self.probabilities("ebp", self.linear, self._row_areas)

    @property
    def standardised_residuals(self) -> Array:
        return self._quantile_residuals([(self.mode_effects[self._row_areas], 1.0)])

    def _sample_totals(self, by_row: Array) -> Array:
        return np.append(self.model.counts.collect(by_row), 0.0)[self.sampled]

    def _census_totals(
        self, values: Callable[[Array, Positions], list[Array]], count: int
    ) -> Array:
        """Sums by target of `count` values, which follow from a row's x'β and target."""
        totals = np.zeros((count, len(self.sizes)))
        for targets, xt, units in self.census:
            for total, value in zip(totals, values(self.solution.beta @ xt, targets), strict=True):
                total += np.bincount(targets, units * value, len(total))
        return totals

    def predict(self, predictor: str, c: float | None = None) -> Array:
        if predictor == "re":
            return self.mode_effects[self.sampled]
        if predictor not in self._known:
            self._known[predictor] = self._proportions(predictor)
        return self._known[predictor]

    def _proportions(self, predictor: str) -> Array:
        counts = self.model.counts
        (everyone,) = self._census_totals(
            lambda linear, targets: [self.probabilities(predictor, linear, self.sampled[targets])],
            1,
        )
        if predictor == "linear":
            return everyone / self.sizes
        in_sample = counts.trials * self.probabilities(predictor, self.linear, self._row_areas)
        n_others = self.sizes - self._sample_totals(counts.trials)
        others = np.clip(everyone - self._sample_totals(in_sample), 0, n_others)
        return (self._sample_totals(counts.cases) + others) / self.sizes

    def simulate(self, rng: np.random.Generator) -> tuple[Array, Array]:
        cases, probabilities, effects = self._draw(rng, self.ranks)

        def moments(linear: Array, targets: Positions) -> list[Array]:
            p = scipy.special.expit(linear + effects[targets])
            return [p, p * (1 - p)]

        trials = self.model.counts.trials
        n_others = self.sizes - self._sample_totals(trials)
        mean, variance = self._census_totals(moments, 2)
        mean = np.clip(mean - self._sample_totals(trials * probabilities), 0, n_others)
        variance -= self._sample_totals(trials * probabilities * (1 - probabilities))
        # The census does not say who was sampled, so the others' cases are drawn as one binomial
        # count, scaled to their exact mean and variance.
        whole, rate = np.ceil(n_others), mean / np.maximum(n_others, 1e-300)
        order = np.argsort(self.ranks)
        deviation = (
            rng.binomial(whole[order].astype(np.int64), rate[order])[self.ranks] - whole * rate
        )
        scale = np.sqrt(np.clip(variance / np.maximum(whole * rate * (1 - rate), 1e-300), 0, 1))
        return cases, (self._sample_totals(cases) + mean + scale * deviation) / self.sizes
