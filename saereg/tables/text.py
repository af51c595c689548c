"""Numbers that arrive as text: converted where they have one reading, refused otherwise."""

import re
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from saereg._arrays import Array
from saereg.exceptions import DataWarning, InputError, listing, warn
from saereg.tables.marks import annotations, has_unit, is_mark, is_symbol

MISSING_MARKS = frozenset(
    {"", ".", "..", "...", "-", "–", "—", ":", "na", "n/a", "#n/a", "n.a.", "nan", "null", "<na>"}
)
_LOOKS_NUMERIC = re.compile(r"[$€£]?\s?[-+−]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?\s?[%$€£]?|-?[iI]nf")
_WITH_UNIT = re.compile(r"[-+−]?\d[\d.,]*\s?([^\W\d_]+[²³2]?|°\w?|‰)")
# Classes and positions, such as 1a and 2a; 5k and 3m are amounts.
_LETTERED_CODE = re.compile(r"\d{1,2}[a-fA-F]")
# A number and a short remark, such as "1.5 q", "$12k" or "4.2 (0.3)"; not the band "0.5-1.5".
_REMARKED = re.compile(
    r"[^\w\s]{0,2}\s?(\d[\d.,]*)\s?([^\d\s.,]{1,3}|\([^()]{1,12}\)|\[[^][]{1,12}\]|(±|\+/-).*)?"
)
_MOST_CLASSES = 10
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


def numbers_from_text(column: pd.Series, what: str, may_be_factor: bool = True) -> Array | None:
    """Floats for a column of numbers held as objects or text; None for a column of words.

    Messages offer `factor(...)` only if the column `may_be_factor`.
    """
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

    factor = " If it holds categories, write factor(...) in the formula." if may_be_factor else ""
    if not _are_numbers(list(texts.values()), int((~np.isnan(values)).sum()), what, factor):
        return None
    marks = [text for text in texts.values() if is_symbol(text)]
    texts = {position: text for position, text in texts.items() if not is_symbol(text)}
    if texts:
        values[list(texts)] = _single_reading(list(texts.values()), what, factor)
        warn(
            f"{what} holds numbers as text ({listing(list(texts.values()), 3)}), and was "
            f"converted.{factor}",
            DataWarning,
        )
    if marks:
        warn(
            f"{what} holds marks for no value ({listing(marks)}), which count as missing. Set them "
            "to missing to confirm that.",
            DataWarning,
        )
    return values[codes]


def _are_numbers(texts: list[str], n_numbers: int, what: str, factor: str) -> bool:
    """Whether the texts are numbers and symbols for none, or else words. A mixture is refused."""
    others = [text for text in texts if not _LOOKS_NUMERIC.fullmatch(text)]
    if not others:
        return True
    n_numeric = len(texts) - len(others) + n_numbers
    found = annotations(texts, n_numbers)
    if all(map(is_symbol, others)) and (n_numeric or found):
        return True
    words = [text for text in others if not is_mark(text)]
    units = {match and match[1] for match in map(_WITH_UNIT.fullmatch, words)}
    one_unit = len(units) == 1 and None not in units
    is_code = all(map(_LETTERED_CODE.fullmatch, words))
    if len(words) > 1 and one_unit and not is_code:
        raise InputError(
            f"{what} holds numbers with a unit or a flag ({listing(words, 3)}). Convert it to "
            f"numbers{', as saereg.read does' if found else ''}.{factor}"
        )
    if found is not None:
        raise InputError(
            f"{what} mixes numbers with marks or flags: {listing(others)}. Correct these values or "
            f"set them to missing, or read the file with saereg.read, which does so.{factor}"
        )
    if len(others) <= n_numeric:
        raise InputError(
            f"{what} mixes numbers with text: {listing(others)}. Correct these values or set them "
            f"to missing; saereg.read takes marks for no value in na=.{factor}"
        )
    if factor and _are_measurements(words, n_numeric):
        warn(
            f"{what} looks like numbers with flags or units ({listing(words, 3)}), but counts as "
            f"categories. Convert it to numbers.{factor}",
            DataWarning,
        )
    return False


def _are_measurements(words: list[str], n_numeric: int) -> bool:
    """Whether texts that no known convention explains are still mostly numbers."""
    if len(words) > 1 and all(map(has_unit, words)):
        return True
    numbers = [match[1] for match in map(_REMARKED.fullmatch, words) if match]
    if not numbers or 2 * (len(numbers) + n_numeric) <= len(words) + n_numeric:
        return False
    # Classes such as 1a and 10b have few and short numbers.
    is_long = any(len(number) > 2 for number in numbers)
    return is_long and len(set(numbers)) + n_numeric > _MOST_CLASSES


def _single_reading(texts: list[str], what: str, factor: str) -> list[float | None]:
    codes = [text for text in texts if _LEADING_ZERO.fullmatch(text)]
    if codes:
        raise InputError(
            f"{what} holds text with leading zeros ({listing(codes, 3)}), which may be codes or "
            f"numbers. Convert it if it holds numbers.{factor}"
        )
    shares = [text for text in texts if text.endswith("%")]
    if shares:
        raise InputError(
            f"{what} holds percentages as text ({listing(shares, 3)}), and 12% may mean 12 or "
            "0.12. Convert the column to numbers on the scale you mean."
        )
    amounts = [text for text in texts if re.search("[$€£]", text)]
    if amounts:
        raise InputError(
            f"{what} holds amounts of money as text ({listing(amounts, 3)}). Convert the column "
            "to numbers, without the currency sign."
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
        "the column to numbers, or read the file with saereg.read and its decimal= argument."
    )
