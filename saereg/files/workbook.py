"""The rows of one sheet of an Excel workbook."""

from __future__ import annotations

import io
import itertools
import re
import sys
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, cast

from saereg.exceptions import DataWarning, InputError, listing, nearest, optional_module, warn
from saereg.files.cells import Cell, Row, filled
from saereg.files.checks import parsing

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

# Such as 00000, or 00\-000 for a postcode.
_PADDED = re.compile(r"0(?:(?:\\?[- ])?0)+")
# openpyxl leaves these in: an escaped underscore, and a carriage return.
_ESCAPES = re.compile("_x005F(_)|_x000D_")
_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")
_COMPUTE_ON_OPENING = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_PARSER_FILTER = ("ignore", None, UserWarning, re.compile(r"openpyxl\."), 0)
_SAMPLE_ROWS = 100
_LAST_ROW = 1_048_576


def sheet_rows(file: Path, sheet: str | None) -> list[Row]:
    """The cells from the first row and column on, with formulas at their saved values."""
    with _workbook(file) as book:
        if sheet is None:
            page = _first_table_sheet(book, file.name)
        else:
            page = _named_sheet(book, str(sheet), file.name)
        rows = [[_value(cell) for cell in cells] for cells in _cell_rows(page)]
        uncomputed = _uncomputed(file, page)
    for row, column in uncomputed.values():
        if row <= len(rows) and column <= len(rows[row - 1]):
            rows[row - 1][column - 1] = ""
    if uncomputed:
        warn(
            f"{file.name} has formulas that were never computed ({listing(uncomputed, 3)}), and "
            "these cells are missing. Open the file in a spreadsheet program, recalculate it and "
            "save it.",
            DataWarning,
        )
    return rows


@contextmanager
def _quiet_parser() -> Iterator[None]:
    """Hide openpyxl's warnings, which concern styles and extensions that saving would lose.

    `warnings.catch_warnings` restores all filters as it found them, which undoes or revives
    those of other threads. This adds one filter and takes the same one away.
    """
    filters = cast("list[object]", warnings.filters)
    filters.insert(0, _PARSER_FILTER)
    try:
        yield
    finally:
        with suppress(ValueError):  # The filters were reset meanwhile.
            filters.remove(_PARSER_FILTER)


@contextmanager
def _workbook(file: Path) -> Iterator[Workbook]:
    openpyxl = optional_module("openpyxl", "io", "Reading an Excel workbook")
    remedy = " as .xlsx"
    # Given a name in place of a stream, openpyxl would insist on its suffix.
    with file.open("rb") as stream, parsing(file.name, "Excel", remedy), _quiet_parser():
        book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield book


def _cell_rows(
    page: ReadOnlyWorksheet, most: int = _LAST_ROW
) -> Iterator[tuple[ReadOnlyCell, ...]]:
    # Some programs record a wrong size, and openpyxl would cut the sheet to it.
    page.reset_dimensions()
    return itertools.islice(page.iter_rows(), most)


def _named_sheet(book: Workbook, name: str, source: str) -> ReadOnlyWorksheet:
    pages = {page.title: page for page in book.worksheets}
    if name not in pages:
        raise InputError(f"{source} has no sheet named {name!r}. {nearest(name, pages)}")
    return pages[name]


def _first_table_sheet(book: Workbook, source: str) -> ReadOnlyWorksheet:
    """The first visible sheet that is more than a column of notes."""
    pages = [page for page in book.worksheets if page.sheet_state == "visible"] or book.worksheets
    widths = {
        page: [
            len(filled([_value(cell) for cell in row])) for row in _cell_rows(page, _SAMPLE_ROWS)
        ]
        for page in pages
    }
    tables = [page for page in pages if sum(width > 1 for width in widths[page]) > 1]
    chosen, *others = tables or [page for page in pages if any(widths[page])] or pages[:1]
    if others:
        warn(
            f"Sheet {chosen.title!r} of {source} was read, but it also has "
            f"{listing([page.title for page in others])}. Choose one with sheet=.",
            DataWarning,
        )
    return chosen


def _value(cell: ReadOnlyCell) -> Cell:
    value = cell.value
    if value is None or cell.data_type == "e":
        return ""
    if isinstance(value, str):
        return _ESCAPES.sub(r"\1", value).replace("\u200b", "").strip()
    if type(value) in (int, float):
        if abs(value) > sys.float_info.max:
            return str(value)
        layout = cell.number_format or ""
        if value >= 0 and value == int(value) and _PADDED.fullmatch(layout):
            return _padded(int(value), layout.replace("\\", ""))
    return value


def _padded(value: int, layout: str) -> str:
    digits = str(value).zfill(layout.count("0"))
    if len(digits) > layout.count("0"):
        return digits
    return layout.replace("0", "{}").format(*digits)


def _uncomputed(file: Path, page: ReadOnlyWorksheet) -> dict[str, tuple[int, int]]:
    """The row and column of each formula without a saved value, by its address.

    This reads the XML, because openpyxl gives None both for no value and for an empty text.
    """
    from openpyxl.utils import coordinate_to_tuple
    from openpyxl.xml.functions import iterparse

    with page._get_source() as stream:
        content = stream.read()
    if not _FORMULA.search(content):
        return {}
    saved: dict[str, str | None] = {}
    for _, element in iterparse(io.BytesIO(content)):
        if element.tag.endswith("}row"):
            for cell in element:
                if cell.find("{*}f") is not None and cell.get("r"):
                    value = cell.findtext("{*}v", cell.findtext("{*}is"))
                    is_text = cell.get("t") in ("str", "inlineStr")
                    saved[cell.get("r")] = value if is_text else value or None
            element.clear()
    # XlsxWriter and writexl save 0 for every formula, and ask for it to be computed on opening.
    stand_ins = set(saved.values()) == {"0"} and _computes_on_opening(file)
    return {
        at: coordinate_to_tuple(at) for at, value in saved.items() if value is None or stand_ins
    }


def _computes_on_opening(file: Path) -> bool:
    with zipfile.ZipFile(file) as archive:
        parts = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        return any(_COMPUTE_ON_OPENING.search(archive.read(name)) for name in parts)
