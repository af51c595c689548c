"""The cells and the page setup that the sheets of a workbook share."""

from __future__ import annotations

import math
import re
from functools import cache
from numbers import Integral, Real
from typing import TYPE_CHECKING

import pandas as pd

from saereg.report.tables.cells import exact_name

if TYPE_CHECKING:
    from openpyxl.cell import Cell
    from openpyxl.styles import Alignment
    from openpyxl.worksheet._write_only import WriteOnlyWorksheet as Sheet

WIDEST = 60
LINE_HEIGHT = 15  # points
# XML cannot hold these characters.
_ILLEGAL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# Excel reads _x0041_ as "A", unless its first underscore is itself written that way.
_ESCAPE_START = re.compile("_(?=x[0-9A-Fa-f]{4}_)")


def number_format(decimals: int | None) -> str:
    return "0.000E+00" if decimals is None else f"#,##0.{'0' * decimals}".rstrip(".")


def value_cell(sheet: Sheet, value: object, code: str = "General") -> Cell | None:
    """A number in the format `code`, a truth value or text; None for a missing value."""
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, bool):
        # Left to themselves, Excel centres a truth value and LibreOffice may show it as 1 or 0.
        cell = WriteOnlyCell(sheet, value)
        cell.number_format = '"TRUE";"TRUE";"FALSE"'
        return aligned(cell, "right")
    if isinstance(value, Real) and math.isfinite(value):
        cell = WriteOnlyCell(sheet, int(value) if isinstance(value, Integral) else float(value))
        cell.number_format = code
        return cell
    if pd.isna(value) is True:
        return None
    cell = text_cell(sheet, exact_name(value))
    if isinstance(value, Real):
        return aligned(cell, "right")
    return aligned(cell, "left", wrap=True) if len(exact_name(value)) > WIDEST - 4 else cell


def text_cell(sheet: Sheet, text: str) -> Cell:
    from openpyxl.cell import WriteOnlyCell

    text = _ESCAPE_START.sub("_x005F_", text)
    cell = WriteOnlyCell(sheet, _ILLEGAL.sub("\N{REPLACEMENT CHARACTER}", text) or None)
    if not text:
        return cell
    # openpyxl takes "=1+1" for a formula and "#N/A" for an error. The prefix keeps the cell
    # text when someone edits it.
    cell.data_type = "s"
    cell.quotePrefix = True
    return cell


def heading_cell(sheet: Sheet, text: str, size: int) -> Cell:
    from openpyxl.styles import Font

    cell = text_cell(sheet, text)
    cell.font = Font(name="Calibri", size=size, bold=True)
    return cell


def header_cell(sheet: Sheet, text: str, side: str) -> Cell:
    from openpyxl.styles import PatternFill

    cell = heading_cell(sheet, text, 11)
    cell.fill = PatternFill("solid", fgColor="FFDDE8F0")
    return aligned(cell, side, wrap=True)


def aligned(cell: Cell, side: str, wrap: bool = False) -> Cell:
    cell.alignment = _alignment(side, wrap)
    return cell


@cache
def _alignment(side: str, wrap: bool) -> Alignment:
    from openpyxl.styles import Alignment

    return Alignment(horizontal=side, vertical="top" if wrap else None, wrap_text=wrap)


def set_up(sheet: Sheet, widths: list[int], orientation: str = "portrait") -> None:
    """Set the columns' widths, and print one page wide with the first row on every page."""
    from openpyxl.utils import get_column_letter
    from openpyxl.worksheet.properties import PageSetupProperties

    for number, width in enumerate(widths, start=1):
        sheet.column_dimensions[get_column_letter(number)].width = width
    sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
    sheet.page_setup.fitToWidth = 1
    sheet.page_setup.fitToHeight = 0  # As many pages as it takes.
    sheet.page_setup.orientation = orientation
    sheet.print_title_rows = "1:1"
    sheet.oddFooter.center.text = "&A, page &P of &N"
