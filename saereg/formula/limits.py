"""How large a model matrix may be, and a parser that stops before it outgrows that."""

import functools
from typing import TypeAlias

from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet, Term

from saereg.exceptions import InputError

MOST_COLUMNS = 5_000
MOST_ENTRIES = 500_000_000
LIMIT = f"the limit is {MOST_COLUMNS:,} columns and {MOST_ENTRIES:,} entries"
# Many pairs give the same term, so there may be more pairs than columns.
_MOST_PAIRS = 10 * MOST_COLUMNS

_TermSet: TypeAlias = OrderedSet[Term]


def is_too_large(n_columns: int, n_rows: int) -> bool:
    return n_columns > MOST_COLUMNS or n_columns * n_rows > MOST_ENTRIES


def too_many_terms() -> InputError:
    return InputError(
        f"The formula expands to too many terms; the limit is {MOST_COLUMNS:,} columns. Use fewer "
        "covariates, or interactions of a lower order."
    )


def _product(operator: Operator, left: _TermSet, right: _TermSet) -> _TermSet:
    if operator.symbol == "/" and not left:
        raise InputError("Between terms, / nests one in another. For a ratio write I(1 / x).")
    if len(left) * len(right) > _MOST_PAIRS:
        raise too_many_terms()
    terms = operator.to_terms(left, right)
    if len(terms) > MOST_COLUMNS:
        raise too_many_terms()
    return terms


def _power(colon: Operator, terms: _TermSet, order: _TermSet) -> _TermSet:
    """One order at a time. Formulaic would list all n^order products before dropping repeats."""
    copies = [terms] * int(str(next(iter(order))))
    return functools.reduce(functools.partial(_product, colon), copies)


def _nested(terms: _TermSet, within: _TermSet) -> _TermSet:
    """R's `a %in% (b + c)` is a:b:c. Formulaic would add the main effects of b and c."""
    return OrderedSet(functools.reduce(Term.__mul__, within, term) for term in terms)


class _BoundedResolver(DefaultOperatorResolver):
    @property
    def operators(self) -> list[Operator]:
        usual = super().operators
        colon = next(operator for operator in usual if operator.symbol == ":")

        def bounded(operator: Operator) -> Operator:
            if operator.symbol == "in":
                # In R it binds more tightly than * and less so than :.
                return Operator(
                    "in",
                    arity=2,
                    precedence=colon.precedence - 1,
                    associativity="left",
                    to_terms=_nested,
                )
            if operator.symbol in ("^", "**"):
                expand = functools.partial(_power, colon)
            elif operator.symbol in ("*", "/", ":"):
                expand = functools.partial(_product, operator)
            else:
                return operator
            return Operator(
                operator.symbol,
                arity=operator.arity,
                precedence=operator.precedence,
                associativity=operator.associativity,
                to_terms=expand,
            )

        return [bounded(operator) for operator in usual]


PARSER = DefaultFormulaParser(operator_resolver=_BoundedResolver())
