"""Numbers that arrive as text: converted where they have one reading, refused otherwise."""

import re
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from saereg._arrays import Array
from saereg.exceptions import DataWarning, InputError, listing, warn

MISSING_MARKS = frozenset(
    {"", ".", "..", "...", "-", "–", "—", ":", "na", "n/a", "#n/a", "n.a.", "nan", "null", "<na>"}
)
_LOOKS_NUMERIC = re.compile(r"[$€£]?\s?[-+−]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?\s?[%$€£]?|-?[iI]nf")
_WITH_UNIT = re.compile(r"[-+−]?\d[\d.,]*\s?([^\W\d_]+[²³2]?|°\w?|‰)")
_LEADING_ZERO = re.compile(r"0\d+")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    point = re.escape(decimal)
    digits = rf"(\d+|[1-9]\d{{0,2}}([{thousands}'’\s]\d{{3}})+)"
    return re.compile(rf"[-+−]?({digits}({point}\d*)?|{point}\d+)([eE][-+]?\d+)?|-?[iI]nf")


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


def read_number(text: str, decimal: str) -> float | None:
    """The value of a text under one decimal mark, or None if it is no number under it."""
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    thousands = "," if decimal == "." else "."
    bare = re.sub(rf"[{thousands}'’\s]", "", text)
    return float(bare.replace(",", ".").replace("−", "-"))


def numbers_from_text(column: pd.Series, what: str) -> Array | None:
    """Floats for a column of numbers held as objects or text; None for a column of words."""
    try:
        codes, distinct = pd.factorize(column)
    except TypeError:
        raise InputError(f"{what} holds lists or other compound values.") from None
    values = np.full(len(distinct) + 1, np.nan)  # The last entry serves missing cells.
    texts: dict[int, str] = {}
    for position, item in enumerate(distinct.tolist()):
        if isinstance(item, Real | Decimal | np.bool_):
            values[position] = float(item)
        elif not isinstance(item, str):
            return None
        elif item.strip().lower() not in MISSING_MARKS:
            texts[position] = item.strip()

    words = [text for text in texts.values() if not _LOOKS_NUMERIC.fullmatch(text)]
    n_numeric = len(texts) - len(words) + int((~np.isnan(values)).sum())
    units = {match and match[1] for match in map(_WITH_UNIT.fullmatch, words)}
    if len(words) > 1 and len(units) == 1 and None not in units:
        raise InputError(
            f"{what} holds numbers with a unit ({listing(words, 3)}). Convert it to numbers; if "
            "the column holds categories, write factor(...) in the formula."
        )
    if len(words) > n_numeric:
        return None
    if words:
        raise InputError(
            f"{what} mixes numbers with text: {listing(words)}. Correct these values or set "
            "them to missing; if the column holds categories, write factor(...) in the formula."
        )
    if texts:
        values[list(texts)] = _single_reading(list(texts.values()), what)
        warn(
            f"{what} holds numbers as text ({listing(list(texts.values()), 3)}), and was "
            "converted. If they are categories, write factor(...) in the formula.",
            DataWarning,
        )
    return values[codes]


def _single_reading(texts: list[str], what: str) -> list[float | None]:
    codes = [text for text in texts if _LEADING_ZERO.fullmatch(text)]
    if codes:
        raise InputError(
            f"{what} holds text with leading zeros ({listing(codes, 3)}), which may be codes or "
            "numbers. Write factor(...) in the formula for codes, or convert it to numbers."
        )
    shares = [text for text in texts if text.endswith("%")]
    if shares:
        raise InputError(
            f"{what} holds percentages as text ({listing(shares, 3)}), and 12% may mean 12 or "
            "0.12. Convert the column to numbers on the scale you mean."
        )
    point = [read_number(text, ".") for text in texts]
    comma = [read_number(text, ",") for text in texts]
    if None not in point and (None in comma or not any("," in text for text in texts)):
        return point
    if None not in comma and None in point:
        return comma
    unclear = [text for text in texts if not text.isdigit()]
    raise InputError(
        f"{what} holds numbers as text whose marks are unclear ({listing(unclear, 3)}). Convert "
        "the column to numbers, or read the file with its decimal mark given."
    )
