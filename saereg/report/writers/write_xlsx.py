"""The table of estimates and the reports on a fit as an Excel workbook."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from saereg.report.tables.cells import exact_name, format_table, label_headers
from saereg.report.tables.published import blocks, column_decimals
from saereg.report.tables.summary import Summary

if TYPE_CHECKING:
    from openpyxl.cell import Cell
    from openpyxl.worksheet._write_only import WriteOnlyWorksheet as Sheet

MOST_ROWS = 1_048_575  # Excel's limit, less the header
# XML cannot hold these characters.
_ILLEGAL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# Excel reads _x0041_ as "A", unless its first underscore is itself written that way.
_ESCAPE_START = re.compile("_(?=x[0-9A-Fa-f]{4}_)")
_SCIENTIFIC = "0.000E+00"
_WIDEST = 60


def write_xlsx(path: Path, table: pd.DataFrame, reports: Mapping[str, Summary]) -> None:
    """Write a sheet with `table`, and one for each report. Numbers are formatted, not rounded."""
    from openpyxl import Workbook

    # Rows are streamed to disk, so that a large table needs little memory.
    book = Workbook(write_only=True)
    book.properties.creator = "saereg"
    with path.open("wb") as file:
        _estimates_sheet(book.create_sheet("Estimates"), table)
        for title, report in reports.items():
            sheet = book.create_sheet(title)
            sheet.sheet_view.showGridLines = False
            _set_widths(sheet, _report_widths(report))
            for row in _report_rows(sheet, report):
                sheet.append(row)
        book.save(file)


def _estimates_sheet(sheet: Sheet, table: pd.DataFrame) -> None:
    from openpyxl.utils import get_column_letter

    index = table.index
    headers = [*label_headers(index), *table.columns]
    lengths = [max(map(len, level)) for level in _labels(table)]
    lengths += map(max, zip(*map(_number_lengths, blocks(table)), strict=True))
    # The filter button takes room in the header.
    _set_widths(sheet, [max(n + 2, len(h) + 5) for n, h in zip(lengths, headers, strict=True)])
    sheet.freeze_panes = f"{get_column_letter(index.nlevels + 1)}2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(headers))}{len(table) + 1}"
    sheet.print_title_rows = "1:1"

    sheet.append([_header(sheet, name, "left") for name in headers])
    for block in blocks(table):
        formats = {name: _number_format(count) for name, count in column_decimals(block).items()}
        formats["cv"] = "0.0%"
        codes = ["General"] * index.nlevels + [formats.get(name, "General") for name in block]
        for row in zip(*_labels(block), *(block[name].tolist() for name in block), strict=True):
            sheet.append(
                [_cell(sheet, value, code) for value, code in zip(row, codes, strict=True)]
            )


def _labels(table: pd.DataFrame) -> list[list[str]]:
    index = table.index
    return [list(map(exact_name, index.get_level_values(at))) for at in range(index.nlevels)]


def _number_lengths(table: pd.DataFrame) -> list[int]:
    decimals = dict.fromkeys(table, 3) | column_decimals(table)
    return [
        10 if count is None else len(f"-{table[name].abs().max():,.{count}f}")
        for name, count in decimals.items()
    ]


def _report_rows(sheet: Sheet, report: Summary) -> Iterator[list[Cell | bool | None]]:
    yield [_heading(sheet, report.title, 14)]
    if report.call:
        yield [_cell(sheet, report.call)]
    for section in report.sections:
        yield []
        if section.title:
            yield [_heading(sheet, section.title, 12)]
        if section.table is not None:
            yield from _table_rows(sheet, section.table)
        for label, value in section.facts.items():
            yield [_cell(sheet, str(label)), _cell(sheet, str(value))]
    if report.notes:
        yield []
        yield [_heading(sheet, "Notes", 12)]
        yield from ([_cell(sheet, note)] for note in report.notes)


def _table_rows(sheet: Sheet, table: pd.DataFrame) -> Iterator[list[Cell | bool | None]]:
    """Yield true numbers, each formatted to look as it does in the printed report."""
    columns = format_table(table)
    yield [_header(sheet, c.header, "right" if c.numeric else "left") for c in columns]
    labels = [column.cells for column in columns[: len(columns) - table.shape[1]]]
    values = [*labels, *(column.tolist() for _, column in table.items())]
    for at in range(len(table)):
        yield [
            _cell(sheet, own[at], _format_like(column.cells[at]))
            for own, column in zip(values, columns, strict=True)
        ]


def _report_widths(report: Summary) -> list[int]:
    lengths = {0: 12}
    for section in report.sections:
        lengths[0] = max([lengths[0], *(len(str(label)) for label in section.facts)])
        for at, column in enumerate([] if section.table is None else format_table(section.table)):
            lengths[at] = max(lengths.get(at, 10), *map(len, [column.header, *column.cells]))
    return [length + 4 for length in lengths.values()]


def _number_format(decimals: int | None) -> str:
    return _SCIENTIFIC if decimals is None else f"#,##0.{'0' * decimals}".rstrip(".")


def _format_like(text: str) -> str:
    return _number_format(None if "e" in text else len(text.strip().partition(".")[2]))


def _cell(sheet: Sheet, value: object, number_format: str = "General") -> Cell | bool | None:
    from openpyxl.cell import WriteOnlyCell

    if isinstance(value, bool):
        return value
    if isinstance(value, Real) and math.isfinite(value):
        cell = WriteOnlyCell(sheet, int(value) if isinstance(value, Integral) else float(value))
        cell.number_format = number_format
        return cell
    if pd.isna(value) is True:
        return None
    return _text(sheet, exact_name(value))


def _text(sheet: Sheet, text: str) -> Cell:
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


def _heading(sheet: Sheet, text: str, size: int) -> Cell:
    from openpyxl.styles import Font

    cell = _text(sheet, text)
    cell.font = Font(name="Calibri", size=size, bold=True)
    return cell


def _header(sheet: Sheet, text: str, side: str) -> Cell:
    from openpyxl.styles import Alignment, PatternFill

    cell = _heading(sheet, text, 11)
    cell.fill = PatternFill("solid", fgColor="FFDDE8F0")
    cell.alignment = Alignment(horizontal=side)
    return cell


def _set_widths(sheet: Sheet, widths: list[int]) -> None:
    from openpyxl.utils import get_column_letter

    for number, width in enumerate(widths, start=1):
        sheet.column_dimensions[get_column_letter(number)].width = min(width, _WIDEST)
