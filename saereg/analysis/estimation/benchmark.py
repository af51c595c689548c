"""Adjusting the estimates so that they add up to figures published for larger regions.

Each region's gap is spread as μ_i + a_i (target - Σ w μ) / Σ w a, with a_i the estimate, one, or
the MSE (Rao and Molina 2015, section 6.4.6).
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from saereg._arguments import one_of
from saereg._arrays import Array
from saereg.analysis.estimation.area_values import Regions, by_area, places_in, read_regions
from saereg.analysis.estimation.estimates import EstimateOptions, estimate_table, model_columns
from saereg.analysis.layout import Layout
from saereg.analysis.record import FitRecord
from saereg.exceptions import DataWarning, InputError, listing, warn
from saereg.inputs.options.scales import Scale
from saereg.tables.table import Table
from saereg.uncertainty.intervals import Interval, SymmetricOn, holding


@dataclass(frozen=True)
class Benchmark:
    """The arguments of `Fit.benchmark` that say what to meet, and how."""

    target: object
    weights: object = None
    by: object = None
    method: str = "ratio"
    statistic: str | None = None


def published_table(
    record: FitRecord, benchmark: Benchmark | None, level: float, options: EstimateOptions
) -> pd.DataFrame:
    """The table that is exported and plotted: the estimates, adjusted if there is a benchmark."""
    if benchmark is None:
        return estimate_table(record, level, options, is_benchmarked=True)
    return benchmarked_table(record, benchmark, level, options)


def benchmarked_table(
    record: FitRecord, benchmark: Benchmark, level: float, options: EstimateOptions
) -> pd.DataFrame:
    method = one_of(benchmark.method, ("ratio", "difference", "mse"), "method")
    record.require("benchmark")
    if benchmark.weights is None and record.traits.benchmarks_by_size:
        benchmark = replace(benchmark, weights=record.layout.sizes)
    default = "total" if benchmark.weights is None else "mean"
    is_mean = one_of(benchmark.statistic or default, ("mean", "total"), "statistic") == "mean"
    regions = read_regions(record.layout, benchmark.by, benchmark.weights, is_mean)
    wanted = _targets(record.layout, benchmark.target, regions)

    table = estimate_table(record, level, options, is_benchmarked=True)
    estimate, mse = table["estimate"].to_numpy(), table["mse"].to_numpy()
    lacking = np.isnan(estimate) & (regions.shares > 0)
    if lacking.any():
        raise InputError(
            f"There is no estimate for {listing(table.index[lacking])}, so the total cannot be "
            "met. Complete their covariates, or give them weight zero."
        )
    rule = record.model.interval_rule
    pattern = {"ratio": estimate, "difference": np.ones(len(table)), "mse": mse}[method]
    reached, room = regions.totals(estimate), regions.totals(pattern)
    common = _common_value(wanted, estimate, regions, rule.scale, method)
    is_spread = np.isnan(common)
    stuck = is_spread & ((room == 0) | ((method == "ratio") & (wanted * reached <= 0)))
    if stuck.any():
        raise InputError(
            f"method={method!r} cannot reach the target of {listing(regions.labels[stuck])}. "
            "Use 'difference'."
        )
    _check_distance(table, wanted, regions, is_mean, _advice(record.layout, benchmark))
    factor = np.divide(wanted - reached, room, out=np.zeros(len(room)), where=is_spread)
    new = np.where(
        is_spread[regions.codes] | np.isnan(estimate),
        estimate + pattern * factor[regions.codes],
        common[regions.codes],
    )
    return _adjusted(table, new, rule, level, options.interval == "each")


def _common_value(
    wanted: Array, estimate: Array, regions: Regions, scale: Scale, method: str
) -> Array:
    """The value that all of a region's areas must take, or NaN where its gap is spread.

    Rates average zero only if each is zero, whatever the method, and so with proportions and one.
    A ratio of zero also serves estimates of one sign; of mixed signs it would erase the contrasts.
    """
    has_one_sign = np.abs(regions.totals(estimate)) == regions.totals(np.abs(estimate))
    is_zero = (wanted == 0) & ((scale.lowest == 0) | ((method == "ratio") & has_one_sign))
    full = scale.highest * regions.totals(np.ones(len(estimate)))
    is_full = np.isclose(wanted, full, rtol=1e-12, atol=0)
    return np.select([is_zero, is_full], [0.0, scale.highest], np.nan)


def _advice(layout: Layout, benchmark: Benchmark) -> str:
    """Without weights, statistic='mean' would only hide the mistake."""
    if benchmark.weights is not None:
        return "Check its units, and statistic='mean' or 'total'."
    weights = "the areas' populations as weights=" if layout.sizes is None else "weights='N'"
    return f"Check its units. If it is a mean over the population, pass {weights}."


def _check_distance(
    table: pd.DataFrame, wanted: Array, regions: Regions, is_mean: bool, advice: str
) -> None:
    estimate, se, direct = (table[name].to_numpy() for name in ("estimate", "se", "direct"))
    reached = regions.totals(estimate)
    far = np.abs(wanted - reached) > 0.5 * regions.totals(np.abs(estimate))
    if (far & (wanted != 0)).any():
        shown = far & (wanted != 0)
        warn(
            f"The target {listing(wanted[shown].round(6), 3)} is far from the estimates' "
            f"{'weighted mean' if is_mean else 'total'}, "
            f"{listing(reached[shown].round(6), 3)}. {advice}",
            DataWarning,
        )
    # Zero has no units, so it is doubted only where the model and the sample both rule it out.
    # No correlation can make the standard error of a sum exceed the sum of the standard errors.
    is_ruled_out = (np.abs(reached) > 4 * regions.totals(se)) & (regions.totals(np.abs(direct)) > 0)
    doubtful = far & (wanted == 0) & is_ruled_out
    if doubtful.any():
        warn(
            f"The target of zero for {listing(regions.labels[doubtful])} is far from the estimates, "
            f"which give {listing(reached[doubtful].round(6), 3)}, and the sample is not zero there. "
            "If zero stands for no figure, pass that value as the target, which moves nothing.",
            DataWarning,
        )


def _targets(layout: Layout, target: object, regions: Regions) -> Array:
    labels, codes = regions.labels, regions.codes
    if isinstance(target, Mapping | pd.Series):
        given = Table.of(pd.Series(target).to_frame("target"), "target")
        wanted = given.numbers("target")[places_in(given.frame.index, labels, "target")]
    elif isinstance(target, str):
        by_row = by_area(layout, target, "target").numbers("target")
        wanted = np.empty(len(labels))
        wanted[codes] = by_row
        wanted[codes[by_row != wanted[codes]]] = np.nan
    elif len(labels) == 1 and isinstance(target, int | float | np.number):
        wanted = np.array([float(target)])
    else:
        raise InputError(
            "target must be a number or, with by=, a dict or Series by group or a column name."
        )
    unusable = ~np.isfinite(wanted)
    if unusable.any():
        raise InputError(f"target is missing, or not one number, for {listing(labels[unusable])}.")
    return wanted


def _adjusted(
    table: pd.DataFrame, new: Array, rule: SymmetricOn, level: float, is_guaranteed: bool
) -> pd.DataFrame:
    old = table["estimate"].to_numpy()
    outside = (new < rule.scale.lowest) | (new > rule.scale.highest)
    if outside.any():
        raise InputError(
            f"Benchmarking would move {listing(table.index[outside])} outside the range from "
            f"{rule.scale.lowest:g} to {rule.scale.highest:g}. Check the target, or use another method."
        )
    interval = Interval(table["lower"].to_numpy(), table["upper"].to_numpy())
    mse = table["mse"].to_numpy() + (new - old) ** 2
    # An interval that holds for each area would lose its guarantee by moving.
    interval = holding(interval, new) if is_guaranteed else rule.moved(interval, old, new, level)
    return table.assign(**model_columns(new, mse, interval))
