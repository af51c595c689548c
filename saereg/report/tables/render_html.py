"""A summary as an HTML fragment."""

import html
from collections.abc import Mapping, Sequence

from saereg.report.tables.cells import Column, format_table
from saereg.report.tables.section import Section

# Only inherited colours and translucent grey, so that light and dark themes both work. The
# doubled class outweighs the rules that Jupyter applies to every table.
_STYLE = """<style>
& {max-width: 52em; line-height: 1.4; overflow-x: auto}
& .title {font-size: 1.2em; font-weight: 600; margin-bottom: .4em}
& .call {font-family: monospace; overflow-wrap: anywhere; padding: .4em .7em; margin: .5em 0;
  border-radius: 4px; background: rgba(128, 128, 128, .14)}
& .heading {font-weight: 600; margin: 1.1em 0 .2em}
& table {border-collapse: collapse; border: none; margin: 0 0 .4em; color: inherit;
  font-size: inherit; font-variant-numeric: tabular-nums; table-layout: auto}
& table tbody tr {background: none}
& table th, & table td {padding: .15em .7em; border: none; text-align: left; font-weight: 400}
& table thead {border: none}
& table thead th {font-weight: 600; border-bottom: 1px solid rgba(128, 128, 128, .6)}
& table .number {text-align: right; white-space: pre}
& table td.number {font-family: monospace; font-size: .95em}
& .facts th {opacity: .75}
& ul {margin: 0; padding-left: 1.7em}
</style>""".replace("&", "div.saereg.saereg")


def render(title: str, call: str, sections: Sequence[Section], notes: Sequence[str]) -> str:
    """Return a summary as HTML in which every name is plain text."""
    parts = [
        '<div class="saereg tex2jax_ignore mathjax_ignore">',
        _STYLE,
        _block("title", title),
        _block("call", call),
    ]
    for section in sections:
        parts.append(_block("heading", section.title))
        if section.table is not None:
            parts.append(_table(format_table(section.table)))
        if section.facts:
            parts.append(_facts(section.facts))
    if notes:
        items = "".join(f"<li>{_escape(note)}</li>" for note in notes)
        parts += [_block("heading", "Notes"), f"<ul>{items}</ul>"]
    return "\n".join([*filter(None, parts), "</div>"])


def _block(kind: str, text: str) -> str:
    return f'<div class="{kind}">{_escape(text)}</div>' if text else ""


def _table(columns: list[Column]) -> str:
    def row(tag: str, cells: tuple[str, ...]) -> str:
        kinds = (' class="number"' if column.numeric else "" for column in columns)
        pairs = zip(kinds, cells, strict=True)
        return "<tr>" + "".join(f"<{tag}{k}>{_escape(c)}</{tag}>" for k, c in pairs) + "</tr>"

    head = row("th", tuple(column.header for column in columns))
    body = "\n".join(row("td", cells) for cells in zip(*(c.cells for c in columns), strict=True))
    return f"<table>\n<thead>{head}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"


def _facts(facts: Mapping[str, str]) -> str:
    rows = "\n".join(
        f'<tr><th scope="row">{_escape(label)}</th><td>{_escape(value)}</td></tr>'
        for label, value in facts.items()
    )
    return f'<table class="facts">\n<tbody>\n{rows}\n</tbody>\n</table>'


def _escape(text: object) -> str:
    # MathJax reads decoded text, so an entity alone would not stop it in viewers that disregard
    # the ignore classes. It does not pair dollar signs across elements.
    return html.escape(str(text)).replace("$", "<span>&#36;</span>")
