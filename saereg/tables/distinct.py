"""The distinct rows of some columns, numbered."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from saereg._arrays import Array, Mask, Positions
from saereg.exceptions import InputError
from saereg.tables.labels import sorted_codes
from saereg.tables.table import Table


def distinct_rows(columns: Iterable[Array], n_rows: int) -> tuple[Positions, Positions]:
    """Each row's rank among the distinct rows of numbers, and the first row of each rank."""
    keys, span = np.zeros(n_rows, dtype=np.int64), 1
    for column in columns if n_rows else ():
        low, high = column.min(), column.max()
        if low == high:
            continue
        if column.dtype.kind in "iu" and high - low < 2**30:
            codes, count = column - low, int(high - low) + 1
        else:
            codes, values = pd.factorize(column, sort=True)
            count = len(values)
        if span * count >= 2**62:
            keys, values = pd.factorize(keys, sort=True)
            span = len(values)
        keys, span = keys * count + codes, span * count
    ranks, values = pd.factorize(keys, sort=True)
    first = np.empty(len(values), dtype=np.intp)
    first[ranks[::-1]] = np.arange(n_rows)[::-1]
    return ranks, first


class LabelColumns:
    """Columns of labels in one table, each of which is read once."""

    def __init__(self, table: Table) -> None:
        self.table = table
        self._read: dict[str, tuple[Positions, pd.Index]] = {}

    def column(self, name: str) -> tuple[Positions, pd.Index]:
        """Each row's rank among the sorted labels, or -1 if it has none; and those labels.

        A categorical's labels sort as its categories do.
        """
        if name not in self._read:
            try:
                codes, labels = pd.factorize(self.table.column(name, "the formula"))
            except TypeError:
                raise InputError(f"Column {name!r} holds lists. Give each row one label.") from None
            is_text = getattr(labels, "categories", labels).dtype.kind in "OU"
            is_blank = labels.isin(["", " "]) if is_text else np.zeros(len(labels), bool)
            ranks = np.full(len(labels) + 1, -1)
            ranks[:-1][~is_blank], labels = sorted_codes(labels[~is_blank].rename(name))
            if isinstance(labels, pd.CategoricalIndex):
                labels = labels.astype(labels.categories.dtype)
            self._read[name] = ranks[codes], labels
        return self._read[name]

    def missing(self, names: Iterable[str]) -> dict[str, Mask]:
        gaps = {name: self.column(name)[0] < 0 for name in names}
        return {name: gap for name, gap in gaps.items() if gap.any()}

    def joint(self, names: Sequence[str]) -> tuple[Positions, pd.Index]:
        """As `column`, for the combinations of several columns in which no label is missing."""
        if len(names) == 1:
            return self.column(names[0])
        codes, levels = zip(*map(self.column, names), strict=True)
        ranks, first = distinct_rows(codes, len(self.table))
        own = [column[first] for column in codes]
        return ranks, pd.MultiIndex(levels, own, names=names, verify_integrity=False)

    def subset(self, rows: Mask) -> "LabelColumns":
        return self if rows.all() else LabelColumns(self.table.subset(rows))


def by_appearance(codes: Positions, labels: pd.Index) -> tuple[Positions, pd.Index]:
    """The same labels, in the order in which the rows first have them."""
    codes, order = pd.factorize(codes)
    return codes, labels[order]
