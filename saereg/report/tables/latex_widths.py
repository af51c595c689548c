"""Generous estimates of how wide LaTeX sets text, in em, and line breaks for long words."""

import re
import unicodedata

from saereg.report.tables.latex_text import escape

# The article class has between 32.8 and 34.5 em to a line, by its font size.
LINE = 32.5
LONGEST_WORD = 8.0
_WIDTHS = {
    **dict.fromkeys("il.,:;'!|[]", 0.28),
    " ": 0.45,  # as after a full stop
    **dict.fromkeys("fjrst()I-_", 0.4),
    **dict.fromkeys("0123456789acegoz/*", 0.5),
    **dict.fromkeys("bdhknpquvxy", 0.56),
    **dict.fromkeys("mMW%", 1.03),
}
_AFTER_PUNCTUATION = re.compile(r"(?<=[_.:,/=+(\[-])")


def width(text: str) -> float:
    return sum(map(_character_width, unicodedata.normalize("NFC", text)))


def _character_width(char: str) -> float:
    if char.isascii():
        return _WIDTHS.get(char, 0.8)
    # One that pdflatex cannot set shows as its code.
    return 5.2 if "U+" in escape(char) else 1.0


def breakable(text: str) -> str:
    """Escape one line of text. A long word may break after punctuation, or else anywhere."""
    return " ".join(map(_word, unicodedata.normalize("NFC", text).split(" ")))


def _word(word: str) -> str:
    if width(word) <= LONGEST_WORD:
        return escape(word)
    return r"\penalty100{}".join(_run(run) for run in _AFTER_PUNCTUATION.split(word) if run)


def _run(run: str) -> str:
    if width(run) <= LONGEST_WORD:
        return escape(run)
    pieces = [""]
    for char in run:
        if width(pieces[-1] + char) > LONGEST_WORD / 2:
            pieces.append("")
        pieces[-1] += char
    return r"\penalty1000{}".join(escape(piece) for piece in pieces if piece)
