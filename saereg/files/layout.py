"""The table among a file's rows: its column names, and its rows without titles and notes."""

import re
from collections import Counter

from saereg.exceptions import DataWarning, InputError, counted, listing, warn
from saereg.files.cells import Cell, Row, as_text, filled, is_gap, is_missing, is_number, is_value

_SAMPLE_ROWS = 300
_NO_LABEL = re.compile(r"[-–—]*|\(.*\)|\[.*\]")
_YEAR = re.compile(r"(19|20)\d\d")
_HEADING = re.compile(
    r"(sources?|(foot)?notes?|notas?|quellen?|anmerkung(en)?|stand|fuentes?|font[ei]|bron|källa"
    r"|kilde|źródło|zdroj|источник)\s*:|©|# ",
    re.IGNORECASE,
)
_FOOTNOTE = re.compile(r"[*†‡¹²³]|_{3}|-{3}|[(\[]?\w{1,2}[)\]]\s")
_KEYED = re.compile(r":(\s|$)")
_TOTAL = re.compile(r"(grand )?total[et]?|sum|summe|insgesamt|gesamt|ensemble", re.IGNORECASE)


def find_table(
    written: list[Row], header: int | None, source: str, delimited: bool, na: frozenset[str]
) -> tuple[list[str], list[Row]]:
    """The names, "" where there is none, and the rows of data, all of one length."""
    # The user's marks for no value must not pass for words, which would suggest a header.
    words = {mark for mark in na if mark and not is_number(mark)}
    rows = (
        [["NA" if cell in words else cell for cell in row] for row in written] if words else written
    )
    used = [i for i, row in enumerate(rows) if row.count("") < len(row)]
    if not used:
        raise InputError(f"{source} is empty.")
    if header and header - 1 not in used:
        raise InputError(f"header={header} points to an empty row of {source}. Rows count from 1.")
    if header is False:
        top = -1
        names = [""] * max(len(rows[i]) for i in used)
    else:
        top = header - 1 if header else _header_row(rows, used[:_SAMPLE_ROWS])
        names = [" ".join(as_text(cell).split()) for cell in written[top]]
    # Files joined end to end repeat their header.
    repeat = rows[top] if top >= 0 and len(filled(names)) > 1 else None
    below = [i for i in used if i > top and rows[i] != repeat]
    kept = _without_notes(rows, below, len(filled(names)) or len(names), source)
    if not kept:
        raise InputError(
            f"{source} has no rows of data below {listing(filled(names) or [''], 3)}. If the "
            "column names are in another row, or in none, give header=."
        )
    if top >= 0 and len(kept) > 1 and _is_units([rows[i] for i in kept[:20]]):
        units = kept.pop(0)
        warn(
            f"Row {units + 1} of {source} ({listing(filled(rows[units]), 3)}) was left out as a row "
            f"of units. If it holds the column names, pass header={units + 1}.",
            DataWarning,
        )
    elif top >= 0 and _is_labels(names, [rows[i] for i in kept[:200]]):
        labels = kept.pop(0)
        warn(
            f"Row {labels + 1} of {source} ({listing(filled(rows[labels]), 3)}) was left out as a "
            f"second header. Pass header={labels + 1} to take the names from it. If it is data, "
            "name its words for no value in na=.",
            DataWarning,
        )
    if header is None:
        _check_header(rows, [i for i in used if i < top], top, kept, source)
    if delimited:
        names = _aligned_names(names, rows, kept, source)
    width = max(len(names), max(len(rows[i]) for i in kept))
    body = [written[i] if len(rows[i]) == width else _padded(written[i], width) for i in kept]
    return _padded(names, width), body


def _padded(row: Row, width: int) -> Row:
    return row + [""] * (width - len(row))


