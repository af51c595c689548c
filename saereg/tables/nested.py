"""Labels of sub-areas: pairs (area, sub-area), since a sub-area's own label may recur elsewhere."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from saereg._arrays import Positions
from saereg.tables.labels import match_labels, match_repeated, sorted_codes
from saereg.tables.table import Table


def read_labels(table: Table, columns: Sequence[str], role: str) -> pd.Index:
    """Each row's label, from an area column alone or with a sub-area column."""
    if len(columns) == 1:
        return table.labels(columns[0], role)
    codes, levels = zip(*(pd.factorize(table.labels(name, role)) for name in columns), strict=True)
    return pd.MultiIndex(levels, codes, names=columns, verify_integrity=False)


def distinct_labels(labels: pd.Index) -> tuple[Positions, pd.Index]:
    """Each label's position among the distinct ones, and those as they first appear."""
    if labels.nlevels == 1:
        codes, distinct = pd.factorize(labels)
        return codes, distinct.rename(labels.name)
    # One number for each pair, since tuples are slow.
    width = len(labels.levels[1])
    codes, keys = pd.factorize(labels.codes[0].astype(np.int64) * width + labels.codes[1])
    parts = np.divmod(keys, width)
    return codes, pd.MultiIndex(labels.levels, parts, names=labels.names, verify_integrity=False)


def areas_of(subareas: pd.Index) -> tuple[Positions, pd.Index]:
    """Each sub-area's position among the sorted labels of the areas, and those labels."""
    return sorted_codes(subareas.get_level_values(0))


def match_subareas(
    labels: pd.Index, known: pd.Index, source: str, target: str
) -> tuple[Positions, Positions]:
    """For distinct pairs, their positions in `known` and among its sorted areas; -1 for none.

    The areas are matched first, and then the sub-areas within each, both as in `match_labels`.
    """
    parents, known_areas = areas_of(known)
    areas = match_repeated(labels.get_level_values(0), known_areas, source, target)
    inside = areas >= 0
    ours = pd.MultiIndex.from_arrays(
        [known_areas[areas[inside]], labels.get_level_values(1)[inside]]
    )
    subareas = np.full(len(labels), -1)
    if all(level.dtype.kind in "iu" for level in (ours.levels[1], known.levels[1])):
        # Whole numbers have one spelling.
        subareas[inside] = known.get_indexer(ours)
    else:
        subareas[inside] = match_labels(ours, known, source, target)
    # Two areas whose labels differ only in spelling do not share their sub-areas.
    return np.where(parents[subareas] == areas, subareas, -1), areas
