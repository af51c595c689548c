"""The part of a fit that checks, adjusts, draws and writes its estimates."""

import functools
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from saereg._arguments import check_options, one_of
from saereg._arrays import Array
from saereg.analysis import figures
from saereg.analysis.benchmark import benchmark
from saereg.analysis.diagnostics import CV_THRESHOLD, Diagnostics, diagnose
from saereg.analysis.export import export
from saereg.analysis.mse import FOR_THIS_MODEL
from saereg.report.plots.qq import qq_plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from saereg.results.fit import Fit


class PublishingView(ABC):
    """What a statistical office does after fitting."""

    @property
    def _fit(self) -> "Fit":
        return cast("Fit", self)

    @abstractmethod
    def _named_effects(self, effects: list[Array]) -> dict[str, pd.Series]:
        """Each kind of effect under its title, for the areas or rows that have data."""

    @abstractmethod
    def _area_column(self, name: str, argument: str) -> pd.Series:
        """A column of the user's tables, in the order of the estimates."""

    @property
    @abstractmethod
    def _source_index(self) -> pd.Index:
        """The index of the user's table that has one row per estimate."""

    @abstractmethod
    def _area_residuals(self) -> tuple[pd.Series, pd.Index]:
        """What the covariates leave unexplained in each sampled area; and all areas, in input order."""

    @abstractmethod
    def _influence(self) -> pd.Series:
        """Cook's distance for each sampled area."""

    @abstractmethod
    def _effect_shares(self) -> Array | float:
        """The variance of each predicted effect in `_named_effects`, up to a common factor."""

    def _expected_sampling_var(self, table: pd.DataFrame) -> Array:
        """The direct estimates' variances, for testing them against the table of estimates."""
        return table["direct_se"].to_numpy() ** 2

    def _panel_rows(self) -> tuple[pd.Index, pd.Index, Array] | None:
        """For a panel, each estimate's area, period, and that period's place in time."""
        return None

    @property
    def _neighbours(self) -> Any:
        """The labels and weights of a spatial fit's W, or None."""
        return None

    def diagnostics(
        self, W: Any = None, cv_threshold: float = CV_THRESHOLD, **mse_options: Any
    ) -> Diagnostics:
        """Checks of the model, which print like a summary and hold their tables as attributes.

        Parameters
        ----------
        W
            Neighbours in any form that `cor_sar1` takes, for Moran's I. A spatial fit has its own.
        cv_threshold
            The CV under which an estimate counts as precise enough.
        **mse_options
            As for `estimates`.
        """
        return diagnose(self._fit, self._fit.estimates(**mse_options), W, cv_threshold)

    def benchmark(
        self,
        target: Any,
        weights: Any = None,
        by: Any = None,
        method: str = "ratio",
        *,
        statistic: str | None = None,
        level: float = 0.95,
        **mse_options: Any,
    ) -> pd.DataFrame:
        """The table of `estimates`, adjusted to agree with national or regional figures.

        The squared adjustment is added to each MSE, and the intervals widen with it.

        Parameters
        ----------
        target
            The figure to meet. With `by`, a dict or Series by group, or a column.
        weights, by
            Each area's weight, usually its population, and its group: a column of the data (of
            the population at unit level, where "N" is its size), a Series by area, or values
            in the order of the estimates.
        method
            "ratio" scales the estimates, "difference" shifts them, and "mse" moves each in
            proportion to its MSE.
        statistic
            Whether the target is the weighted "mean", the default with weights, or the weighted
            "total", the default without.
        level, **mse_options
            As for `estimates`.
        """
        return benchmark(self._fit, target, weights, by, method, statistic, level, mse_options)

    def export(
        self,
        path: str | os.PathLike[str],
        level: float = 0.95,
        *,
        benchmark: Mapping[str, Any] | None = None,
        **mse_options: Any,
    ) -> None:
        """Write the estimates to a file. An existing one is replaced only by a complete one.

        Parameters
        ----------
        path
            Its suffix picks the format: ".csv" for the table, ".xlsx" for a workbook that adds
            the summary and diagnostics, or ".html" for a report that also has plots.
        benchmark
            Arguments of `benchmark`, such as ``{"target": 14.2, "weights": "population"}``, to
            write the adjusted estimates.
        level, **mse_options
            As for `estimates`.
        """
        export(self._fit, path, level, benchmark, mse_options)

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """Draw a figure; docs/output.md lists the kinds and their options.

        The default, "qq", shows normal QQ plots of the standardised residuals and the random
        effects. Every model also has "agreement", "cv", "estimates" and "map".
        """
        plots = self._plots()
        draw = plots[one_of("qq" if kind is None else kind, plots, "kind", FOR_THIS_MODEL)]
        check_options(draw, options, f"plot({kind or 'qq'!r})")
        return draw(**options)

    def _plots(self) -> dict[str, Callable[..., "Figure"]]:
        fit = self._fit
        return {
            "qq": lambda: qq_plot(self._standardised()),
            "agreement": _plot_of(fit.predict),
            "cv": _plot_of(fit.mse),
            "estimates": lambda **options: figures.plot_estimates(fit, **options),
            "map": lambda **options: figures.plot_map(fit, **{"shapes": None, **options}),
            **fit._penalty_plots(),
        }

    def _standardised(self) -> dict[str, pd.Series]:
        """The residuals and each kind of effect, scaled for comparison with N(0, 1)."""
        rows = self._fit._observations[0]
        residuals = rows.series(self._fit._estimator.standardised_residuals, "resid").dropna()
        effects = {
            name: values / (np.sqrt((values**2).mean()) or 1.0)
            for name, values in self._named_effects(self._fit._estimator.unclipped_effects).items()
        }
        return {"Standardised residuals": residuals, **effects}


def _plot_of(method: Callable[..., Any]) -> Callable[..., "Figure"]:
    return functools.wraps(method)(lambda **options: method(**options).plot())
