"""Stata, SPSS and Parquet files, whose columns come with their types."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from saereg.exceptions import DataWarning, InputError, listing, optional_module, warn
from saereg.files.cells import as_text
from saereg.files.columns import EXACT, check_names
from saereg.files.failures import parsing
from saereg.files.isolated import read_sav

# Display formats with leading zeros: Stata's %05.0f and SPSS's N5.
_PADDED = re.compile(r"%0(\d\d?)\.0f|N(\d\d?)(?:\.0)?")
_WHOLE_OR_MISSING = re.compile(r"0|-?[1-9]\d{0,14}|__HIVE_DEFAULT_PARTITION__")


def read_parquet(file: Path, text: list[str]) -> pd.DataFrame:
    """A Parquet file or folder. A named index that pandas stored becomes a column."""
    parquet = optional_module("pyarrow.parquet", "io", "Reading a Parquet file")
    with parsing(file.name, "Parquet"):
        if file.is_dir():
            table = parquet.read_table(file.resolve(), partitioning=partitions(file))
        else:
            with file.open("rb") as stream:
                table = parquet.ParquetFile(stream).read()
        table.validate(full=True)
        frame = table.to_pandas()
        named = [name for name in frame.index.names if name is not None and name not in frame]
        frame = (frame.reset_index(named) if named else frame).reset_index(drop=True)
    _check(frame, text, file.name)
    for name in text:
        frame[name] = _texts(frame[name])
    return frame


def partitions(folder: Path) -> Any:
    """Folders like `area=01`. Left to itself, Arrow would read that code as 1."""
    arrow = optional_module("pyarrow", "io", "Reading a Parquet file")
    dataset = optional_module("pyarrow.dataset", "io", "Reading a Parquet file")
    whole: dict[str, bool] = {}
    for part in sorted(path for path in folder.rglob("*=*") if path.is_dir()):
        key, value = part.name.split("=", 1)
        whole[key] = whole.get(key, True) and bool(_WHOLE_OR_MISSING.fullmatch(value))
    fields = [(key, arrow.int64() if flag else arrow.string()) for key, flag in whole.items()]
    return dataset.partitioning(arrow.schema(fields), flavor="hive") if fields else None


def read_labelled(
    file: Path, kind: str, text: list[str], encoding: str | None, labels: bool
) -> pd.DataFrame:
    """A Stata or SPSS file. Stata's .a to .z and SPSS's user-missing values are missing."""
    readstat = optional_module("pyreadstat", "io", f"Reading a {kind} file")
    reader = readstat.read_dta if kind == "Stata" else read_sav
    with parsing(file.name, kind, ", or give its encoding="):
        if kind == "Stata":
            _check_row_count(file)
        frame, meta = reader(str(file), encoding=encoding, dates_as_pandas_datetime=True)
    _check(frame, text, file.name)
    columns = {}
    for name in frame.columns:
        column = _plain(frame[name])
        padded = _PADDED.fullmatch(meta.original_variable_types.get(name) or "")
        names = meta.variable_value_labels.get(name) if labels else None
        if padded and _is_whole(column.dropna()) and (column.dropna() >= 0).all():
            column = _texts(column, int(padded[1] or padded[2]))
        elif name in text:
            column = _texts(column)
        elif names:
            column = _labelled(column, names, file.name)
        columns[name] = column
    return pd.DataFrame(columns)


def _check_row_count(file: Path) -> None:
    """The parser sets memory aside for as many rows as a Stata file claims, however small it is."""
    with file.open("rb") as stream:
        start = stream.read(128)
    if tagged := re.search(rb"<byteorder>(.)SF.*?</K><N>(.{4}|.{8})</N>", start, re.DOTALL):
        count, big_endian = tagged[2], tagged[1] == b"M"
    else:  # Before Stata 13, the header had fixed positions.
        count, big_endian = start[6:10], start[1:2] == b"\x01"
    if int.from_bytes(count, "big" if big_endian else "little") > file.stat().st_size:
        raise ValueError("its header is invalid or claims more rows than it can hold")


def _check(frame: pd.DataFrame, text: list[str], source: str) -> None:
    if frame.empty:
        raise InputError(f"{source} has no rows of data.")
    if frame.columns.has_duplicates:
        repeats = listing(frame.columns[frame.columns.duplicated()])
        raise InputError(f"{source} has several columns named {repeats}. Rename them.")
    check_names(text, list(frame.columns), source)


def _is_whole(column: pd.Series) -> bool:
    if column.dtype.kind not in "if":
        return False
    values = column.to_numpy(dtype=float)
    return bool((np.abs(values) < EXACT).all() and (values == np.round(values)).all())


def _plain(column: pd.Series) -> pd.Series:
    """SPSS keeps every number as a float, and both programs keep missing text as ""."""
    if column.dtype.kind == "O":
        # Stata's integers arrive as objects when some are missing.
        cells = [cell.strip() or np.nan if isinstance(cell, str) else cell for cell in column]
        column = pd.Series([np.nan if cell is None else cell for cell in cells], name=column.name)
    return column.astype(np.int64) if _is_whole(column) else column


def _texts(column: pd.Series, width: int = 0) -> pd.Series:
    cells = zip(column.tolist(), column.isna().tolist(), strict=True)
    return pd.Series([np.nan if gap else as_text(cell).zfill(width) for cell, gap in cells])


def _labelled(column: pd.Series, names: dict[Any, str], source: str) -> pd.Series:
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
