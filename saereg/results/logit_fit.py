"""The results of the logit models."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import scipy

from saereg._arrays import Array, Positions
from saereg.estimators.logit import Logit
from saereg.inputs import scales
from saereg.report.plots.binned import binned_plot
from saereg.results.area_fit import AreaFit
from saereg.results.fit import Fit
from saereg.results.unit_fit import UnitFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class LogitFit(Fit):
    """What the two logit results add to `Fit`."""

    _estimator: Logit
    _has_odds_ratios = True

    @property
    def _interval_scale(self) -> scales.Scale:
        return scales.LogitScale()

    def _expected_sampling_var(self, table: pd.DataFrame) -> Array:
        # An area without cases has a direct variance of zero, which would reject any model.
        counts, estimate = self._estimator.model.counts, table["estimate"].to_numpy()
        trials = np.append(counts.collect(counts.trials), np.nan)[self._estimator.sampled]
        return estimate * (1 - estimate) / self._targets.rows.take(trials)

    def _plots(self) -> dict[str, Callable[..., "Figure"]]:
        return {**super()._plots(), "binned": self._plot_binned}

    def _standardised(self) -> dict[str, pd.Series]:
        residuals, effects = super()._standardised().values()
        return {"Quantile residuals": residuals, "Random effects": effects}

    def _plot_binned(self) -> "Figure":
        estimator, counts = self._estimator, self._estimator.model.counts
        nodes, weights = np.polynomial.hermite_e.hermegauss(20)
        mean, square = np.zeros((2, len(counts.cases)))
        for node, weight in zip(nodes, weights / weights.sum(), strict=True):
            p = scipy.special.expit(estimator.linear + estimator.sigma * node)
            mean, square = mean + weight * p, square + weight * p * p
        variances = np.maximum(square - mean**2 + (mean - square) / counts.trials, 1e-300)
        return binned_plot(mean, counts.cases / counts.trials - mean, variances)


class LogitAreaFit(LogitFit, AreaFit):
    """A fitted area-level logit model; see `Fit`."""

    def _new_predictions(
        self,
        predictors: tuple[str, ...],
        c: float | None,
        linear: Array,
        effect: Array,
        cells: Positions,
    ) -> dict[str, Array]:
        areas = np.where(cells >= 0, self._estimator.sampled[cells], -1)
        return {name: self._estimator.probabilities(name, linear, areas) for name in predictors}


class LogitUnitFit(LogitFit, UnitFit):
    """A fitted unit-level logit model; see `Fit`."""
