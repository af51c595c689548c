"""A summary as a sheet of a workbook."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import pandas as pd

from saereg.report.tables.cells import P_VALUES, Column, format_table
from saereg.report.tables.summary import Summary
from saereg.report.writers.xlsx_cells import (
    LINE_HEIGHT,
    WIDEST,
    aligned,
    header_cell,
    heading_cell,
    number_format,
    set_up,
    text_cell,
    value_cell,
)

if TYPE_CHECKING:
    from openpyxl.cell import Cell
    from openpyxl.worksheet._write_only import WriteOnlyWorksheet as Sheet

_P_VALUE = '[<0.0001]"<0.0001";0.0000'
_NARROWEST_PAGE = 90  # characters
_MOST_LINES = 27  # Excel's tallest row has 409 points.


def report_sheet(sheet: Sheet, report: Summary) -> None:
    page = _Page(sheet, _widths(report))
    page.add_title(report.title)
    if report.call:
        page.add_text(report.call)
    for section in report.sections:
        page.add([])
        if section.title:
            page.add([heading_cell(sheet, section.title, 12)])
        if section.table is not None:
            for row in _table_rows(sheet, section.table):
                page.add(row)
        for label, value in section.facts.items():
            page.add_text(str(value), str(label))
    if report.notes:
        page.add([])
        page.add([heading_cell(sheet, "Notes", 12)])
        for note in report.notes:
            page.add_text(note)


class _Page:
    """Appends rows, and wraps text across the columns of the tables."""

    def __init__(self, sheet: Sheet, widths: list[int]) -> None:
        self.sheet, self.widths, self.n_rows = sheet, widths, 0
        sheet.sheet_view.showGridLines = False
        set_up(sheet, widths)

    def add(self, cells: Sequence[Cell | None]) -> None:
        self.sheet.append(cells)
        self.n_rows += 1

    def add_title(self, title: str) -> None:
        n_lines = len(textwrap.wrap(title, int(0.7 * sum(self.widths))))
        self._add_merged([heading_cell(self.sheet, title, 14)], 20 * max(n_lines, 1))

    def add_text(self, text: str, label: str | None = None) -> None:
        """Text across the page, or beside its label. What one row cannot show goes on below."""
        room = sum(self.widths if label is None else self.widths[1:])
        lines = textwrap.wrap(text, room - 2, drop_whitespace=False) or [""]
        for start in range(0, len(lines), _MOST_LINES):
            part = lines[start : start + _MOST_LINES]
            texts = ["".join(part)] if label is None else [label * (start == 0), "".join(part)]
            n_lines = max(len(part), len(textwrap.wrap(label or "", self.widths[0])))
            self._add_merged([text_cell(self.sheet, own) for own in texts], LINE_HEIGHT * n_lines)

    def _add_merged(self, cells: list[Cell], height: int) -> None:
        """The last cell reaches the right edge. Excel does not fit a row to a merged cell."""
        from openpyxl.worksheet.cell_range import CellRange

        row = self.n_rows + 1
        self.sheet.merged_cells.add(CellRange(None, len(cells), row, len(self.widths), row))
        self.sheet.row_dimensions[row].height = height
        self.add([aligned(cell, "left", wrap=True) for cell in cells])


def _table_rows(sheet: Sheet, table: pd.DataFrame) -> Iterator[list[Cell | None]]:
    """Yield true numbers, each formatted to look as it does in the printed report."""
    columns = format_table(table)
    yield [header_cell(sheet, c.header, "right" if c.numeric else "left") for c in columns]
    labels = [column.cells for column in columns[: len(columns) - table.shape[1]]]
    values = [*labels, *(column.tolist() for _, column in table.items())]
    for at in range(len(table)):
        yield [
            value_cell(sheet, own[at], _format_like(column, at))
            for own, column in zip(values, columns, strict=True)
        ]


def _format_like(column: Column, at: int) -> str:
    if column.header in P_VALUES:
        return _P_VALUE
    text = column.cells[at]
    digits, _, exponent = text.strip().partition("e")
    decimals = len(digits.partition(".")[2])
    code = f"0.{'0' * decimals}".rstrip(".") + "E+00" if exponent else number_format(decimals)
    # "_0" is a blank as wide as a digit, and "_." one as wide as the point.
    n_blanks = len(text) - len(text.rstrip())
    if n_blanks and not decimals:
        return code + "_." + "_0" * (n_blanks - 1)
    return code + "_0" * n_blanks


def _widths(report: Summary) -> list[int]:
    lengths = {0: 12, 1: 10}
    for section in report.sections:
        lengths[0] = max([lengths[0], *(len(str(label)) for label in section.facts)])
        for at, column in enumerate([] if section.table is None else format_table(section.table)):
            lengths[at] = max(lengths.get(at, 8), *map(len, [column.header, *column.cells]))
    widths = [min(length + 4, WIDEST) for length in lengths.values()]
    # An empty last column gives the text room where the tables are narrow.
    return [*widths, max(_NARROWEST_PAGE - sum(widths), 1)]
