"""One side of an R formula, translated into the dialect formulaic reads.

Every column gets a placeholder name. That lets names with dots, spaces or other scripts, and
names of Python keywords or functions, work anywhere, and keeps Python variables out. Each
function call becomes `_term(number, placeholders)`, and is computed by R's rules.
"""

import functools
import inspect
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from formulaic import Formula, SimpleFormula

from saereg.exceptions import InputError, nearest
from saereg.formula import functions
from saereg.formula.calls import CallReader, Node
from saereg.formula.functions import Operand, State
from saereg.formula.limits import MOST_COLUMNS, PARSER, too_many_terms
from saereg.formula.tokens import Token, quote, tokenize

_PLACEHOLDER = re.compile(r"_sae(\d+)_")
_CODE = re.compile(r"_term\((\d+)[^)]*\)|_sae\d+_")
_HIGHEST_ORDER = 6
_INSTEAD = {
    "offset": "Subtract the offset from the response.",
    "ns": "Write cr(x, df=3, constraints='center') for a natural spline.",
    "s": "Write bs(x, df=4) for a spline.",
    "cbind": "Fit one response at a time, and join covariates with +.",
    "interaction": "Write a:b.",
}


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
        The placeholders that appear as `factor(...)` or `C(...)`. A column that is also used as
        a number has a second placeholder for that.
    compared
        The placeholders that are only compared with text, so that any value will do.
    calls
        The function calls, by the number that `_term` gives them.
    removed
        The columns that appear only in subtracted terms.
    """

    terms: SimpleFormula
    columns: dict[str, str]
    declared_factors: frozenset[str]
    compared: frozenset[str] = frozenset()
    calls: tuple[Node, ...] = ()
    removed: tuple[str, ...] = ()

    def restore(self, code: str, *, quoted: bool = False) -> str:
        """Code with the user's column names back, in backticks inside calls or if `quoted`."""

        def name(match: re.Match[str]) -> str:
            if match[1]:
                return self.calls[int(match[1])].shown
            column = self.columns.get(match[0], match[0])
            return quote(column) if quoted else column

        return _CODE.sub(name, code)

    @property
    def has_intercept(self) -> bool:
        return any(str(term) == "1" for term in self.terms)

    def __str__(self) -> str:
        parts = [self.restore(str(term), quoted=True) for term in self.terms if str(term) != "1"]
        if not self.has_intercept:
            return " + ".join(["0", *parts])
        return " + ".join(parts or ["1"])


def placeholders_in(code: str) -> list[str]:
    return [match[0] for match in _PLACEHOLDER.finditer(code)]


def evaluate(node: Node, values: Mapping[str, Operand], state: State) -> Operand:
    """The value of a call. `state` keeps what each function in it learns the first time."""
    if node.kind == "value":
        return node.content
    if node.kind == "name":
        return values[node.content]
    if node.kind == "contrast":
        return functions.CONTRASTS[node.content]
    positional = []
    named = {}
    for at, (keyword, argument) in enumerate(node.arguments):
        value = evaluate(argument, values, state.setdefault(at, {}))
        if keyword:
            named[keyword] = value
        else:
            positional.append(value)
    function, signature = _function(node.content)
    if "_state" in signature.parameters:
        named["_state"] = state.setdefault("own", {})
    return function(*positional, **named)


@functools.lru_cache(maxsize=256)
def parse_terms(text: str) -> Expression:
    """The right-hand side of a formula."""
    found = _Translation(text)
    code = found.code()
    names = {key: name for (name, _), key in found.keys.items()}
    calls = tuple(found.calls.values())
    if len(set(names.values())) > MOST_COLUMNS:
        raise too_many_terms()
    try:
        terms = Formula(code, _parser=PARSER)
    except InputError:
        raise
    except Exception as error:  # Formulaic lets Python's own parsing errors through.
        reason = Expression(SimpleFormula([]), names, frozenset(), calls=calls).restore(str(error))
        reason = reason.partition("\n")[0]
        raise InputError(f"The formula terms {text!r} cannot be read: {reason}") from None
    if not isinstance(terms, SimpleFormula):
        raise InputError(f"The formula terms {text!r} must be one sum of terms.")
    columns = {key: names[key] for key in placeholders_in(" ".join(map(str, terms)))}
    declared = found.used_as("factor").intersection(columns)
    compared = found.used_as("compared").intersection(columns)
    kept = set(columns.values())
    removed = tuple(name for name in names.values() if name not in kept)
    return Expression(terms, columns, declared, compared, calls, removed)


