"""The table to publish."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from saereg._arguments import fraction
from saereg._arrays import Array
from saereg._parallel import one_thread
from saereg.analysis.mse import MseOptions, choose_types, find_mse
from saereg.analysis.predictions import choose_predictors, estimates_by_row
from saereg.analysis.record import FitRecord
from saereg.estimators.interfaces import Predictor
from saereg.exceptions import InputError
from saereg.uncertainty.intervals import Interval
from saereg.uncertainty.mse import coefficient_of_variation


class Recipe(NamedTuple):
    """The predictor and the type of MSE behind a table of estimates."""

    predictor: Predictor[Any]
    mse_type: str


def choose_recipe(record: FitRecord, options: MseOptions) -> Recipe:
    predictors = choose_predictors(record, options.pred_type or None, "pred_type", options.c)
    kinds = choose_types(record, options.type, predictors)
    if len(kinds) + len(predictors) > 2:
        raise InputError("estimates() takes one type and one pred_type. mse() takes several.")
    return Recipe(predictors[0], kinds[0])


def estimate_table(record: FitRecord, level: float, options: MseOptions) -> pd.DataFrame:
    level = fraction(level, "level")
    predictor, kind = choose_recipe(record, options)
    model, targets = record.model, record.layout.targets
    found = find_mse(record, (kind,), (predictor,), options)
    with one_thread:
        prediction = targets.rows.take(predictor.predict(model))
    modelled_mse = found.values[kind, predictor.name]
    columns = {
        "direct": targets.direct,
        "direct_se": np.sqrt(targets.sampling_var),
        **model_columns(
            estimates_by_row(record, (predictor,))[predictor.name],
            model.scale.moments(prediction, modelled_mse)[1],
            model.interval_rule.around(prediction, modelled_mse, level),
        ),
        "sampled": targets.sampled,
    }
    table = pd.DataFrame(columns, index=targets.rows.index.copy())
    table.attrs.update(found.attrs)
    return table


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