def _header_row(rows: list[Row], used: list[int]) -> int:
    """The first row that spans the columns which most rows fill."""
    spans = {i: {j for j, cell in enumerate(rows[i]) if cell != ""} for i in used}
    wide = [i for i in used if len(spans[i]) > 1 and not as_text(rows[i][0]).startswith("# ")]
    if not wide:
        # In one column, only an empty row tells a title from the name.
        gap = len(used) > 2 and used[1] > used[0] + 1 and used[2] == used[1] + 1
        return used[1] if gap and not is_number(filled(rows[used[1]])[0]) else used[0]
    counts = Counter(j for i in wide for j in spans[i])
    columns = sorted(j for j, count in counts.items() if 2 * count > len(wide))
    # The column of row names often has no name itself.
    top = next((i for i in wide if spans[i] >= set(columns[1:])), wide[0])
    place = used.index(top)
    after = [rows[i] for i in used[place + 1 : place + 21]]
    # Lines such as "Source,ONS" are as wide as a narrow table, but an empty row sets them apart.
    for n in range(min(len(after), 10 if len(columns) == 2 else 1)):
        i = used[place + 1 + n]
        if i > used[place + n] + 1:
            spanning = spans[i] >= set(columns[1:])
            if spanning and _is_second_header(after[n:]) and (n == 0 or _has_words(after[:n])):
                return i
            break
    if place and _is_data(rows[top], after):
        # The names are higher up, with gaps, perhaps above some sparse rows of data.
        numeric = any(map(is_number, rows[top]))
        for i in reversed(used[:place] if numeric else used[place - 1 : place]):
            enough = len(spans[i]) > 1 or (numeric and len(columns) == 2)
            if enough and 2 * len(spans[i]) >= len(columns) and not _data_numbers(rows[i]):
                return i if numeric or i == top - 1 else top
    return top


def _data_numbers(row: Row) -> list[Cell]:
    """The numbers that are unlikely as names; years are likely."""
    return [cell for cell in row if is_number(cell) and not _YEAR.fullmatch(as_text(cell))]


def _has_words(rows: list[Row]) -> bool:
    """Whether the rows read as facts about a table, such as its year, and not as its values."""
    return not all(_data_numbers(row) or any(map(is_missing, row[1:])) for row in rows)


def _is_data(row: Row, after: list[Row]) -> bool:
    if any(map(is_number, row)):
        return bool(_data_numbers(row))
    return not any(is_number(cell) for other in after for cell in other)


def _is_second_header(rows: list[Row]) -> bool:
    """Whether the first row has only words, some of them above columns of numbers."""
    if len(rows) < 3 or _data_numbers(rows[0]):
        return False
    return any(_is_word(rows[0][j]) for j in _numeric_columns(rows, 2))


def _is_word(cell: Cell) -> bool:
    return isinstance(cell, str) and not is_gap(cell) and not re.search(r"^\W*\d", cell)


def _numeric_columns(rows: list[Row], least: int) -> list[int]:
    """The columns that hold only numbers, and at least so many, below the first row."""
    found = []
    for j in range(len(rows[0])):
        column = [row[j] for row in rows[1:] if j < len(row) and not is_gap(row[j])]
        if len(column) >= least and all(map(is_value, column)):
            found.append(j)
    return found


def _is_labels(names: list[str], rows: list[Row]) -> bool:
    """Whether the first row describes the columns, and is not an area with words for no value."""
    first = rows[0]
    if len(rows) < 2 or len(first) < 2 or any(map(is_number, first)):
        return False
    if first[0] in ("Geography", "id") and any("!!" in as_text(cell) for cell in first):
        return True  # The Census Bureau's downloads, even those that hold only marks.
    labels = [first[j] for j in _numeric_columns(rows, 2)]
    if not labels or any(is_gap(label) or is_value(label) for label in labels):
        return False
    if not all(isinstance(cell, str) for cell in first):
        return False
    # An area would repeat its word for no value, and would have a code like the others.
    coded = all(re.search(r"\d", as_text(row[0])) for row in rows[1:])
    if coded:
        return _is_word(first[0]) and not re.search(r"\d", first[0])
    echoes = any(
        name and name.lower() in cell.lower()
        for name, cell in zip(names[:1], first[:1], strict=True)
    )
    return len(set(labels)) == len(labels) and (len(labels) > 1 or echoes)


def _is_units(rows: list[Row]) -> bool:
    """Whether the first row has no label and no numbers, but only dashes or units."""
    cells = [as_text(cell) for cell in rows[0]]
    if len(cells) < 2 or any(map(is_number, cells)) or not _NO_LABEL.fullmatch(cells[0]):
        return False
    return all(map(_NO_LABEL.fullmatch, cells)) or _is_second_header(rows)


