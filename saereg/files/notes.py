"""Footnotes and comments told from rows of data.

An unsampled area is a name followed by empty cells, just as a footnote is. So a row is left out
silently only if it says that it is a note.
"""

import re

from saereg.exceptions import DataWarning, counted, listing, warn
from saereg.files.cells import Row, as_text, filled, is_number

_HEADING = re.compile(
    r"(sources?|(foot)?notes?|notas?|quellen?|anmerkung(en)?|stand|fuentes?|font[ei]|bron|källa"
    r"|kilde|źródło|zdroj|источник)\s*:|©|# ",
    re.IGNORECASE,
)
_FOOTNOTE = re.compile(r"[*†‡¹²³]|_{3}|-{3}|[(\[]?\w{1,2}[)\]]\s")
_KEYED = re.compile(r":(\s|$)")
_TOTAL = re.compile(r"(grand )?total[et]?|sum|summe|insgesamt|gesamt|ensemble", re.IGNORECASE)


def without_notes(rows: list[Row], below: list[int], width: int, source: str) -> list[int]:
    """Those of the rows `below` the header that hold data, in a table `width` columns wide."""
    if width == 1:
        return below
    below = [i for i in below if not _is_comment(rows[i], width)]
    end = len(below)
    while end > 1 and _may_be_note(rows[below[end - 1]], width):
        end -= 1
    if not below:
        return below
    labels = [_first(rows[i]) for i in below[max(0, end - 200) : end]]
    numbered = all(map(is_number, labels))
    marked_labels = any(map(_FOOTNOTE.match, labels))
    kept, in_notes = below[:end], False
    doubtful: list[str] = []
    for previous, i in zip(below[end - 1 :], below[end:], strict=False):
        label = _first(rows[i])
        if _HEADING.match(label) or (_FOOTNOTE.match(label) and not marked_labels):
            in_notes = True
        elif not in_notes:
            alone = len(filled(rows[i])) == 1
            apart = i > previous + 1 and (alone or bool(doubtful))
            prose = len(label.split()) > 5 and len(label) > max(map(len, labels))
            odd = alone and (numbered or prose or len(rows[i]) < min(2, len(rows[below[0]])))
            keyed = _KEYED.search(label) and not any(map(_KEYED.search, labels))
            if not is_number(label) and (apart or odd or keyed or doubtful):
                doubtful.append(label[:60])
            else:
                kept.append(i)
    if doubtful:
        warn(
            f"{source} ends with {counted(len(doubtful), 'row')} without values "
            f"({listing(doubtful, 3)}), left out as notes. If they are areas, write NA in their "
            "empty cells.",
            DataWarning,
        )
    if _TOTAL.fullmatch(last := _first(rows[kept[-1]])) and labels.count(last) <= 1:
        warn(
            f"The last row of {source} is called {last!r}, and was kept. If it sums up the "
            "others, drop it before fitting.",
            DataWarning,
        )
    return kept


def _first(row: Row) -> str:
    return as_text(next(cell for cell in row if cell != ""))


def _is_comment(row: Row, width: int) -> bool:
    if not isinstance(row[0], str) or not row[0].startswith("#") or row[0].upper() == "#N/A":
        return False
    return len(row) < width and not any(map(is_number, row))


def _may_be_note(row: Row, width: int) -> bool:
    cells = filled(row)
    if _HEADING.match(_first(row)) and (len(cells) < width or width == 2):
        return True
    return len(cells) <= max(1, width // 2) and not any(map(is_number, cells[1:]))
