"""The results of `ebp`: all indicators together, and each one as a fit of its own."""

import os
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from saereg._arguments import fraction
from saereg._arrays import Seed
from saereg.analysis import indicator_tables as tables
from saereg.analysis.diagnostics import CV_THRESHOLD
from saereg.analysis.estimates import EstimateOptions, choose_recipe, estimate_table
from saereg.analysis.export import export_indicators
from saereg.analysis.mse import MseOptions, mse_table
from saereg.analysis.predictions import Names, prediction_table
from saereg.analysis.record import FitRecord
from saereg.exceptions import InputError, listing, nearest
from saereg.results.fit import Fit
from saereg.results.indicator_layout import IndicatorLayout

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _EbpFit(Fit):
    """What both kinds share. `_record` is that of the first indicator."""

    def __init__(self, records: tables.Records) -> None:
        super().__init__(tables.first_of(records))
        self._records = records

    @property
    def transform_parameter(self) -> float | None:
        """The λ of "box_cox" or "dual", or the shift of "log_shift"; None for the others."""
        sample = tables.model_of(self._record).shared.sample
        family = sample.profile.family
        return (
            family.parameter_of(sample.estimates.transformation) if family.has_parameter else None
        )

    def _regions(
        self, by: Any, weights: Any, statistic: str, level: float, options: Mapping[str, Any]
    ) -> dict[str, pd.DataFrame]:
        layout, chosen = self._record.layout, EstimateOptions.of(options, "aggregate()")
        assert isinstance(layout, IndicatorLayout)
        return tables.region_tables(
            self._records, layout.direct, by, weights, statistic, level, chosen
        )


class IndicatorFit(_EbpFit):
    """One indicator of a fit by `ebp`. It works as any other `Fit` does."""

    def __init__(self, name: str, record: FitRecord) -> None:
        super().__init__({name: record})
        self._name = name

    def aggregate(
        self,
        by: Any = None,
        weights: Any = None,
        statistic: str = "mean",
        *,
        level: float = 0.95,
        **options: Any,
    ) -> pd.DataFrame:
        """As `Fit.aggregate`. A region's Gini or quantile is that of all its households."""
        return self._regions(by, weights, statistic, level, options)[self._name]

    def update(self, formula: str | None = None, **changes: Any) -> Fit:
        """Fit again with other arguments, and take the same indicator."""
        refitted = super().update(formula, **changes)
        assert isinstance(refitted, PovertyFit)
        return refitted[self._name]


class PovertyFit(_EbpFit):
    """The indicators from `ebp`.

    Its tables are indexed by indicator and area. ``fit["head_count"]`` is one indicator as an
    ordinary `Fit`, for maps and benchmarking. `diagnostics` compares the first indicator with its
    direct estimates. Parameters and residuals are on the scale of the transformation.
    """

    @property
    def indicators(self) -> list[str]:
        """The names of the indicators."""
        return list(self._records)

    def __iter__(self) -> Iterator[str]:
        return iter(self._records)

    def __getitem__(self, name: str) -> IndicatorFit:
        if not isinstance(name, str) or name not in self._records:
            raise InputError(f"This fit has no indicator {name!r}. {nearest(name, self._records)}")
        return IndicatorFit(name, self._records[name])

    @property
    def mc_se(self) -> pd.DataFrame:
        """The Monte Carlo error of each estimate, by area; zero where none was simulated."""
        shared = tables.model_of(self._record).shared
        return pd.DataFrame(
            shared.prediction.simulation_errors, self._record.layout.targets.rows.index.copy()
        )

    def predict(self, type: Names = None, c: float | None = None, newdata: Any = None) -> Any:
        """The estimates by indicator and area, without their errors, so without a bootstrap."""
        return tables.stacked(self._records, lambda each: prediction_table(each, type, c, newdata))

    def mse(
        self,
        type: Names = None,
        pred_type: Names = None,
        B: int = 100,
        rng: Seed = None,
        n_jobs: int = 1,
        progress: bool | None = None,
        **others: Any,
    ) -> Any:
        """As `Fit.mse`, by indicator and area. The only type is "boot"."""
        given = {"type": type, "pred_type": pred_type, "B": B, "rng": rng, "n_jobs": n_jobs}
        options = MseOptions.of({**given, "progress": progress, **others}, "mse()")
        records = tables.bootstrapped(self._records, options)
        return tables.stacked(records, lambda each: mse_table(each, options).frame)

    def estimates(
        self, level: float = 0.95, *, interval: str | None = None, **mse_options: Any
    ) -> pd.DataFrame:
        """The table to publish, by indicator and area, with errors from one bootstrap.

        Parameters
        ----------
        level
            The coverage of the intervals, which stay in each indicator's range.
        interval
            Only "normal": on the logit or log scale, where the indicator is bounded.
        **mse_options
            `B`, the number of replicates (100); `rng`, their seed; `n_jobs` and `progress`.
        """
        options = EstimateOptions.of({**mse_options, "interval": interval}, "estimates()")
        level = fraction(level, "level")
        choose_recipe(self._record, options)
        records = tables.bootstrapped(self._records, options)
        return tables.stacked(records, lambda each: estimate_table(each, level, options))

    def aggregate(
        self,
        by: Any = None,
        weights: Any = None,
        statistic: str = "mean",
        *,
        level: float = 0.95,
        **options: Any,
    ) -> pd.DataFrame:
        """As `Fit.aggregate`, by indicator and region. `by` may name a column of the census."""
        return tables.by_indicator(self._regions(by, weights, statistic, level, options))

    def benchmark(self, *arguments: Any, **options: Any) -> pd.DataFrame:
        """A target belongs to one indicator: use ``fit["head_count"].benchmark(...)``."""
        return self._only("benchmark(...)").benchmark(*arguments, **options)

    def export(
        self,
        path: str | os.PathLike[str],
        level: float = 0.95,
        *,
        benchmark: Mapping[str, Any] | None = None,
        cv_threshold: float = CV_THRESHOLD,
        **mse_options: Any,
    ) -> None:
        """As `Fit.export`, with all indicators in one table."""
        if benchmark is not None:
            only = self._only("export(..., benchmark=...)")
            only.export(path, level, benchmark=benchmark, cv_threshold=cv_threshold, **mse_options)
        else:
            options = EstimateOptions.of(mse_options, "export()")
            export_indicators(self._records, path, fraction(level, "level"), cv_threshold, options)

    def plot(self, kind: str | None = None, **options: Any) -> "Figure":
        """Draw "qq", or "transform": the likelihood over the transformation's parameter.

        The other kinds show one indicator, as in ``fit["head_count"].plot("map", shapes=...)``.
        """
        if kind in ("agreement", "cv", "estimates", "scatter", "map"):
            return self._only(f"plot({kind!r})").plot(kind, **options)
        return super().plot(kind, **options)

    def _only(self, call: str) -> IndicatorFit:
        names = self.indicators
        if len(names) > 1:
            raise InputError(
                f"{call} is for one indicator, as in fit[{names[0]!r}].{call}. This fit has "
                f"{listing(names, 12)}."
            )
        return self[names[0]]