@dataclass
class _Translation:
    """The placeholder of each column and use, and the calls, as they are met."""

    text: str
    keys: dict[tuple[str, str], str] = field(default_factory=dict)
    calls: dict[str, Node] = field(default_factory=dict)

    def used_as(self, use: str) -> frozenset[str]:
        return frozenset(key for (_, its_use), key in self.keys.items() if its_use == use)

    def code(self) -> str:
        tokens = tokenize(self.text)
        pieces = []
        at = 0
        while at < len(tokens):
            start = at
            token = tokens[at]
            following = tokens[at + 1] if at + 1 < len(tokens) else None
            at += 1
            names_function = token.kind == "name" and following and following.text == "("
            if names_function or token.is_symbol("{"):
                reader = CallReader(tokens, start, self.text)
                pieces.append(self._term(reader.operand()))
                at = reader.at
            elif token.kind in ("name", "quoted"):
                pieces.append(self._key(token.name, ""))
            else:
                self._check(token, tokens[start - 1] if start else token, following)
                # Formulaic would add the main effect of b to a %in% b.
                pieces.append(":" if token.is_symbol("%in%") else token.text)
            ends_term = token.kind != "symbol" or token.is_symbol(")", "{")
            if ends_term and at < len(tokens) and tokens[at].kind != "symbol":
                raise InputError(
                    f"In the formula, {tokens[at - 1].text!r} is followed by {tokens[at].text!r} "
                    "without an operator. Put column names with spaces between backticks: "
                    "`my column`."
                )
        return " ".join(pieces)

    def _check(self, token: Token, previous: Token, following: Token | None) -> None:
        if token.is_symbol("^", "**"):
            if following is None or following.text not in map(str, range(1, _HIGHEST_ORDER + 1)):
                raise InputError(
                    f"In {self.text!r}, ^ gives the order of interactions, from 1 to "
                    f"{_HIGHEST_ORDER}. For a power write I(x^2)."
                )
        elif token.text not in ("0", "1", "+", "-", "*", "/", ":", "%in%", "(", ")") and (
            not previous.is_symbol("^", "**")
        ):
            raise InputError(
                f"In {self.text!r}, {token.text} is not a term. Put arithmetic and conditions in "
                "I(...), as in I(x > 2), and unusual column names between backticks: `2015`."
            )

    def _key(self, name: str, use: str) -> str:
        return self.keys.setdefault((name, use), placeholder(len(self.keys)))

    def _term(self, node: Node) -> str:
        used: list[str] = []
        self.calls[node.shown] = self._resolved(node, "", used)
        if not used:
            raise InputError(f"The term {node.shown} uses no column. Remove it from the formula.")
        return f"_term({list(self.calls).index(node.shown)}, {', '.join(dict.fromkeys(used))})"

    def _resolved(self, node: Node, use: str, used: list[str]) -> Node:
        """The tree with placeholders for columns, and the arguments of its calls checked."""
        if node.kind != "call":
            if use == "contrast" and functions.is_contrast(node.content):
                return node._replace(kind="contrast")
            if node.kind == "name":
                used.append(self._key(node.content, use))
                return node._replace(content=used[-1])
            return node
        arguments = tuple(
            (key and key.replace(".", "_"), self._resolved(argument, _use(node, at), used))
            for at, (key, argument) in enumerate(node.arguments)
        )
        node = node._replace(arguments=arguments)
        _check_arguments(node)
        return node


def _use(call: Node, at: int) -> str:
    """What a call makes of its argument at this position."""
    keyword = call.arguments[at][0]
    if call.content in functions.FACTOR_MAKERS and (keyword == "x" or (at, keyword) == (0, None)):
        return "factor"
    if call.content == "C" and keyword in (None, "contr"):
        return "contrast"
    if call.content in ("==", "!=", "%in%"):
        other = call.arguments[1 - at][1]
        items = [item for _, item in other.arguments] if other.content == "c" else [other]
        if any(item.kind == "value" and isinstance(item.content, str) for item in items):
            return "compared"
    return ""


@functools.cache
def _function(name: str) -> tuple[functions.Function, inspect.Signature]:
    function = functions.find(name)
    if function is None:
        remedy = f"{nearest(name, functions.FUNCTIONS)} Otherwise add the values as a column."
        raise InputError(
            f"The formula calls {name}(), which is not a formula function. "
            + _INSTEAD.get(name, remedy)
        )
    return function, inspect.signature(function)


def _check_arguments(call: Node) -> None:
    signature = _function(call.content)[1]
    keywords = [key for key, _ in call.arguments if key]
    state = ["_state"] if "_state" in signature.parameters else []
    try:
        signature.bind(
            *range(len(call.arguments) - len(keywords)), **dict.fromkeys(keywords + state)
        )
    except TypeError as error:
        names = ", ".join(name for name in signature.parameters if name != "_state")
        raise InputError(f"In {call.shown}: {error}. Write {call.content}({names}).") from None
