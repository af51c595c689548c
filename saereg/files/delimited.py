"""Text split into rows of cells, at the separator that makes a table of it."""

import csv
import io
import itertools
import re

from saereg.exceptions import DataWarning, InputError, warn
from saereg.files.cells import Row, is_number, number

# A comma is last because it also turns up in names and numbers.
_SEPARATORS = "\t;|,"
_ONE_COLUMN = "\x1f"
_END = "\0"
_HINT = re.compile(r'"?sep=([^"\n])"?[,;\t ]*(?=\n|$)', re.IGNORECASE)
_SAMPLE_LINES = 300


def split(text: str, sep: str | None, source: str) -> tuple[list[Row], str]:
    """The rows, empty ones included, and the separator."""
    hint = _HINT.match(text)
    if hint:
        # Excel does not show this line, so it does not count as a row.
        sep = sep or hint[1]
        text = text[hint.end() + 1 :]
    # Outlines of areas exceed the default limit. It is shared, so it is only ever raised.
    csv.field_size_limit(max(csv.field_size_limit(), min(len(text) + 9, 2**31 - 1)))
    sep = sep or _separator_for_file(
        "\n".join(text.split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]), source
    )
    rows = _rows(f"{text}\n{_END}", sep)
    if rows[-1] != [_END]:
        raise _open_quote(source, len(rows))
    rows.pop()
    if '"' in text:
        _check_quotes(rows, text, sep, source)
    return rows, sep


def _rows(text: str, sep: str, strict: bool = False) -> list[Row]:
    lines = map(str.strip, text.replace("\t", " ").split("\n")) if sep == " " else io.StringIO(text)
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True, strict=strict)
    return [list(map(str.strip, row)) for row in reader]


def _check_quotes(rows: list[Row], text: str, sep: str, source: str) -> None:
    """A quote left open swallows the rows up to the next quote."""
    spanning = (i for i, row in enumerate(rows) if any("\n" in c and sep in c for c in row))
    first = next(spanning, None)
    if first is not None:
        try:
            _rows(re.sub(rf'" +(?={re.escape(sep)}|\n|$)', '"', text), sep, strict=True)
        except csv.Error:
            raise _open_quote(source, first + 1) from None


def _open_quote(source: str, row: int) -> InputError:
    return InputError(
        f'{source} has a quotation mark (") in or after row {row} that is never closed. Close or '
        "remove it; if the fields were split wrongly, give sep=."
    )


def _separator_for_file(sample: str, source: str) -> str:
    """A file whose name promises another separator is split at spaces only if that is clear."""
    sep = _likeliest_separator(sample)
    if sep != " " or not source.lower().endswith((".csv", ".tsv")) or _clearly_spaced(sample):
        return sep
    sep = _likeliest_separator(sample, spaces=False)
    if sep == _ONE_COLUMN:
        warn(
            f'{source} was read as one column. Give sep=" " to split it at the spaces, or sep="," '
            "to confirm that it has one column.",
            DataWarning,
        )
    return sep


def _clearly_spaced(sample: str) -> bool:
    """Whether most lines are padded, quoted field by field, or hold several separate numbers."""
    lines = [line.strip() for line in sample.split("\n") if line.strip()]

    def is_clear(line: str) -> bool:
        if re.search(r'  |^"[^"]*" | "[^"]*"$', line):
            return True
        # "1 234" is one number, and "030 1234 56" a code.
        numbers = [cell for cell in line.split() if is_number(cell)]
        return len(numbers) > 1 and not is_number(line) and not line.replace(" ", "").isdigit()

    return 2 * sum(map(is_clear, lines)) > len(lines)


def _likeliest_separator(sample: str, spaces: bool = True) -> str:
    parsed = {sep: [row for row in _rows(sample, sep) if any(row)] for sep in _SEPARATORS}
    blocks = {sep: _longest_block(rows) for sep, rows in parsed.items()}
    best = max(_SEPARATORS, key=lambda sep: len(blocks[sep]))
    longest = len(blocks[best])
    for sep, block in blocks.items():
        if 2 * len(block) >= longest and _names_over_numbers(block):
            return sep
    lines = [line.strip() for line in sample.split("\n") if line.strip()]
    if spaces and longest < len(lines):
        spaced = _longest_block([row for row in _rows(sample, " ") if any(row)])
        if len(spaced) > max(longest, len(lines) / 2) and _names_over_numbers(spaced, " "):
            return " "
    if longest == 0:
        return _ONE_COLUMN
    if len(parsed[best][0]) == 1:
        if all(number(",".join(row), ",") is not None for row in blocks[best]) and best == ",":
            return _ONE_COLUMN  # One name above decimal commas.
        if 2 * sum(len(row) > 1 for row in parsed[best]) < len(lines) and longest < 2:
            return _ONE_COLUMN
    return best


def _longest_block(rows: list[Row]) -> list[Row]:
    """The longest run of rows that have the same number of fields, and more than one."""
    runs = (list(run) for width, run in itertools.groupby(rows, len) if width > 1)
    return max(runs, key=len, default=[])


def _names_over_numbers(block: list[Row], sep: str = "") -> bool:
    if len(block) < 2:
        return False
    # R leaves out the name of its column of row names, so the block starts below the header.
    row_names = sep == " " and all(map(is_number, block[0][-2:])) and len(block[0]) > 2
    if any(map(is_number, block[0])) and not row_names:
        return False
    return any(is_number(cell) for row in block[1:20] for cell in row)
