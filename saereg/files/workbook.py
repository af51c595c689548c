"""The rows of one sheet of an Excel workbook."""

from __future__ import annotations

import itertools
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from saereg.exceptions import DataWarning, InputError, listing, nearest, optional_module, warn
from saereg.files.cells import Cell, Row, filled
from saereg.files.checks import parsing

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

# Such as 00000, or 00\-000 for a postcode.
_PADDED = re.compile(r"0(?:(?:\\?[- ])?0)+")
_SAMPLE_ROWS = 100
_LAST_ROW = 1_048_576


def sheet_rows(file: Path, sheet: str | None) -> list[Row]:
    """The cells from the first row and column on, with formulas at their saved values."""
    with _workbook(file, values=True) as book:
        if sheet is None:
            page = _first_table_sheet(book, file.name)
        else:
            page = _named_sheet(book, str(sheet), file.name)
        rows = []
        blanks = set()
        for cells in _cell_rows(page):
            rows.append([_value(cell) for cell in cells])
            # A cell that is stored without a value is either just styled or never computed.
            blanks |= {
                (cell.row, cell.column)
                for cell in cells
                if cell.value is None and cell.data_type == "n" and hasattr(cell, "row")
            }
    if blanks:
        _check_formulas(file, page.title, blanks)
    return rows


@contextmanager
def _workbook(file: Path, values: bool) -> Iterator[Workbook]:
    openpyxl = optional_module("openpyxl", "io", "Reading an Excel workbook")
    remedy = " as .xlsx, or unpack it if it is a zip archive"
    # Given a name in place of a stream, openpyxl would insist on its suffix.
    with file.open("rb") as stream, parsing(file.name, "Excel", remedy), warnings.catch_warnings():
        # These concern styles and extensions that would be lost on saving.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        book = openpyxl.load_workbook(stream, read_only=True, data_only=values, keep_links=False)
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
        return value.replace("_x000D_", "").replace("\u200b", "").strip()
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


def _check_formulas(file: Path, title: str, blanks: set[tuple[int, int]]) -> None:
    with _workbook(file, values=False) as book:
        uncomputed = [
            cell.coordinate
            for cells in _cell_rows(book[title], max(blanks)[0])
            for cell in cells
            if cell.data_type == "f" and (cell.row, cell.column) in blanks
        ]
    if uncomputed:
        warn(
            f"{file.name} has formulas that were never computed ({listing(uncomputed, 3)}), and "
            "these cells are missing. Open the file in a spreadsheet program and save it.",
            DataWarning,
        )
