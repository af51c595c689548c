"""A summary as a LaTeX fragment with booktabs tables."""

import textwrap
from collections.abc import Sequence

from saereg.report.tables import latex_tables
from saereg.report.tables.cells import format_table, plain_name
from saereg.report.tables.latex_text import FALLBACK, FALLBACK_NAME
from saereg.report.tables.latex_widths import breakable
from saereg.report.tables.section import Section


def render(title: str, call: str, sections: Sequence[Section], notes: Sequence[str]) -> str:
    """Return a summary as LaTeX in which every name is plain text."""
    parts = [_heading(title, r"\large")] if title else []
    if call:
        parts.append(rf"\texttt{{{_escape(call)}}}")
    for section in sections:
        if section.title:
            parts.append(_heading(section.title, r"\normalsize"))
        columns = [] if section.table is None else format_table(section.table)
        if columns:
            parts.append(latex_tables.table(columns))
        if section.facts:
            parts.append(latex_tables.facts(section.facts))
    if notes:
        parts += [_heading("Notes", r"\normalsize"), *map(_escape, notes)]
    body = "\n\n".join(part if "\n" in part else _wrap(part) for part in parts)
    opening = "% Needs \\usepackage{booktabs}\n\\begin{flushleft}\n\\setlength{\\parskip}{1ex}"
    if FALLBACK_NAME in body:
        opening += f"\n{FALLBACK}"
    return f"{opening}\n{body}\n\\end{{flushleft}}\n"


def _heading(title: str, size: str) -> str:
    return rf"\textbf{{{size} {_escape(title)}}}\nopagebreak"


def _wrap(text: str) -> str:
    return textwrap.fill(text, 88, break_long_words=False, break_on_hyphens=False)


def _escape(text: object) -> str:
    return breakable(plain_name(text))
