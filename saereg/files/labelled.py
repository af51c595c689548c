"""Stata and SPSS files, whose columns come with types, formats and value labels."""

import pickle
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from saereg.exceptions import DataWarning, listing, optional_module, warn
from saereg.files.checks import check_frame, parsing
from saereg.files.columns import EXACT, text_column

# Display formats with leading zeros: Stata's %05.0f and SPSS's N5.
_PADDED = re.compile(r"%0(\d\d?)\.0f|N(\d\d?)(?:\.0)?")
_SAV_PROGRAM = """
import pickle, sys
sys.path[:], path, options = pickle.load(sys.stdin.buffer)
import pyreadstat
try:
    result = pyreadstat.read_sav(path, **options)
except Exception as error:
    result = str(error) or type(error).__name__
pickle.dump(result, sys.stdout.buffer)
"""


def read_labelled(
    file: Path, kind: str, text: list[str], encoding: str | None, labels: bool
) -> pd.DataFrame:
    """A Stata or SPSS file. Stata's .a to .z and SPSS's user-missing values are missing."""
    readstat = optional_module("pyreadstat", "io", f"Reading a {kind} file")
    reader = readstat.read_dta if kind == "Stata" else _read_sav_isolated
    with parsing(file.name, kind, ", or give its encoding="):
        if kind == "Stata":
            _check_row_count(file)
        frame, meta = reader(str(file), encoding=encoding, dates_as_pandas_datetime=True)
    check_frame(frame, text, file.name)
    columns = {}
    for name in frame.columns:
        column = _with_natural_type(frame[name])
        padded = _PADDED.fullmatch(meta.original_variable_types.get(name) or "")
        names = meta.variable_value_labels.get(name) if labels else None
        if padded and _is_whole(column.dropna()) and (column.dropna() >= 0).all():
            column = text_column(column, int(padded[1] or padded[2]))
        elif name in text:
            column = text_column(column)
        elif names:
            column = _labelled(column, names, file.name)
        columns[name] = column
    return pd.DataFrame(columns)


def _read_sav_isolated(path: str | Path, **options: object) -> tuple[pd.DataFrame, Any]:
    """As `pyreadstat.read_sav`, but any failure is a `RuntimeError`.

    It runs in a process of its own: one wrong byte can crash the C parser, which would take the
    user's interpreter with it.
    """
    # -I keeps modules in the working folder from shadowing the standard library.
    done = subprocess.run(
        [sys.executable, "-I", "-c", _SAV_PROGRAM],
        input=pickle.dumps((sys.path, str(path), options)),
        capture_output=True,
        check=False,
    )
    if done.returncode:
        lines = done.stderr.decode(errors="replace").strip().splitlines()
        raise RuntimeError(lines[-1] if lines else "the parser crashed")
    result = pickle.loads(done.stdout)
    if isinstance(result, str):
        raise RuntimeError(result)
    return result


def _check_row_count(file: Path) -> None:
    """The parser sets memory aside for as many rows as a Stata file claims, however small it is."""
    with file.open("rb") as stream:
        start = stream.read(128)
    tagged = re.search(rb"<byteorder>(.)SF.*?</K><N>(.{4}|.{8})</N>", start, re.DOTALL)
    if tagged:
        count = tagged[2]
        big_endian = tagged[1] == b"M"
    else:  # Before Stata 13, the header had fixed positions.
        count = start[6:10]
        big_endian = start[1:2] == b"\x01"
    if int.from_bytes(count, "big" if big_endian else "little") > file.stat().st_size:
        raise ValueError("its header is invalid or claims more rows than it can hold")


def _is_whole(column: pd.Series) -> bool:
    if column.dtype.kind not in "if":
        return False
    values = column.to_numpy(dtype=float)
    return bool((np.abs(values) < EXACT).all() and (values == np.round(values)).all())


def _with_natural_type(column: pd.Series) -> pd.Series:
    """SPSS keeps every number as a float, and both programs keep missing text as ""."""
    if column.dtype.kind == "O":
        # Stata's integers arrive as objects when some are missing.
        cells = [(cell.strip() or np.nan) if isinstance(cell, str) else cell for cell in column]
        column = pd.Series([np.nan if cell is None else cell for cell in cells], name=column.name)
    return column.astype(np.int64) if _is_whole(column) else column


def _labelled(column: pd.Series, names: dict[float | str, str], source: str) -> pd.Series:
    """The labels, in the order of their codes. A measure with a few labels stays numeric."""
    codes = column.dropna().drop_duplicates().sort_values().tolist()
    if not codes or not all(names.get(code) for code in codes):
        return column
    categories = pd.Index([names[code] for code in codes])
    if categories.has_duplicates:
        warn(
            f"Column {column.name!r} of {source} keeps its codes, because several share a label "
            f"({listing(categories[categories.duplicated()].unique(), 3)}). labels=False keeps "
            "the codes of all columns.",
            DataWarning,
        )
        return column
    return pd.Series(pd.Categorical.from_codes(pd.Index(codes).get_indexer(column), categories))