def _check_header(
    rows: list[Row], above: list[int], top: int, kept: list[int], source: str
) -> None:
    """Warn where the row that was taken for the names may be the wrong one."""
    names = filled(rows[top])
    first = rows[kept[0]]
    values = _data_numbers(names)
    # Whole numbers across the top are the codes of a neighbour matrix, or ages.
    fractions = [cell for cell in values if not as_text(cell).isdigit()]
    if fractions or (rows[top][0] != "" and len(values) == len(names)):
        doubt = "they look like data. Pass header=False if the file has no names, or else"
    elif _is_second_header([rows[i] for i in kept[:20]]):
        doubt = (
            f"row {kept[0] + 1} ({listing(filled(first), 3)}) has words above numbers too. Pass "
            f"header={kept[0] + 1} if the names are there, or else"
        )
    elif values and any(len(filled(rows[i])) > 1 for i in above):
        doubt = "they include numbers, and rows above were left out. Pass another row, or else"
    else:
        return
    warn(
        f"The column names of {source} were taken from row {top + 1} ({listing(names, 3)}), but "
        f"{doubt} header={top + 1}.",
        DataWarning,
    )


def _aligned_names(names: list[str], rows: list[Row], kept: list[int], source: str) -> list[str]:
    """Refuse rows whose values may have slipped into the wrong columns."""
    width = len(names)
    long = [i for i in kept if len(rows[i]) > width and any(rows[i][width:])]
    if long and all(len(rows[i]) == width + 1 for i in kept):
        row_names = {rows[i][0] for i in kept}
        # An unquoted decimal comma also adds a field, and leaves two runs of digits at the end.
        halves = all(rows[i][-1].isdigit() and rows[i][-2].lstrip("-").isdigit() for i in kept)
        counting = [rows[i][0] for i in kept] == [str(n + 1) for n in range(len(kept))]
        if len(row_names) == len(kept) and (counting or not halves):
            warn(
                f"{source} has one name fewer than it has columns. The first column was taken "
                "for row names, as R writes them. If that is wrong, add the missing name.",
                DataWarning,
            )
            return ["", *names]
    if long:
        raise InputError(
            f"Row {long[0] + 1} of {source} has {len(rows[long[0]])} fields, but there are "
            f"{counted(width, 'column name')} ({listing(names, 3)}). Put quotes around values that "
            "hold the separator, or give sep= or header= if these were found wrongly."
        )
    named = max((j + 1 for j, name in enumerate(names) if name), default=width)
    short = [i + 1 for i in kept if len(rows[i]) < named]
    if short:
        warn(
            f"{source} has fewer fields than column names in {counted(len(short), 'row')} "
            f"({listing(short)}). The last columns are missing there; check that the file is whole.",
            DataWarning,
        )
    return names


def _without_notes(rows: list[Row], below: list[int], width: int, source: str) -> list[int]:
    """Those of the rows `below` the header that hold data, in a table `width` columns wide.

    An unsampled area is a name followed by empty cells, just as a footnote is. So a row is left out
    silently only if it says that it is a note.
    """
    if width == 1:
        return below
    below = [i for i in below if not _is_comment(rows[i], width)]
    end = len(below)
    while end > 1 and _may_be_note(rows[below[end - 1]], width):
        end -= 1
    if not below:
        return below
    labels = [_first_text(rows[i]) for i in below[max(0, end - 200) : end]]
    numbered = all(map(is_number, labels))
    marked_labels = any(map(_FOOTNOTE.match, labels))
    kept = below[:end]
    in_notes = False
    doubtful: list[str] = []
    for previous, i in zip(below[end - 1 :], below[end:], strict=False):
        label = _first_text(rows[i])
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
    last = _first_text(rows[kept[-1]])
    if _TOTAL.fullmatch(last) and labels.count(last) <= 1:
        warn(
            f"The last row of {source} is called {last!r}, and was kept. If it sums up the "
            "others, drop it before fitting.",
            DataWarning,
        )
    return kept


def _first_text(row: Row) -> str:
    return as_text(next(cell for cell in row if cell != ""))


def _is_comment(row: Row, width: int) -> bool:
    if not isinstance(row[0], str) or not row[0].startswith("#") or row[0].upper() == "#N/A":
        return False
    return len(row) < width and not any(map(is_number, row))


def _may_be_note(row: Row, width: int) -> bool:
    cells = filled(row)
    if _HEADING.match(_first_text(row)) and (len(cells) < width or width == 2):
        return True
    return len(cells) <= max(1, width // 2) and not any(map(is_number, cells[1:]))
