"""Whether 1.234 and 1,234 are about one or about a thousand."""

import re
from dataclasses import dataclass

from saereg.exceptions import DataWarning, InputError, listing, warn
from saereg.files.cells import number

_PLAIN = {
    mark: re.compile(rf"-?[0-9]+(?:[{mark}][0-9]+)?(?:[eE][-+]?[0-9]+)?").fullmatch for mark in ".,"
}
_OTHER = {".": ",", ",": "."}


@dataclass(frozen=True)
class Readings:
    """A column's distinct texts, and their values under each decimal mark that fits them all."""

    name: str
    texts: list[str]
    values: dict[str, list[float]]

    @classmethod
    def of(cls, name: str, texts: list[str]) -> "Readings":
        values = {mark: _values(texts, mark) for mark in ".,"}
        return cls(name, texts, {mark: v for mark, v in values.items() if v is not None})

    def proves(self) -> str | None:
        """The decimal mark that the column shows in use."""
        if len(self.values) != 1:
            return None
        (mark,) = self.values
        pattern = re.compile(rf"[{mark}]\d")
        return mark if any(map(pattern.search, self.texts)) else None


def _values(texts: list[str], mark: str) -> list[float] | None:
    plain, values = _PLAIN[mark], []
    for text in texts:
        value = float(text.replace(",", ".")) if plain(text) else number(text, mark)
        if value is None:
            return None
        values.append(value)
    return values


def choose(
    column: Readings, proven: set[str], decimal: str | None, sep: str | None, source: str
) -> list[float] | None:
    """The column's values, given the marks `proven` by the file; None if it stays text."""
    if not column.values:
        return None
    if decimal is not None:
        if decimal not in column.values:
            warn(
                f"Column {column.name!r} of {source} stays text: its numbers do not fit "
                f'decimal="{decimal}". Change decimal=, or name the column in text=.',
                DataWarning,
            )
        return column.values.get(decimal)
    if len(column.values) == 1 or column.values["."] == column.values[","]:
        return next(iter(column.values.values()))

    unclear = [text for text in column.texts if "." in text or "," in text]
    seen = "." if "." in unclear[0] else ","
    usual = {",": ".", ";": ","}.get(sep or "")
    if len(proven) == 1:
        (mark,) = proven
        sure = mark in (seen, usual) or usual is None
    elif sep == ",":
        mark, sure = ".", seen == "."
    elif sep == ";" and seen == ",":
        mark, sure = ",", False
    # Points in every value are decimals; beside bare whole numbers they may well be thousands.
    elif sep != ";" and seen == "." and len(unclear) == len(column.texts):
        mark, sure = ".", False
    else:
        raise InputError(
            f"Column {column.name!r} of {source} holds {listing(unclear, 3)}, where {seen!r} may "
            f'mark decimals or thousands. Pass decimal="{seen}" for decimals or '
            f'decimal="{_OTHER[seen]}" for thousands, or name the column in text= for codes.'
        )
    if not sure:
        warn(
            f"In column {column.name!r} of {source}, {unclear[0]!r} was read as "
            f'{number(unclear[0], mark):g}. Pass decimal="{mark}" to confirm that, or '
            f'decimal="{_OTHER[mark]}" for the other reading.',
            DataWarning,
        )
    return column.values[mark]
