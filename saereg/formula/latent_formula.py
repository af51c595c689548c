"""A formula with any number of random terms and offsets, as `glmm` and `auto` take it."""

import itertools
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from saereg.exceptions import InputError, nearest
from saereg.formula.expression import parse_terms
from saereg.formula.model_formula import (
    ModelFormula,
    as_text,
    parse_formula,
    parse_response,
    sides,
    update_formula,
)
from saereg.formula.tokens import Token, quote, tokenize


class WrittenPart(NamedTuple):
    """A call such as `icar(area)`. `argument` is its text, and `columns` the names that : joins."""

    kind: str
    argument: str
    columns: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.kind}({self.argument})"


class WrittenTerm(NamedTuple):
    """A random term: one part or the product of two, perhaps as the slopes of some numbers."""

    parts: tuple[WrittenPart, ...]
    slope: str | None = None

    @property
    def is_bar(self) -> bool:
        return len(self.parts) == 1 and self.parts[0].kind == "iid"

    @property
    def name(self) -> str:
        """As tables show it: state, age:sex, x | state or bym2(area)."""
        if not self.is_bar:
            return str(self)
        return f"{self.slope} | " * bool(self.slope) + ":".join(self.parts[0].columns)

    def __str__(self) -> str:
        if not self.is_bar:
            return ":".join(map(str, self.parts))
        return f"({f'0 + {self.slope}' if self.slope else 1} | {self.parts[0].argument})"


@dataclass(frozen=True)
class LatentFormula(ModelFormula):
    """`offsets` has the text inside each offset(), and `kinds` the functions that make a term."""

    offsets: tuple[str, ...] = ()
    terms: tuple[WrittenTerm, ...] = ()
    kinds: frozenset[str] = frozenset()

    @property
    def _extras(self) -> list[str]:
        return [*(f"offset({text})" for text in self.offsets), *map(str, self.terms)]

    @property
    def random_text(self) -> str:
        return " + ".join(self._extras)

    def updated(self, new: str) -> str:
        """R's `update`, in which terms and offsets come and go like the others."""
        left, right = sides(as_text(new))
        fixed, extras = _separated(right, self.kinds)
        kept = self._extras if any(token.is_dot for token in tokenize(fixed)) else []
        for sign, extra in extras:
            text = f"offset({extra})" if isinstance(extra, str) else str(extra)
            if sign == "-" and text not in kept:
                raise InputError(
                    f"{new!r} removes {text}, which the model lacks. {nearest(text, kept)}"
                )
            kept = [other for other in kept if other != text] + [text] * (sign == "+")
        plain = ModelFormula(self.response_text, self.response, self.fixed, None, None)
        return " + ".join([update_formula(plain, f"{left} ~ {fixed}"), *kept])


def parse_latent_formula(
    formula: str, kinds: Collection[str], columns: Iterable[Hashable], reserved: Iterable[Hashable]
) -> LatentFormula:
    left, right = sides(as_text(formula))
    fixed, extras = _separated(right, kinds)
    if any(sign == "-" for sign, _ in extras):
        raise InputError(f"The formula {formula!r} subtracts a random term or an offset. Add it.")
    offsets = tuple(extra for _, extra in extras if isinstance(extra, str))
    terms = tuple(dict.fromkeys(extra for _, extra in extras if not isinstance(extra, str)))
    taken = [name for term in terms for part in term.parts for name in part.columns]
    taken += [name for text in offsets for name in parse_response(text).columns.values()]
    plain = parse_formula(f"{left} ~ {fixed}", columns, [*reserved, *taken])
    shared = plain.response_text, plain.response, plain.fixed, None, None
    return LatentFormula(*shared, offsets=offsets, terms=terms, kinds=frozenset(kinds))


def _pieces(text: str, *symbols: str, depth: int = 0) -> list[tuple[str, str]]:
    """The text between these symbols, each piece with the one before it."""
    cuts = [token for token in tokenize(text) if token.depth == depth and token.is_symbol(*symbols)]
    starts, ends = [0, *(cut.end for cut in cuts)], [*(cut.start for cut in cuts), len(text)]
    signs = [symbols[0], *(cut.text for cut in cuts)]
    return [(sign, text[a:b].strip()) for sign, a, b in zip(signs, starts, ends, strict=True)]


