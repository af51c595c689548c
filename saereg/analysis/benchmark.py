"""Adjusting the estimates so that they add up to figures published for larger regions."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from saereg._arguments import one_of
from saereg._arrays import Array, Positions
from saereg.estimators.base import coefficient_of_variation
from saereg.exceptions import DataWarning, InputError, listing, warn
from saereg.results.parameters import normal_quantile
from saereg.tables.labels import match_labels
from saereg.tables.table import Table

if TYPE_CHECKING:
    from saereg.results.fit import Fit


def benchmark(
    fit: "Fit",
    target: Any,
    weights: Any,
    by: Any,
    method: str,
    statistic: str | None,
    level: float,
    options: dict[str, Any],
) -> pd.DataFrame:
    one_of(method, ("ratio", "difference", "mse"), "method")
    default = "total" if weights is None else "mean"
    is_mean = one_of(statistic or default, ("mean", "total"), "statistic") == "mean"
    n_rows = len(fit._targets.direct)
    codes, groups = np.zeros(n_rows, dtype=np.intp), pd.Index(["all areas"])
    if by is not None:
        codes, groups = pd.factorize(_by_area(fit, by, "by").labels("by", "by"))
    shares = (
        np.ones(n_rows) if weights is None else _by_area(fit, weights, "weights").numbers("weights")
    )
    if (bad := ~(shares >= 0)).any():
        raise InputError(
            f"weights is missing or negative for {listing(fit._targets.rows.index[bad])}."
        )
    if (empty := np.bincount(codes, shares) == 0).any():
        raise InputError(f"The weights of {listing(groups[empty])} are all zero.")
    if is_mean:
        shares = shares / np.bincount(codes, shares)[codes]
    wanted = _targets(fit, target, codes, groups)

    table = fit.estimates(level, **options)
    estimate, mse = table["estimate"].to_numpy(), table["mse"].to_numpy()
    if (lacking := np.isnan(estimate) & (shares > 0)).any():
        raise InputError(
            f"There is no estimate for {listing(table.index[lacking])}, so the total cannot be "
            "met. Complete their covariates, or give them weight zero."
        )
    pattern = {"ratio": estimate, "difference": np.ones(n_rows), "mse": mse}[method]
    reached, room = (
        np.bincount(codes, shares * np.nan_to_num(values)) for values in (estimate, pattern)
    )
    if (stuck := (room == 0) | ((method == "ratio") & (wanted * reached <= 0))).any():
        raise InputError(
            f"method={method!r} cannot reach the target of {listing(groups[stuck])}. Use 'difference'."
        )
    adjustment = pattern * ((wanted - reached) / room)[codes]
    if (
        far := np.abs(wanted - reached)
        > 0.5 * np.bincount(codes, shares * np.nan_to_num(np.abs(estimate)))
    ).any():
        warn(
            f"The target {listing(wanted[far], 3)} is far from the estimates' "
            f"{'weighted mean' if is_mean else 'total'}, "
            f"{listing(reached[far].round(6), 3)}. Check its units, and statistic='mean' or 'total'.",
            DataWarning,
        )
    return _adjusted(fit, table, adjustment, normal_quantile(level))


def _by_area(fit: "Fit", values: Any, argument: str) -> Table:
    """One column in the order of the estimates, from a name, labelled values or plain ones."""
    index = fit._targets.rows.index
    if isinstance(values, str):
        values = fit._area_column(values, argument).array
    elif isinstance(values, Mapping | pd.Series):
        values = pd.Series(values)
        by_row = values.index.equals(fit._source_index)
        if by_row and not values.index.equals(index) and set(values.index) == set(index):
            raise InputError(
                f"The index of {argument} could be row numbers or area labels. Pass the column's "
                "name, or .to_numpy() for values in the order of the rows."
            )
        if not by_row and not values.index.equals(index):
            values = values.array[_places(index, values.index, argument)]
    if np.ndim(values) != 1 or len(values) != len(index):
        raise InputError(
            f"{argument} must name a column, be a Series by area, or hold one value for each of "
            f"the {len(index):,} estimates."
        )
    return Table(pd.DataFrame({argument: pd.Series(values).array}), argument, index, "area")


def _places(index: pd.Index, given: pd.Index, argument: str) -> Positions:
    if not given.is_unique:
        raise InputError(f"{argument} repeats the labels {listing(given[given.duplicated()])}.")
    labels = index.get_level_values(0) if index.nlevels > given.nlevels else index.to_flat_index()
    codes, distinct = pd.factorize(labels)
    places = match_labels(distinct, given.to_flat_index(), "the estimates", argument)
    if (places < 0).any():
        raise InputError(f"{argument} has no value for {listing(distinct[places < 0])}.")
    return places[codes]


def _targets(fit: "Fit", target: Any, codes: Positions, groups: pd.Index) -> Array:
    if isinstance(target, Mapping | pd.Series):
        given = Table.of(pd.Series(target).to_frame("target"), "target")
        wanted = given.numbers("target")[_places(groups, given.frame.index, "target")]
    elif isinstance(target, str):
        by_row, wanted = _by_area(fit, target, "target").numbers("target"), np.empty(len(groups))
        wanted[codes] = by_row
        wanted[codes[by_row != wanted[codes]]] = np.nan
    elif len(groups) == 1 and isinstance(target, int | float | np.number):
        wanted = np.array([float(target)])
    else:
        raise InputError(
            "target must be a number or, with by=, a dict or Series by group or a column name."
        )
    if (bad := ~np.isfinite(wanted)).any():
        raise InputError(f"target is missing, or not one number, for {listing(groups[bad])}.")
    return wanted


def _adjusted(fit: "Fit", table: pd.DataFrame, adjustment: Array, z: float) -> pd.DataFrame:
    scale = fit._interval_scale
    old, lower, upper = (table[name].to_numpy() for name in ("estimate", "lower", "upper"))
    new, mse = old + adjustment, table["mse"].to_numpy() + adjustment**2
    if (outside := (new < scale.lowest) | (new > scale.highest)).any():
        raise InputError(
            f"Benchmarking would move {listing(table.index[outside])} outside the range from "
            f"{scale.lowest:g} to {scale.highest:g}. Check the target, or use another method."
        )
    # The interval moves and widens on the scale where it is symmetric, so it stays in range.
    ends = (np.nextafter(scale.lowest, 1), np.nextafter(scale.highest, 0))
    old_z, new_z, lower_z, upper_z = (
        scale.forward(np.clip(v, *ends)) for v in (old, new, lower, upper)
    )
    centre = (lower_z + upper_z) / 2 + new_z - old_z
    reach = np.hypot((upper_z - lower_z) / 2, z * (new_z - old_z))
    return table.assign(
        estimate=new,
        se=np.sqrt(mse),
        mse=mse,
        cv=coefficient_of_variation(new, np.sqrt(mse)),
        lower=np.minimum(scale.backward(centre - reach), new),
        upper=np.maximum(scale.backward(centre + reach), new),
    )
