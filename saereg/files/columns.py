"""Columns of cells turned into numbers, booleans, dates or text."""

import datetime
import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from saereg.exceptions import DataWarning, InputError, listing, nearest, warn
from saereg.files.cells import Cell, Row, as_text, is_missing, is_number
from saereg.files.marks import Readings, choose

# Whole numbers from here on lose digits as floats.
EXACT = 2**53
_CODE = re.compile(r"[0０]\d")
_WHOLE = re.compile(r"[-+]?\d{1,19}")
_LONG_CODE = re.compile(r"[0-9]{16,}")
# The two ways in which a CSV file keeps a spreadsheet from computing a cell.
_GUARD = re.compile(r"""'(?=[=+\-@\t\n])(.*)|="([^"]*)\"""", re.DOTALL)
_BOOLEANS = {"true": True, "false": False}


def frame_of(
    names: list[str],
    body: list[Row],
    text: list[str],
    decimal: str | None,
    sep: str | None,
    source: str,
) -> pd.DataFrame:
    """The frame of some rows. `sep` is None for a sheet."""
    guarded = sep is not None
    used = [
        (_unguarded(name) if guarded else name, cells)
        for name, cells in zip(names, zip(*body, strict=True), strict=True)
        if name or cells.count("") < len(cells)
    ]
    unique = _unique([name for name, _ in used], source)
    columns = {name: cells for name, (_, cells) in zip(unique, used, strict=True)}
    check_names(text, unique, source)
    readings = {
        name: found
        for name, cells in columns.items()
        if name not in text and (found := _readings(name, cells)) is not None
    }
    proven = {mark for found in readings.values() if (mark := found.proves())}
    result = {}
    for name, cells in columns.items():
        values = choose(readings[name], proven, decimal, sep, source) if name in readings else None
        if values is not None:
            result[name] = _numbers(cells, readings[name].texts, values)
        elif name in text:
            result[name] = _labels(cells, guarded, {""})
        else:
            result[name] = _other(cells, guarded)
    return pd.DataFrame(result)


def check_names(text: list[str], names: Collection[str], source: str) -> None:
    """Refuse a name in `text` that is no column."""
    for name in text:
        if name not in names:
            raise InputError(
                f"{source} has no column {name!r}, named in text. {nearest(name, names)}"
            )


def _unique(names: list[str], source: str) -> list[str]:
    taken, result, renamed = set(names), dict[str, None](), []
    for position, name in enumerate(names, 1):
        new = name
        if not name or name in result:
            stem = name or "column"
            count = 2 if name else position
            while (new := f"{stem}_{count}") in taken:
                count += 1
            taken.add(new)
            renamed += [new] if name else []
        result[new] = None
    if renamed:
        warn(f"{source} repeats column names. The repeats became {listing(renamed)}.", DataWarning)
    return list(result)


def _unguarded(text: str) -> str:
    match = _GUARD.fullmatch(text)
    return text if match is None else match[1] or match[2]


def _readings(name: str, cells: Sequence[Cell]) -> Readings | None:
    """None for a column that cannot be numbers, or that would lose something as numbers."""
    if not set(map(type, cells)) <= {str, int, float}:
        return None
    distinct = dict.fromkeys(cells)
    # This may be a file about Namibia. Where numbers are needed, it still counts as missing.
    if list(distinct) == ["NA"]:
        return None
    texts = [cell for cell in distinct if isinstance(cell, str) and not is_missing(cell)]
    if any(map(_CODE.match, texts)):
        return None
    if any(map(_LONG_CODE.fullmatch, texts)) and all(text.isdigit() for text in texts):
        return None
    return Readings.of(name, texts)


def _numbers(cells: Sequence[Cell], texts: list[str], values: list[float]) -> pd.Series:
    lookup = dict(zip(texts, values, strict=True))
    floats = np.array([lookup.get(c, np.nan) if isinstance(c, str) else c for c in cells], float)
    if not ((np.abs(floats) < EXACT).all() and (floats == np.round(floats)).all()):
        return pd.Series(floats)
    # "2.0" stays a float, and "2,000" is as whole as "2000".
    digits = (re.sub(r"[.,'’\s]", "", text).replace("−", "-") for text in texts)
    whole = all(_WHOLE.fullmatch(d) and int(d) == v for d, v in zip(digits, values, strict=True))
    zero = any(value == 0 and not text.isdigit() for text, value in lookup.items())
    return pd.Series(floats.astype(np.int64) if whole and not zero else floats)


def _other(cells: Sequence[Cell], guarded: bool) -> pd.Series:
    distinct = set(cells)
    marks = {cell for cell in distinct if is_missing(cell)}
    present = distinct - marks
    if present and all(str(cell).lower() in _BOOLEANS for cell in present):
        flags = [_BOOLEANS.get(str(cell).lower()) for cell in cells]
        if flags.count(None) == sum(cell in marks for cell in cells):
            return pd.Series(flags, dtype="boolean" if marks else bool)
    if present and all(isinstance(cell, datetime.date) for cell in present):
        return pd.Series(np.array([None if c in marks else c for c in cells], "datetime64[us]"))
    # Among words, "NA" and "-" may be labels; among codes made of digits they cannot.
    codes = bool(present) and all(map(is_number, present))
    return _labels(cells, guarded, marks if codes else {""})


def _labels(cells: Sequence[Cell], guarded: bool, missing: set[Cell]) -> pd.Series:
    convert = _unguarded if guarded else as_text
    return pd.Series([np.nan if cell in missing else convert(cell) for cell in cells])
