"""One side of an R formula, translated into the dialect formulaic reads.

Every column gets a placeholder name. That lets names with dots, spaces or other scripts, and
names of Python keywords or functions, work anywhere, and keeps Python variables out.
"""

import functools
import re
import warnings
from dataclasses import dataclass

from formulaic import Formula, SimpleFormula

from saereg.design import functions
from saereg.design.tokens import Token, quote, tokenize
from saereg.exceptions import InputError, nearest

_PLACEHOLDER = re.compile(r"_sae(\d+)_")
_PYTHON_SPELLING = {"^": "**", "!": "~"}
_HIGHEST_ORDER = 6


def placeholder(number: int) -> str:
    return f"_sae{number}_"


@dataclass(frozen=True)
class Expression:
    """Terms over placeholders.

    Attributes
    ----------
    terms
        The terms as formulaic parsed them.
    columns
        The column behind each placeholder that the terms use.
    declared_factors
        The placeholders that appear as `factor(...)` or `C(...)`.
    """

    terms: SimpleFormula
    columns: dict[str, str]
    declared_factors: frozenset[str]

    def restore(self, code: str, *, quoted: bool = False) -> str:
        """Code with the user's column names back, in backticks inside calls or if `quoted`."""

        def name(match: re.Match[str]) -> str:
            column = self.columns.get(match[0], match[0])
            before = code[: match.start()]
            return quote(column) if quoted or before.count("(") > before.count(")") else column

        return _PLACEHOLDER.sub(name, code)

    @property
    def has_intercept(self) -> bool:
        return any(str(term) == "1" for term in self.terms)

    def __str__(self) -> str:
        parts = [self.restore(str(term), quoted=True) for term in self.terms if str(term) != "1"]
        return " + ".join((parts or ["1"]) if self.has_intercept else ["0", *parts])


def placeholders_in(code: str) -> list[str]:
    return [match[0] for match in _PLACEHOLDER.finditer(code)]


@functools.lru_cache(maxsize=256)
def parse_terms(text: str) -> Expression:
    """The right-hand side of a formula."""
    tokens = tokenize(text)
    numbers: dict[str, int] = {}
    pieces = [_translate(tokens, at, numbers, text) for at in range(len(tokens))]
    code = "".join(
        piece if token.is_symbol("(") or token.kind == "name" else f" {piece} "
        for token, piece in zip(tokens, pieces, strict=True)
    )
    names = {placeholder(number): name for name, number in numbers.items()}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SyntaxWarning)
            terms = Formula(code)
    except Exception as error:  # Formulaic lets Python's own parsing errors through.
        reason = _PLACEHOLDER.sub(lambda m: names.get(m[0], m[0]), str(error).split("\n")[0])
        raise InputError(f"The formula terms {text!r} cannot be read: {reason}") from None
    if not isinstance(terms, SimpleFormula):
        raise InputError(f"The formula terms {text!r} must be one sum of terms.")
    used = placeholders_in(" ".join(map(str, terms)))
    declared = re.findall(
        rf"\b(?:{'|'.join(functions.FACTOR_MAKERS)})\(\s*(_sae\d+_)\s*[,)]", str(terms)
    )
    return Expression(terms, {key: names[key] for key in used}, frozenset(declared))


def _translate(tokens: list[Token], at: int, numbers: dict[str, int], text: str) -> str:
    token = tokens[at]
    following = tokens[at + 1] if at + 1 < len(tokens) else None
    if token.kind == "symbol":
        if token.in_call:
            return _PYTHON_SPELLING.get(token.text, token.text)
        if token.is_symbol("^", "**") and not _is_small_order(following):
            raise InputError(
                f"In {text!r}, ^ gives the order of interactions, from 1 to {_HIGHEST_ORDER}. "
                "For a power write I(x^2)."
            )
        return token.text
    if following is not None and following.kind != "symbol":
        raise InputError(
            f"In the formula, {token.text!r} is followed by {following.text!r} without an "
            "operator. Put column names with spaces between backticks: `my column`."
        )
    if token.kind in ("number", "string"):
        return token.text
    if token.kind == "name":
        if following is not None and following.is_symbol("("):
            return _function(token.text)
        if token.in_call and following is not None and following.is_symbol("="):
            return token.text
        if token.in_call and token.text in functions.CONSTANTS:
            return functions.CONSTANTS[token.text]
        if token.in_call and functions.is_contrast(token.text) and tokens[at - 1].text in ",=":
            return token.text
    return placeholder(numbers.setdefault(token.name, len(numbers)))


def _is_small_order(token: Token | None) -> bool:
    return token is not None and token.text in map(str, range(1, _HIGHEST_ORDER + 1))


def _function(name: str) -> str:
    name = functions.ALIASES.get(name, name)
    if name == "offset":
        raise InputError("offset() is not supported. Subtract the offset from the response.")
    if not functions.is_function(name):
        raise InputError(
            f"The formula calls {name}(), which is not a formula function. "
            f"{nearest(name, functions.FUNCTIONS)} Otherwise add the values as a column."
        )
    return name
