"""Responses of the logit models: counts out of trials, or one of two outcomes."""

import numpy as np

from saereg._arrays import Array
from saereg.exceptions import DataWarning, InputError, listing, warn
from saereg.formula.model_formula import ModelFormula
from saereg.formula.terms import response_values
from saereg.formula.variables import Variables
from saereg.tables.table import Table


def counts_and_trials(table: Table, formula: ModelFormula, trials: str) -> tuple[Array, Array]:
    """Counts, NaN where there are no trials or their number is missing, and the trials."""
    cases = response_values(formula.response, table)
    sizes = table.numbers(trials, "trials")
    name = formula.response_text
    negative = (cases < 0) | (sizes < 0)
    if negative.any():
        raise InputError(
            f"{name} or column {trials!r} (trials) is negative in {table.rows(negative)}."
        )
    above = cases > sizes * (1 + 1e-12)
    if above.any():
        raise InputError(
            f"The count {name} is above its trials {trials!r} in {table.rows(above)}: "
            f"{listing(cases[above], 3)} out of {listing(sizes[above], 3)}. Trials count the cases too."
        )
    lacking = ~np.isnan(cases) & np.isnan(sizes)
    if lacking.any():
        warn(
            f"Column {trials!r} (trials) is missing in {table.rows(lacking)}, whose counts go unused.",
            DataWarning,
        )
    if (cases <= 1).all() and (cases % 1 > 0).any() and np.nanmedian(sizes) > 1:
        warn(
            f"{name} looks like proportions, but is taken as counts out of {trials!r}.", DataWarning
        )
    return np.where(sizes > 0, np.minimum(cases, sizes), np.nan), sizes


def binary_response(table: Table, formula: ModelFormula) -> tuple[Array, str | None]:
    """Zeros and ones, NaN where missing; and for two labels, the one that counts as a case."""
    expression = formula.response
    values = next(iter(Variables.read(expression, table).values.values()))
    if str(expression.terms[0]) in expression.columns and not isinstance(values, np.ndarray):
        values = values.remove_unused_categories()
        if len(values.categories) != 2:
            raise _not_binary(
                formula, f"{len(values.categories)} labels ({listing(values.categories)})"
            )
        if set(values.categories) != {0, 1}:
            return np.where(values.codes < 0, np.nan, values.codes), repr(values.categories[1])
    y = response_values(expression, table)
    other = ~np.isin(y, (0, 1)) & ~np.isnan(y)
    if other.any():
        raise _not_binary(formula, f"{listing(np.unique(y[other]), 3)} in {table.rows(other)}")
    return y, None


def _not_binary(formula: ModelFormula, found: str) -> InputError:
    name = formula.response_text
    return InputError(
        f"The response {name} is not binary: it has {found}. It must hold 0 and 1, booleans or two "
        f"labels. Write a comparison such as I({name} == ...), or pass trials= for counts."
    )


def require_both_outcomes(cases: Array, trials: Array, name: str) -> None:
    """Refuse data that cannot show the variance between areas; the arguments are by area."""
    if not cases.any() or (cases == trials).all():
        raise InputError(
            f"{name} has {'only' if cases.any() else 'no'} cases, so there is nothing to model."
        )
    if trials.max() <= 1:
        raise InputError(
            "Every area has a single unit, so the variation between areas cannot be told from "
            "chance. Use larger areas."
        )
    if ((cases == 0) | (cases == trials)).all():
        raise InputError(
            f"The areas separate {name} completely: each has no cases or only cases, so the "
            "variance between areas is infinite. Check the response and the trials."
        )
