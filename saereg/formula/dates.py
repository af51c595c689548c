"""Dates and periods in comparisons, where text such as '2020-01-31' stands for one."""

import contextlib
import datetime
import re

import numpy as np
import pandas as pd

from saereg._arrays import Array
from saereg.exceptions import InputError
from saereg.formula.operands import Operand, distinct, numbers

# Year first, as R requires: 01/02/2020 has two readings.
_WRITTEN = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?([ T]\d\d?:\d\d(:\d\d(\.\d+)?)?)?")


def is_dated(x: Operand) -> bool:
    if isinstance(x, pd.Categorical):
        return isinstance(_first(x), datetime.date | datetime.timedelta | pd.Period)
    return isinstance(x, np.ndarray) and x.dtype.kind == "M"


def on_one_axis(x: Operand, y: Operand) -> tuple[Array, Array]:
    """Two sides of a comparison as numbers that are ordered like their dates or periods."""
    periods = [first for first in (_first(x), _first(y)) if isinstance(first, pd.Period)]
    if periods:
        return _ordinals(x, periods[0]), _ordinals(y, periods[0])
    if any(isinstance(_first(side), datetime.timedelta) for side in (x, y)):
        return _seconds(x), _seconds(y)
    return numbers(_moments(x)), numbers(_moments(y))


def as_date(x: Operand) -> Array:
    """R's `as.Date`, which drops the time of day."""
    return _moments(x).astype("datetime64[D]").astype("datetime64[us]")


def _first(x: Operand) -> object:
    return next(iter(x.categories), None) if isinstance(x, pd.Categorical) else None


def _moments(x: Operand) -> Array:
    codes, values = distinct(x)
    return np.array([*map(_moment, values), "NaT"], dtype="datetime64[us]")[codes]


def _moment(value: object) -> np.datetime64:
    if isinstance(value, datetime.date) or _WRITTEN.fullmatch(str(value).strip()):
        with contextlib.suppress(ValueError):
            # Text has no time zone, so it means the column's own clock.
            return pd.Timestamp(value).tz_localize(None).to_datetime64()
    raise InputError(
        f"{value!r} is not a date. Write dates as '2020-01-31', numbers without quotes, and a "
        "choice of categories as g %in% c('a', 'b')."
    )


def _ordinals(x: Operand, like: pd.Period) -> Array:
    codes, values = distinct(x)
    try:
        ordinals = [pd.Period(value, freq=like.freq).ordinal for value in values]
    except ValueError:
        raise InputError(f"Write periods as the column does, such as '{like}'.") from None
    return np.array([*ordinals, np.nan])[codes]


def _seconds(x: Operand) -> Array:
    codes, values = distinct(x)
    with contextlib.suppress(ValueError):
        # Pandas would read a bare number as nanoseconds.
        if not any(str(value).strip().isdigit() for value in values):
            seconds = [pd.Timedelta(value).total_seconds() for value in values]
            return np.array([*seconds, np.nan])[codes]
    raise InputError("Write durations with their unit, such as '5 days'.")
