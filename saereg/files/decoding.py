"""The text of a file whose encoding nobody stated."""

import codecs
import re

from saereg.exceptions import DataWarning, InputError, listing, warn

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CHOICES = (
    'encoding="cp1252" (Western Europe), "cp1250" (Central Europe), "cp1251" (Cyrillic), '
    '"cp1253" (Greek), "cp1254" (Turkish), "cp932" (Japanese), "gbk" (Chinese) or "mac_roman"'
)
_FOREIGN_WORD = re.compile(r"[A-Za-z]{0,20}(?:[^\x00-\x7f\xa0][A-Za-z]{0,20})+")


def decode(data: bytes, encoding: str | None, source: str) -> str:
    """The text, with plain line ends and without invisible marks."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(data)
    if known is None:
        _refuse_binary(data.decode("latin-1"), source)
    try:
        text = data.decode(known or "utf-8")
    except UnicodeDecodeError as error:
        before = data[: error.start].decode(known or "utf-8", "replace")
        line = len((before + "x").splitlines())
        problem = f"{source} is not valid {known or 'UTF-8'} in line {line}."
        if marked:
            raise InputError(f"{problem} Correct that line, or save the file again.") from None
        if known:
            raise InputError(f"{problem} Give its encoding, such as {_CHOICES}.") from None
        text = _as_windows_1252(data, problem, source)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"encoding={encoding!r} is not known. Use, say, {_CHOICES}.") from None
    # Joined files have byte-order marks in the middle; DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\u200b", "").rstrip("\x1a\0")
    _refuse_binary(text, source)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _refuse_binary(text: str, source: str) -> None:
    if "\0" in text.rstrip("\0"):
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(
            f"{source} has a zero byte in line {line}, so it is damaged or is not a text, .xlsx, "
            "Stata, SPSS, SAS or Parquet file. Save it as one of these. If it is UTF-16 text, pass "
            'encoding="utf-16-le".'
        )


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and separators leave a zero in every other byte."""
    even = data[:4000:2].count(0)
    odd = data[1:4000:2].count(0)
    if max(even, odd) > min(len(data), 4000) / 8 + 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _as_windows_1252(data: bytes, problem: str, source: str) -> str:
    """Windows-1252, the commonest code page, unless the result is plainly not a language."""
    as_utf8 = data.decode("utf-8", "replace")
    n_invalid = as_utf8.count("\ufffd")
    if len(re.findall(r"[^\x00-\x7f]", as_utf8)) >= 2 * n_invalid:
        raise InputError(
            f"{problem} Other lines are, so it may mix encodings. Correct that line, or give its "
            f"encoding, such as {_CHOICES}."
        )
    text = data.decode("cp1252", "replace")
    words = list(dict.fromkeys(_FOREIGN_WORD.findall(text)))
    # Western words have an accent here and there; other scripts come out as nothing else.
    garbled = [word for word in words if re.search(r"[^\x00-\x7f]{4}", word)]
    if "\ufffd" in text or 4 * len(garbled) > len(words):
        raise InputError(
            f"{problem} As Windows-1252 it reads {listing([w[:20] for w in garbled or words], 3)}. "
            f"Give its encoding, such as {_CHOICES}."
        )
    if words:
        warn(
            f"{source} is not UTF-8 and was read as Windows-1252, which gives {listing(words, 3)}. "
            f"To confirm or change that, pass {_CHOICES}.",
            DataWarning,
        )
    return text
