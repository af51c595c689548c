"""The refusals that the readers of all formats share."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import pandas as pd

from saereg.exceptions import InputError, listing, nearest

_ENCODING = re.compile(r"encoding|codec|character set|byte sequence", re.IGNORECASE)


@contextmanager
def parsing(source: str, kind: str, remedy: str = "") -> Iterator[None]:
    """Turn a parser's failure into an `InputError`. `remedy` continues "save it again"."""
    try:
        yield
    except (InputError, ImportError, PermissionError):
        raise
    # The parsers document no list of errors, and raise zip, XML, key and type errors alike.
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        if "more than 64 bits" in cause:
            raise InputError(
                f"{source} has 128-bit integers, which Arrow cannot read. Use polars.read_parquet, "
                "whose frames every model takes."
            ) from error
        if kind in ("Stata", "SPSS", "SAS") and _ENCODING.search(cause):
            remedy = ', or give its encoding, such as encoding="cp1252"'
        raise InputError(
            f"{source} cannot be read as {kind} data ({cause}). It may be damaged or in another "
            f"format: save it again{remedy}."
        ) from error


def check_frame(frame: pd.DataFrame, text: list[str], source: str) -> None:
    """Refuse a parsed frame that is empty, repeats a name, or lacks a column named in `text`."""
    if frame.empty:
        raise InputError(f"{source} has no rows of data.")
    if frame.columns.has_duplicates:
        repeats = listing(frame.columns[frame.columns.duplicated()])
        raise InputError(f"{source} has several columns named {repeats}. Rename them.")
    check_names(text, list(frame.columns), source)


def check_names(
    wanted: list[str], names: Collection[str], source: str, argument: str = "text"
) -> None:
    """Refuse a name in `argument` that is no column."""
    for name in wanted:
        if name not in names:
            raise InputError(
                f"{source} has no column {name!r}, named in {argument}. {nearest(name, names)}"
            )
