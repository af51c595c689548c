"""The frames that a pipeline starts from. Areas, units and periods are numbered from 1."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from saereg._arguments import whole
from saereg.exceptions import InputError
from saereg.sim.pipeline import Pipeline
from saereg.tables.table import Table, TableLike


def areas(n_areas: int) -> Pipeline:
    """One row per area, in the column `area`."""
    return Pipeline(pd.DataFrame({"area": np.arange(1, whole(n_areas, "n_areas") + 1)}))


def units(n_areas: int, n_units: int | Sequence[int]) -> Pipeline:
    """The columns `area` and `unit`, with `n_units` in every area, or a number for each."""
    n_areas = whole(n_areas, "n_areas")
    given = n_units if isinstance(n_units, Iterable) else [n_units] * n_areas
    sizes = [whole(n, "n_units") for n in given]
    if len(sizes) != n_areas:
        raise InputError(f"n_units has {len(sizes)} values for {n_areas} areas.")
    area = np.repeat(np.arange(1, n_areas + 1), sizes)
    unit = np.concatenate([np.arange(1, n + 1) for n in sizes])
    return Pipeline(pd.DataFrame({"area": area, "unit": unit}))


def panel(n_areas: int, n_periods: int) -> Pipeline:
    """One row per area and period, in the columns `area` and `time`."""
    shape = (whole(n_areas, "n_areas"), whole(n_periods, "n_periods"))
    area, time = np.indices(shape).reshape(2, -1) + 1
    return Pipeline(pd.DataFrame({"area": area, "time": time}))


def population(data: TableLike) -> Pipeline:
    """A fixed population, for design-based studies in which only the sample is random.

    Named index levels become columns. The sampling steps write the column `weight`, so the
    population must not have one.
    """
    frame = Table.of(data).frame
    if "weight" in frame:
        raise InputError(
            "The population has a column 'weight', which sampling would take for a design "
            "weight. Rename it."
        )
    levels = [name for name in frame.index.names if name is not None and name not in frame]
    return Pipeline(frame.reset_index(levels) if levels else frame)
