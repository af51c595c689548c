"""The unit-level logit model, whose targets are the population's proportions."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import scipy

from saereg._arrays import Array, Positions
from saereg.estimators.description import Description
from saereg.estimators.interfaces import NewRows
from saereg.estimators.logit import EmpiricalBest, LogitModel, LogitPredictor, LogitSynthetic
from saereg.estimators.logit_checks import binomial_checks, quantile_residuals
from saereg.estimators.model_checks import Influence, ModelChecks
from saereg.inputs.census_rows import Chunk


@dataclass(frozen=True, kw_only=True)
class LogitUnit(LogitModel):
    """The census includes the sample, whose predicted cases are swapped for the observed ones."""

    census: Iterable[Chunk]
    sizes: Array
    ranks: Positions
    event: str | None
    _known: dict[str, Array] = field(default_factory=dict, init=False)

    @property
    def name(self) -> str:
        outcome = "" if self.event is None else f" of the outcome {self.event}"
        return f"Unit-level logit model{outcome}"

    def describe(self) -> Description:
        return replace(super().describe(), cov_re=np.array([[self.solved.sigma2_u]]))

    @property
    def effects(self) -> list[Array]:
        return [self.solved.mode_effects[:-1]]

    @cached_property
    def _row_areas(self) -> Positions:
        return self.solved.counts.spread(np.arange(self.solved.counts.n_areas))

    @property
    def fitted(self) -> Array:
        return EmpiricalBest().probabilities(self.solved, self.solved.linear, self._row_areas)

    def sampled_areas_of(self, rows: NewRows) -> Positions:
        return rows.areas

    def checks(self) -> ModelChecks:
        solved, counts = self.solved, self.solved.counts
        row_effects = solved.mode_effects[self._row_areas]
        scores, gram = solved.scores_and_gram()
        trials = self._by_target(counts.collect(counts.trials), np.nan)
        return ModelChecks(
            residuals=quantile_residuals(solved, [(row_effects, 1.0)]),
            unexplained=row_effects,
            effects=self.effects,
            effect_shares=[1 - 1 / solved.modes.curvature],
            shrinkage=self._by_target(1 / solved.modes.curvature, 1.0),
            influence=Influence.of(scores, gram, solved.solution.beta, solved.penalty),
            binomial=binomial_checks(solved, trials),
        )

    def _sample_totals(self, by_row: Array) -> Array:
        return self._by_target(self.solved.counts.collect(by_row), 0.0)

    def _census_totals(
        self, values: Callable[[Array, Positions], list[Array]], count: int
    ) -> Array:
        """Sums by target of `count` values, which follow from a row's x'β and target."""
        totals = np.zeros((count, len(self.sizes)))
        for targets, xt, units in self.census:
            by_row = values(self.solved.solution.beta @ xt, targets)
            for total, value in zip(totals, by_row, strict=True):
                total += np.bincount(targets, units * value, len(total))
        return totals

    def proportions(self, predictor: LogitPredictor) -> Array:
        if predictor.name not in self._known:
            self._known[predictor.name] = self._read_proportions(predictor)
        return self._known[predictor.name]

    def _read_proportions(self, predictor: LogitPredictor) -> Array:
        solved, counts = self.solved, self.solved.counts

        def probabilities(linear: Array, targets: Positions) -> list[Array]:
            return [predictor.probabilities(solved, linear, self.sampled[targets])]

        (everyone,) = self._census_totals(probabilities, 1)
        if isinstance(predictor, LogitSynthetic):
            return everyone / self.sizes
        in_sample = counts.trials * predictor.probabilities(solved, solved.linear, self._row_areas)
        n_others = self.sizes - self._sample_totals(counts.trials)
        others = np.clip(everyone - self._sample_totals(in_sample), 0, n_others)
        return (self._sample_totals(counts.cases) + others) / self.sizes

    def simulate(self, rng: np.random.Generator) -> tuple[Array, Array]:
        cases, probabilities, effects = self._draw(rng, self.ranks)

        def moments(linear: Array, targets: Positions) -> list[Array]:
            p = scipy.special.expit(linear + effects[targets])
            return [p, p * (1 - p)]

        trials = self.solved.counts.trials
        n_others = self.sizes - self._sample_totals(trials)
        mean, variance = self._census_totals(moments, 2)
        mean = np.clip(mean - self._sample_totals(trials * probabilities), 0, n_others)
        variance -= self._sample_totals(trials * probabilities * (1 - probabilities))
        # The census does not say who was sampled, so the others' cases are drawn as one binomial
        # count, scaled to their exact mean and variance.
        whole, rate = np.ceil(n_others), mean / np.maximum(n_others, 1e-300)
        order = np.argsort(self.ranks)
        drawn = rng.binomial(whole[order].astype(np.int64), rate[order])[self.ranks]
        scale = np.sqrt(np.clip(variance / np.maximum(whole * rate * (1 - rate), 1e-300), 0, 1))
        deviation = scale * (drawn - whole * rate)
        return cases, (self._sample_totals(cases) + mean + deviation) / self.sizes
