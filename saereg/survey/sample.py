"""The sample behind direct estimates: values, areas, weights and population sizes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from saereg._arguments import one_of
from saereg._arrays import Array, Mask, Positions
from saereg.exceptions import DataWarning, InputError, listing, warn
from saereg.formula.variables import complete_rows
from saereg.survey.yes_no import numbers_or_answers
from saereg.tables.labels import both_sides, match_labels, sorted_codes
from saereg.tables.table import Table


@dataclass(frozen=True)
class AreaSample:
    """Complete units by sorted area. `weights` and `sizes` are None where not given."""

    y: Array
    codes: Positions
    areas: pd.Index
    weights: Array | None
    sizes: Array | None


def read_sample(
    y: str, data: Any, area: str, weights: str | None, pop_size: Any, missing: str
) -> AreaSample:
    one_of(missing, ("drop", "raise"), "missing")
    table = Table.of(data)
    values = numbers_or_answers(table, y, "y")
    gaps = {y: np.isnan(values), area: table.column(area, "area").isna().to_numpy()}
    gaps = {name: gap for name, gap in gaps.items() if gap.any()}
    used = complete_rows(table, gaps, missing, "They are left out.")
    if weights is not None:
        used &= _counting(table, weights, used)
    table = table if used.all() else table.subset(used)
    codes, areas = sorted_codes(table.labels(area, "area"))
    weight = None if weights is None else table.numbers(weights, "weights")
    sizes = None if pop_size is None else _sizes(pop_size, table, codes, areas)
    if sizes is not None and not (sizes >= np.bincount(codes)).all():
        small = ~(sizes >= np.bincount(codes))
        raise InputError(
            f"pop_size is missing or smaller than the sample for {listing(areas[small])}. The "
            "population counts all units, the sampled ones included."
        )
    return AreaSample(values[used], codes, areas, weight, sizes)


def _counting(table: Table, weights: str, used: Mask) -> Mask:
    """The rows with a positive weight. Surveys give zero to those outside the population."""
    values = table.numbers(weights, "weights")
    unusable, zero = used & ~(values >= 0), used & (values == 0)
    if unusable.any():
        raise InputError(
            f"Column {weights!r} (weights) is missing or negative in {table.rows(unusable)}. "
            "Correct the weights or drop these rows."
        )
    if (zero == used).all():
        raise InputError(f"Column {weights!r} (weights) is zero in every row.")
    if zero.any():
        warn(
            f"Column {weights!r} (weights) is zero in {table.rows(zero)}. They are left out.",
            DataWarning,
        )
    return ~zero


def _sizes(pop_size: Any, table: Table, codes: Positions, areas: pd.Index) -> Array:
    """From a column of the data, or from a Series, dict or two-column frame by area."""
    if isinstance(pop_size, str):
        by_unit, sizes = table.numbers(pop_size, "pop_size"), np.empty(len(areas))
        sizes[codes] = by_unit
        differs = by_unit != sizes[codes]
        if differs.any():
            raise InputError(
                f"Column {pop_size!r} (pop_size) is missing or varies within "
                f"{listing(areas[np.unique(codes[differs])])}. It must hold each area's size."
            )
        return sizes
    if isinstance(pop_size, pd.DataFrame) and pop_size.shape[1] == 2 and areas.name in pop_size:
        pop_size = pop_size.set_index(areas.name).iloc[:, 0]
    if not isinstance(pop_size, pd.Series | Mapping) or not pd.Series(pop_size).index.is_unique:
        raise InputError("pop_size must name a column of data, or be a Series or dict by area.")
    given = Table.of(pd.Series(pop_size).to_frame("size"), "pop_size")
    places = match_labels(areas, given.frame.index, "data", "pop_size")
    if (places < 0).any():
        raise InputError(
            f"pop_size lacks {listing(areas[places < 0])}. "
            + both_sides(areas, given.frame.index, "data", "pop_size")
        )
    return given.numbers("size")[places]
