"""What the functions of a formula pass to each other, read as numbers or as text."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from saereg._arrays import Array
from saereg.exceptions import InputError, listing

# Whatever a formula can pass or compute: a column, a constant, a list or a contrast.
Operand: TypeAlias = Any
# What a call and its arguments learnt from the sample, by name or by position.
State: TypeAlias = dict[str | int, Any]
Function: TypeAlias = Callable[..., Operand]


def is_text(x: Operand) -> bool:
    """Whether these are words or categories, and so no use for arithmetic."""
    return isinstance(x, pd.Categorical) or np.asarray(x).dtype.kind in "OU"


def numbers(x: Operand) -> Array:
    """Floats; the result of `as.Date` counts days from 1970, as in R."""
    if is_text(x):
        examples = listing(pd.unique(np.ravel(np.asarray(x, dtype=object))), 3)
        raise InputError(f"It needs numbers, but gets the categories {examples}.")
    values = np.asarray(x)
    if values.dtype.kind == "M":
        return (values - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")
    return np.asarray(values, dtype=float)


def int_if_whole(x: Operand) -> Operand:
    return int(x) if isinstance(x, float) and x.is_integer() else x


def distinct(x: Operand) -> tuple[Array, list[Any]]:
    """Each value's position among the different values, -1 if missing; and those values."""
    codes, values = pd.factorize(x if isinstance(x, pd.Categorical) else np.ravel(x))
    return codes, list(pd.Index(values)) if values.dtype.kind == "M" else values.tolist()


def texts(x: Operand) -> Operand:
    """Values as R prints them, which is how it compares numbers with text. NaN stays NaN."""
    codes, values = distinct(x)
    return np.array([*map(_printed, values), np.nan], dtype=object)[codes]


def texts_like(x: Operand, other: Operand) -> Operand:
    """As `texts`, with other spellings understood where `other` holds booleans or dates."""
    printed = texts(x)
    kinds = other.categories[:2] if isinstance(other, pd.Categorical) else np.ravel(other)[:1]
    if any(isinstance(value, bool | np.bool_) for value in kinds):
        printed[printed == "TRUE"] = "True"
        printed[printed == "FALSE"] = "False"
    if any(isinstance(value, pd.Timestamp) for value in kinds):
        return np.array([str(text).removesuffix(" 00:00:00") for text in printed], dtype=object)
    return printed


def _printed(value: object) -> str:
    if isinstance(value, pd.Timestamp) and value == value.normalize():
        return str(value.date())
    return str(int_if_whole(value))
