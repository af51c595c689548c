"""The table to publish."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from saereg._arguments import fraction, one_of
from saereg._arrays import Array
from saereg._threads import one_thread
from saereg.analysis.estimation.mse import MseOptions, choose_types, find_mse
from saereg.analysis.estimation.predictions import (
    FOR_THIS_MODEL,
    choose_predictors,
    estimates_by_row,
)
from saereg.analysis.record import FitRecord
from saereg.exceptions import DataWarning, InputError, counted, listing, warn
from saereg.models.common.interfaces import Predictor
from saereg.tables.building import frame_of
from saereg.uncertainty.intervals import Interval, central_interval, holding
from saereg.uncertainty.mse import coefficient_of_variation


@dataclass(frozen=True)
class EstimateOptions(MseOptions):
    """The arguments of `Fit.estimates`, which other methods pass on."""

    interval: str | None = None


class Recipe(NamedTuple):
    """The predictor, the type of MSE and the kind of interval behind a table of estimates."""

    predictor: Predictor[Any]
    mse_type: str
    interval: str


def choose_recipe(record: FitRecord, options: EstimateOptions) -> Recipe:
    """By default the interval is integrated, and so is the MSE unless a sound analytic one exists.

    Naming a type or a number of replicates asks for that MSE, and for the normal interval. A
    model with kinds of interval of its own keeps its default.
    """
    model = record.model
    predictors = choose_predictors(record, options.pred_type or None, "pred_type", options.c)
    is_default = model.has_posterior and options.type is None and options.B is None
    kinds = options.type
    if is_default:
        with one_thread:
            is_sound = predictors[0].has_sound_analytic_mse(model, options.progress)
        kinds = "analytic" if is_sound else "integrated"
    chosen = choose_types(record, kinds, predictors)
    if len(chosen) + len(predictors) > 2:
        raise InputError("estimates() takes one type and one pred_type. mse() takes several.")
    usual = ("integrated", "normal", "each") if model.has_posterior else ("normal",)
    own = tuple(record.traits.intervals)
    offered = own or usual
    interval = options.interval or (offered[0] if own or is_default else "normal")
    return Recipe(predictors[0], chosen[0], one_of(interval, offered, "interval", FOR_THIS_MODEL))


def estimate_table(
    record: FitRecord, level: float, options: EstimateOptions, is_benchmarked: bool = False
) -> pd.DataFrame:
    """`is_benchmarked` says that the caller will move the estimates, and their intervals too."""
    level = fraction(level, "level")
    predictor, kind, interval_kind = choose_recipe(record, options)
    model, targets = record.model, record.layout.targets
    only_replicates = options.B is not None and options.type is None and options.interval is None
    if only_replicates and model.has_posterior and kind != "boot":
        other = "" if "bootstrap" in record.traits.refusals else ", or add type='boot'"
        warn(
            f"B alone runs no bootstrap. It gives the {kind} MSE and the interval estimate ± z se, "
            f"which can be far too short. Leave B out for the default interval{other}.",
            DataWarning,
        )
    is_from_mse = interval_kind in ("normal", *record.traits.intervals)
    ends = None if is_from_mse else _posterior_ends(record, interval_kind, level)
    found = find_mse(record, (kind,), (predictor,), options)
    modelled_mse = found.values[kind, predictor.name]
    with one_thread:
        prediction = targets.rows.take(predictor.predict(model))
    estimate = estimates_by_row(record, (predictor,))[predictor.name]
    if found.replicates and found.replicates[0].interval is not None:
        interval = found.replicates[0].interval(estimate, level, interval_kind, is_benchmarked)
        interval = holding(interval, estimate)
    elif ends is None:
        interval = model.interval_rule.around(prediction, modelled_mse, level)
    else:
        interval = holding(ends, estimate)
    columns = {
        "direct": targets.direct,
        "direct_se": np.sqrt(targets.sampling_var),
        **model_columns(estimate, model.scale.moments(prediction, modelled_mse)[1], interval),
        "sampled": targets.sampled,
    }
    table = frame_of(columns, targets.rows.index)
    table.attrs.update({**record.traits.table_attrs, **found.attrs})
    return table


def _posterior_ends(record: FitRecord, kind: str, level: float) -> Interval:
    """By row, on the original scale."""
    model, targets = record.model, record.layout.targets
    with one_thread:
        if kind == "integrated":
            ends: tuple[Array, Array] | None = central_interval(model.posterior.marginals, level)
        else:
            ends = model.posterior.each_area(level)
    if ends is None:
        raise InputError(
            "interval='each' tests each area's direct estimate, so it needs an area-level model "
            "other than glmm. Use direct() and then fh or rfh, or for counts logit_area."
        )
    is_unsampled = ~targets.sampled & (targets.rows.positions >= 0)
    if kind == "each" and is_unsampled.any():
        unsampled = targets.rows.index[is_unsampled]
        warn(
            f"No interval can hold for every value of an area without a sample, so lower and upper "
            f"are missing for {counted(len(unsampled), 'area')} ({listing(unsampled)}). "
            "interval='integrated' gives one that holds on average.",
            DataWarning,
        )
    lower, upper = (model.scale.backward(targets.rows.take(end)) for end in ends)
    return Interval(lower, upper)


def model_columns(estimate: Array, mse: Array, interval: Interval) -> dict[str, Array]:
    """The columns of the table that do not come from the survey alone."""
    se = np.sqrt(mse)
    return {
        "estimate": estimate,
        "se": se,
        "mse": mse,
        "cv": coefficient_of_variation(estimate, se),
        "lower": interval.lower,
        "upper": interval.upper,
    }
