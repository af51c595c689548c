"""A summary as a LaTeX fragment with booktabs tables."""

import re
import textwrap
from collections.abc import Mapping, Sequence

from saereg.report.tables.cells import Column, format_table, plain_name
from saereg.report.tables.latex_text import FALLBACK, FALLBACK_NAME, escape
from saereg.report.tables.section import Section

_NUMBER = re.compile(r"(<?-?\d+(?:\.\d+)?)(?:e([+-]\d+))?")
# A longer value would push a one-line cell into the margin.
_LONG_FACT = 45


def render(title: str, call: str, sections: Sequence[Section], notes: Sequence[str]) -> str:
    """Return a summary as LaTeX in which every name is plain text."""
    parts = [_heading(title, r"\large")]
    if call:
        parts.append(rf"\texttt{{{_escape(call)}}}")
    for section in sections:
        if section.title:
            parts.append(_heading(section.title, r"\normalsize"))
        columns = [] if section.table is None else format_table(section.table)
        if columns:
            parts.append(_table(columns))
        if section.facts:
            parts.append(_facts(section.facts))
    if notes:
        parts += [_heading("Notes", r"\normalsize"), *map(_escape, notes)]
    body = "\n\n".join(part if "\n" in part else _wrap(part) for part in parts)
    opening = "% Needs \\usepackage{booktabs}\n\\begin{flushleft}\n\\setlength{\\parskip}{1ex}"
    if FALLBACK_NAME in body:
        opening += f"\n{FALLBACK}"
    return f"{opening}\n{body}\n\\end{{flushleft}}\n"


def _heading(title: str, size: str) -> str:
    return rf"\textbf{{{size} {_escape(title)}}}\nopagebreak"


def _table(columns: list[Column]) -> str:
    head = " & ".join(_escape(column.header) for column in columns)
    cells = [map(_number if column.numeric else _escape, column.cells) for column in columns]
    rows = [" & ".join(row) + r" \\" for row in zip(*cells, strict=True)]
    layout = "".join("r" if column.numeric else "l" for column in columns)
    return _tabular(layout, [head + r" \\", r"\midrule", *rows])


def _facts(facts: Mapping[str, str]) -> str:
    rows = [rf"{_escape(label)} & {_escape(value)} \\" for label, value in facts.items()]
    long = any(len(str(value)) > _LONG_FACT for value in facts.values())
    return _tabular(r"lp{0.55\linewidth}" if long else "ll", rows)


def _tabular(layout: str, rows: list[str]) -> str:
    opening = rf"\begin{{tabular}}{{{layout}}}"
    return "\n".join([opening, r"\toprule", *rows, r"\bottomrule", r"\end{tabular}"])


def _number(cell: str) -> str:
    """Set a number in math mode, for a true minus sign and powers of ten."""
    match = _NUMBER.fullmatch(cell.strip())
    if match is None:
        return _escape(cell)
    digits, exponent = match.groups()
    return rf"${digits} \times 10^{{{int(exponent)}}}$" if exponent else f"${digits}$"


def _wrap(text: str) -> str:
    return textwrap.fill(text, 88, break_long_words=False, break_on_hyphens=False)


def _escape(text: object) -> str:
    return escape(plain_name(text))
