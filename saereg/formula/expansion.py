"""Formulaic's expansion of interactions, stopped before it outgrows a model matrix."""

import functools
from typing import Any

from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator

from saereg.formula.sizes import MOST_COLUMNS, too_many_terms

# Many pairs give the same term, so there may be more pairs than columns.
_MOST_PAIRS = 10 * MOST_COLUMNS


def _product(operator: Operator, left: Any, right: Any) -> Any:
    if len(left) * len(right) > _MOST_PAIRS:
        raise too_many_terms()
    terms = operator.to_terms(left, right)
    if len(terms) > MOST_COLUMNS:
        raise too_many_terms()
    return terms


def _power(colon: Operator, terms: Any, order: Any) -> Any:
    """One order at a time. Formulaic would list all n^order products before dropping repeats."""
    copies = [terms] * int(str(next(iter(order))))
    return functools.reduce(functools.partial(_product, colon), copies)


class _BoundedResolver(DefaultOperatorResolver):
    @property
    def operators(self) -> list[Operator]:
        usual = super().operators
        colon = next(operator for operator in usual if operator.symbol == ":")

        def bounded(operator: Operator) -> Operator:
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
