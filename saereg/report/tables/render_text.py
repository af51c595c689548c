"""A summary as plain text."""

import textwrap
import unicodedata
from collections.abc import Mapping, Sequence

from saereg.report.tables.cells import Column, format_table, plain_name
from saereg.report.tables.section import Section

_WIDTH = 88


def render(title: str, call: str, sections: Sequence[Section], notes: Sequence[str]) -> str:
    """Return a summary as text whose tables line up in a fixed-width font."""
    call_lines = _wrap(call, "Call: ") if call else []
    blocks = [(title, "=", call_lines)]
    for section in sections:
        table = [] if section.table is None else _table(format_table(section.table))
        gap = [""] if table and section.facts else []
        blocks.append((section.title, "-", table + gap + _facts(section.facts)))
    if notes:
        blocks.append(("Notes", "-", [x for note in notes for x in _wrap(note, "- ")]))

    width = max(_width(line) for title, _, body in blocks for line in [title, *body])
    return "\n\n".join(
        "\n".join([title, rule * min(width, _WIDTH), *body] if title else body)
        for title, rule, body in blocks
    )


def _table(columns: list[Column]) -> list[str]:
    padded = []
    for column in columns:
        cells = [column.header, *column.cells]
        width = max(map(_width, cells))
        padded.append([_pad(cell, width, right=column.numeric) for cell in cells])
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]


def _facts(facts: Mapping[str, str]) -> list[str]:
    labels = [f"{plain_name(label)}:" for label in facts]
    width = max(map(_width, labels), default=0) + 2
    return [
        line
        for label, value in zip(labels, facts.values(), strict=True)
        for line in _wrap(str(value), _pad(label, width))
    ]


def _wrap(text: str, lead: str) -> list[str]:
    lines = textwrap.wrap(
        text,
        _WIDTH,
        initial_indent=lead,
        subsequent_indent=" " * min(_width(lead), _WIDTH // 2),
        break_on_hyphens=False,
    )
    return lines or [lead.rstrip()]


def _pad(text: str, width: int, right: bool = False) -> str:
    fill = " " * (width - _width(text))
    return fill + text if right else text + fill


def _width(text: str) -> int:
    """Count terminal cells: East Asian characters take two and combining accents none."""
    return sum(
        2 if unicodedata.east_asian_width(char) in "WF" else 1
        for char in text
        if not unicodedata.combining(char)
    )
