"""Answers of yes and no, as ones and zeros."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from saereg._arrays import Array
from saereg.exceptions import InputError, listing
from saereg.tables.table import Table

_YES = frozenset({"yes", "y", "true", "t", "ja", "oui", "si", "sí", "sì", "sim"})
_NO = frozenset({"no", "n", "false", "f", "nein", "nee", "nej", "non", "não", "nao"})
_BLANK = frozenset({"", ".", "na", "n/a"})


def numbers_or_answers(table: Table, name: Hashable, role: str) -> Array:
    """A column of numbers, or of yes and no; NaN where missing."""
    column = table.column(name, role)
    if column.dtype.kind == "O" and not isinstance(column.dtype, np.dtype | pd.IntervalDtype):
        column = column.astype(object)
    if pd.api.types.infer_dtype(column, skipna=True) != "string":
        return table.numbers(name, role)
    codes, labels = pd.factorize(column)
    # SPSS files often repeat the code in the label, as in "1. Yes".
    words = [label.strip().lower().lstrip("0123456789.:=) ") or label.strip() for label in labels]
    is_answers = set(words) <= _YES | _NO | _BLANK and not set(words) <= _BLANK
    # "F" on its own may as well stand for female.
    if is_answers and set(words) - _BLANK != {"f"}:
        values = [1.0 if word in _YES else 0.0 if word in _NO else np.nan for word in words]
        return np.append(values, np.nan)[codes]
    numbers = table.numbers_or_none(name, role)
    if numbers is None:
        raise InputError(
            f"Column {name!r} of {table.argument} must hold numbers, or yes and no, but holds "
            f"{listing(labels)}. For the share of one answer, add a column such as "
            f"data[{name!r}].eq({labels[-1]!r}).where(data[{name!r}].notna())."
        )
    return numbers
