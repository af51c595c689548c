"""The step that fits a model."""

from collections.abc import Callable, Mapping
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from saereg._arguments import check_options
from saereg.exceptions import InputError
from saereg.results.fit import Fit
from saereg.sim import earlier
from saereg.sim.steps import Step


def fit(
    model: Callable[..., Fit],
    formula: str,
    *,
    name: str | Mapping[str, str] | None = None,
    mse: bool | Mapping[str, Any] = True,
    extract: Callable[[Fit], Mapping[str, Any]] | None = None,
    **arguments: Any,
) -> Step:
    """A step that fits a model and adds its estimates as columns.

    An area-level model is fitted to the frame at hand. A unit-level model is fitted to the sample,
    with the population as its census, and its estimates are joined by area. A fit that does not
    converge fails the repetition.

    Parameters
    ----------
    model, formula, **arguments
        Any fitting function, and its arguments except the data.
    name
        The column for the estimates, by default the function's name. A dict names several
        predictors of the one fit, as in ``{"RFH": "reblup", "RFH_BC": "reblupbc"}``.
    mse
        Whether to add ``<name>_mse``, ``<name>_lower`` and ``<name>_upper``; or a dict of
        arguments for `Fit.estimates`, whose defaults apply.
    extract
        A function from the fit to a dict of further columns, such as its parameters.
    """
    own_name = getattr(getattr(model, "func", model), "__name__", "model")
    check_options(model, arguments, f"{own_name}()")
    names: Mapping[str, Any] = name if isinstance(name, Mapping) else {name or own_name: None}
    options = dict(mse) if isinstance(mse, Mapping) else {}
    is_unit_level = "census" in signature(model).parameters

    def step(
        frame: pd.DataFrame, rng: np.random.Generator, population: Any, sample: Any
    ) -> pd.DataFrame:
        given = dict(arguments)
        if is_unit_level and given.keys().isdisjoint({"census", "pop_means"}):
            given["census"] = frame if population is None else population
        fitted = model(formula, sample if is_unit_level and sample is not None else frame, **given)
        if not fitted.converged:
            raise InputError(f"The fit {next(iter(names))!r} did not converge.")
        columns: dict[str, Any] = {}
        for label, predictor in names.items():
            predictor = predictor or options.get("pred_type")
            if mse is False:
                table = fitted.predict(predictor).iloc[:, -1:].set_axis([label], axis=1)
            else:
                defaults = {"rng": rng, "progress": False, **earlier.interval_options()}
                table = fitted.estimates(**{**defaults, **options, "pred_type": predictor})
                table = table[["estimate", "mse", "lower", "upper"]]
                table = table.set_axis(
                    [label, f"{label}_mse", f"{label}_lower", f"{label}_upper"], axis=1
                )
            if is_unit_level:
                table = table.reindex(frame.set_index(table.index.names).index)
            columns |= {column: values.to_numpy() for column, values in table.items()}
        return frame.assign(**columns, **({} if extract is None else extract(fitted)))

    return step
