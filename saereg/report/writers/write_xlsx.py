"""The table of estimates, the reports on a fit and a legend as an Excel workbook."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from saereg.report.tables.cells import exact_name, label_headers
from saereg.report.tables.legend import ADDED, HIGH_CV, Entry
from saereg.report.tables.published import blocks, column_decimals
from saereg.report.tables.summary import Summary
from saereg.report.writers.xlsx_cells import (
    LINE_HEIGHT,
    WIDEST,
    aligned,
    header_cell,
    number_format,
    set_up,
    text_cell,
    value_cell,
)
from saereg.report.writers.xlsx_report import report_sheet

if TYPE_CHECKING:
    from openpyxl.worksheet._write_only import WriteOnlyWorksheet as Sheet

MOST_ROWS = 1_048_575  # Excel's limit, less the header


def write_xlsx(
    path: Path, table: pd.DataFrame, reports: Mapping[str, Summary], legend: Sequence[Entry]
) -> None:
    """Write a sheet each for `table`, the reports and `legend`. No number is rounded."""
    from openpyxl import Workbook

    # Rows are streamed to disk, so that a large table needs little memory.
    book = Workbook(write_only=True)
    book.properties.creator = "saereg"
    with path.open("wb") as file:
        _estimates_sheet(book.create_sheet("Estimates"), table)
        for title, report in reports.items():
            report_sheet(book.create_sheet(title), report)
        # Last, because programs may take the other sheets by position.
        _legend_sheet(book.create_sheet("Legend"), legend)
        book.save(file)


def _estimates_sheet(sheet: Sheet, table: pd.DataFrame) -> None:
    from openpyxl.utils import get_column_letter

    index = table.index
    headers = [*label_headers(index), *table.columns]
    lengths = [max(map(len, level)) for level in _labels(table)]
    lengths += map(max, zip(*map(_number_lengths, blocks(table)), strict=True))
    widths = [min(max(n, len(h)) + 3, WIDEST) for n, h in zip(lengths, headers, strict=True)]
    set_up(sheet, widths, "landscape")
    sheet.freeze_panes = f"{get_column_letter(index.nlevels + 1)}2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(headers))}{len(table) + 1}"
    _shade_high_cv(sheet, table)

    # The filter buttons sit below the headers, whose ends they would otherwise hide.
    sheet.row_dimensions[1].height = 32
    sides = ["left"] * index.nlevels + ["right"] * table.shape[1]
    sheet.append([header_cell(sheet, *pair) for pair in zip(headers, sides, strict=True)])
    for block in blocks(table):
        formats = {name: number_format(count) for name, count in _decimals(block).items()}
        formats["cv"] = "0.0%"
        codes = ["General"] * index.nlevels + [formats[name] for name in block]
        for row in zip(*_labels(block), *(block[name].tolist() for name in block), strict=True):
            sheet.append([value_cell(sheet, *pair) for pair in zip(row, codes, strict=True)])


def _shade_high_cv(sheet: Sheet, table: pd.DataFrame) -> None:
    from openpyxl.formatting.rule import FormulaRule
    from openpyxl.styles import PatternFill
    from openpyxl.utils import get_column_letter

    letters = {
        name: get_column_letter(number)
        for number, name in enumerate(table, start=table.index.nlevels + 1)
    }
    for letter in (letters["cv"], letters[HIGH_CV]):
        fill = PatternFill("solid", bgColor="FFFCE4C4")
        rule = FormulaRule(formula=[f"${letters[HIGH_CV]}2"], fill=fill)
        sheet.conditional_formatting.add(f"{letter}2:{letter}{len(table) + 1}", rule)


def _labels(table: pd.DataFrame) -> list[list[str]]:
    index = table.index
    return [list(map(exact_name, index.get_level_values(at))) for at in range(index.nlevels)]


def _decimals(table: pd.DataFrame) -> dict[str, int | None]:
    """For every column. Sizes are shown whole."""
    estimates = table.drop(columns=list(ADDED), errors="ignore")
    return dict.fromkeys(table, 0) | {"cv": 3} | column_decimals(estimates)


def _number_lengths(table: pd.DataFrame) -> list[int]:
    return [
        10 if count is None else len(f"-{table[name].astype(float).abs().max():,.{count}f}")
        for name, count in _decimals(table).items()
    ]


def _legend_sheet(sheet: Sheet, legend: Sequence[Entry]) -> None:
    sheet.sheet_view.showGridLines = False
    widths = [18, 30, 70]
    set_up(sheet, widths, "landscape")
    sheet.append([header_cell(sheet, text, "left") for text in ("Column", "Name", "Meaning")])
    for row, entry in enumerate(legend, start=2):
        # LibreOffice's own heights let the lines of one row run into the next.
        n_lines = max(len(textwrap.wrap(*pair)) for pair in zip(entry, widths, strict=True))
        sheet.row_dimensions[row].height = LINE_HEIGHT * n_lines + 6
        sheet.append([aligned(text_cell(sheet, text), "left", wrap=True) for text in entry])