def _separated(
    right: str, kinds: Collection[str]
) -> tuple[str, list[tuple[str, str | WrittenTerm]]]:
    """The text of the fixed terms; and each offset's text or random term, with its sign."""
    fixed: list[str] = []
    extras: list[tuple[str, str | WrittenTerm]] = []
    for at, (sign, piece) in enumerate(_pieces(right, "+", "-")):
        tokens = tokenize(piece)
        pairs = itertools.pairwise(tokens)
        calls = {
            a.text for a, b in pairs if a.kind == "name" and b.is_symbol("(") and not a.in_call
        }
        if any(token.is_symbol("|") and not token.in_call for token in tokens):
            extras += [(sign, term) for term in _bar_terms(piece, tokens)]
        elif "offset" in calls and (call := _call(piece)):
            extras.append((sign, call.argument))
        elif "f" in calls:
            raise InputError(
                f"{piece} is INLA's way to write a term. Here the model's name is the function: "
                "(1 | area) for 'iid', icar(area) for 'besag', bym2(area), rw1(t), rw2(t) or ar1(t). "
                "Pass the graph as W=."
            )
        elif not calls.isdisjoint(kinds):
            extras.append((sign, _called_term(piece, kinds)))
        elif piece or at:
            fixed.append(f"{sign} {piece}")
    return " ".join(fixed).removeprefix("+ ") or "1", extras


def _names(text: str) -> tuple[str, ...]:
    """The columns of a:b:c, or none if the text is something else."""
    tokens = tokenize(text)
    is_plain = all(token.kind in ("name", "quoted") for token in tokens[::2])
    is_plain &= len(tokens) % 2 == 1 and all(token.is_symbol(":") for token in tokens[1::2])
    return tuple(dict.fromkeys(token.name for token in tokens[::2])) if is_plain else ()


def _part(kind: str, columns: tuple[str, ...]) -> WrittenPart:
    return WrittenPart(kind, ":".join(map(quote, columns)), columns)


def _call(text: str) -> WrittenPart | None:
    """The text as one call with one argument, if it is."""
    tokens = tokenize(text)
    if len(tokens) < 4 or not tokens[1].is_symbol("(") or min(t.depth for t in tokens[2:-1]) < 1:
        return None
    if any(token.depth == 1 and token.is_symbol(",", "=") for token in tokens):
        return None
    argument = text[tokens[2].start : tokens[-2].end]
    columns = _names(argument)
    return _part(tokens[0].text, columns) if columns else WrittenPart(tokens[0].text, argument, ())


def _called_term(piece: str, kinds: Collection[str]) -> WrittenTerm:
    calls = [_call(text) for _, text in _pieces(piece, ":")]
    parts = [call for call in calls if call is not None and call.kind in kinds]
    if len(parts) < len(calls) or len(parts) > 2:
        raise InputError(
            f"{piece} is not a random term. Each takes one column and no options, as in bym2(area) "
            "or s(x), and two may be joined, as in iid(area):ar1(year). Add it with +."
        )
    return WrittenTerm(tuple(parts))


def _bar_terms(piece: str, tokens: list[Token]) -> list[WrittenTerm]:
    """The terms of (1 | a), (1 | a:b), (1 | a/b), (0 + x | a) or (x || a)."""
    is_bracketed = tokens[0].is_symbol("(") and min(token.depth for token in tokens[1:-1]) > 0
    halves = [text for _, text in _pieces(piece[1:-1], "|")] if is_bracketed else [""]
    levels = [_names(text) for _, text in _pieces(halves[-1], "/")]
    if not halves[0] or halves[1:-1] not in ([], [""]) or len(halves) < 2 or not all(levels):
        raise InputError(
            f"{piece} is not a random term. Write (1 | a), (1 | a:b) or (1 | a/b) with columns "
            "after the bar, or (x || a) for slopes, and add it with +."
        )
    effects = parse_terms(halves[0])
    slopes = [None if str(term) == "1" else effects.restore(str(term)) for term in effects.terms]
    if len(slopes) > 1 and len(halves) == 2:
        raise InputError(
            f"{piece} asks for correlated effects, which bhf has. Here they are independent: write "
            f"({halves[0]} || {halves[-1]})."
        )
    named = {name: quote(name) for name in effects.columns.values()}
    groups = [tuple(dict.fromkeys(sum(levels[: at + 1], ()))) for at in range(len(levels))]
    return [
        WrittenTerm((_part("iid", columns),), slope and named.get(slope, slope))
        for columns in groups
        for slope in slopes
    ]
