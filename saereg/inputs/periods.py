"""Years, dates and periods as whole numbers of steps, so that gaps give the right lags."""

import math
import re
import warnings
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pandas as pd
from pandas.api import types

from saereg._arrays import Array, Positions
from saereg.exceptions import InputError, listing

_ISO_PERIOD = re.compile(r"\d{4}(-?Q[1-4]|-\d\d(-\d\d)?)", re.IGNORECASE)
_STEPS_PER_UNIT = 366


@dataclass(frozen=True)
class Calendar:
    """Counts steps from the first period. A step is the largest that fits every gap.

    Attributes
    ----------
    unit
        What `origin` and `step` count: "month", "day", "period", "category" or "" for numbers.
    """

    unit: str
    origin: float
    step: float
    categories: pd.Index | None = None

    @classmethod
    def of(cls, column: pd.Series) -> "Calendar":
        """The calendar of a column with at least two distinct times."""
        categories = None
        times = _as_times(pd.Index(column.unique()))
        if times is None:
            if not (isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered):
                raise InputError(
                    f"Column {column.name!r} (time) holds {listing(column.unique(), 3)}, whose "
                    "order and spacing are unknown. Use numbers, dates, pandas periods, text "
                    "such as '2020Q1' or '2020-01', or an ordered categorical."
                )
            times = pd.Index(column.unique())
            categories = column.dtype.categories
        unit = "category" if categories is not None else _natural_unit(times)
        counts = np.unique(_in_units(times, unit, categories))
        if len(counts) < len(times):
            raise InputError(
                f"Column {column.name!r} (time) spells one period in several ways: "
                f"{listing(column.unique(), 8)}."
            )
        return cls(unit, counts[0], _common_step(np.diff(counts)), categories)

    def steps(self, labels: pd.Index) -> Positions:
        """The number of steps from the first period to each label."""
        codes, distinct = pd.factorize(labels)
        times = distinct if self.categories is not None else _as_times(distinct)
        exact = np.full(len(distinct), np.nan)
        if times is not None:
            exact = (_in_units(times, self.unit, self.categories) - self.origin) / self.step
        off = ~(np.abs(exact - np.round(exact)) < 0.02)
        if off.any():
            raise InputError(
                f"The times {listing(distinct[off])} are not a whole number of steps of "
                f"{self} from the first period. Number the periods instead."
            )
        return np.round(exact).astype(np.intp)[codes]

    def __str__(self) -> str:
        if self.unit not in ("month", "day", "period"):
            return f"{self.step:g}"
        plural = "" if self.step == 1 else "s"
        return f"{self.step:g} {self.unit}{plural}"


def _as_times(values: pd.Index) -> pd.Index | None:
    """Numbers, dates or periods; None for words."""
    if values.dtype.kind in "iu":
        return values
    values = values.astype(object)
    kind = types.infer_dtype(values)
    if kind in ("date", "datetime", "datetime64"):
        return pd.DatetimeIndex([pd.Timestamp(value).tz_localize(None) for value in values])
    if kind == "period":
        return pd.PeriodIndex(values)
    numbers = pd.to_numeric(values, errors="coerce")
    if np.isfinite(numbers.astype(float)).all():
        return numbers
    texts = [str(value).strip() for value in values]
    if not all(_ISO_PERIOD.fullmatch(text) for text in texts):
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return pd.DatetimeIndex([pd.Period(text).start_time for text in texts])
    except ValueError:
        return None


def _natural_unit(times: pd.Index) -> str:
    if isinstance(times, pd.PeriodIndex):
        return "period"
    if not isinstance(times, pd.DatetimeIndex):
        return ""
    gaps = np.diff(np.sort(_in_units(times, "day", None)))
    four_weekly = (gaps % 7 == 0).all() and times.day.nunique() > 1 and gaps.min() <= 28
    one_a_month = len(np.unique(_in_units(times, "month", None))) == len(times) and gaps.min() >= 28
    return "month" if one_a_month and not four_weekly else "day"


def _in_units(times: pd.Index, unit: str, categories: pd.Index | None) -> Array:
    """Times as numbers in the unit; NaN where they are of another kind."""
    if categories is not None:
        places = categories.get_indexer(times)
        return np.where(places >= 0, places, np.nan)
    if isinstance(times, pd.DatetimeIndex) and unit == "month":
        return np.asarray(times.year * 12 + times.month, dtype=float)
    if isinstance(times, pd.DatetimeIndex) and unit == "day":
        return np.asarray((times - pd.Timestamp(0)) / pd.Timedelta(days=1), dtype=float)
    if isinstance(times, pd.PeriodIndex) and unit == "period":
        return times.asi8.astype(float)
    if types.is_numeric_dtype(times) and unit == "":
        return times.to_numpy(dtype=float)
    return np.full(len(times), np.nan)


def _common_step(gaps: Array) -> float:
    if (gaps == np.round(gaps)).all():
        return float(math.gcd(*map(int, gaps)))
    # Decimal years such as 2020.083 are rounded, so their gaps are only nearly multiples.
    ratios = gaps / gaps.min()
    if np.abs(ratios - np.round(ratios)).max() < 0.05:
        return float(gaps.sum() / np.round(ratios).sum())
    parts = math.lcm(*(Fraction(r).limit_denominator(_STEPS_PER_UNIT).denominator for r in ratios))
    return float(gaps.min() / min(parts, 10**6))
