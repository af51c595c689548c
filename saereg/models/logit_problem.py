"""From sampled counts to a solved logit model, at either level."""

from typing import Any, NamedTuple

import numpy as np

from saereg._arguments import whole
from saereg._arrays import Array, Positions
from saereg.covariance.base import Parameter
from saereg.covariance.layer import Groups
from saereg.estimators.chosen_penalty import ChosenPenalty
from saereg.exceptions import InputError, listing
from saereg.formula.terms import Terms
from saereg.inputs.basis import Basis, require_enough_rows
from saereg.inputs.counts import require_both_outcomes
from saereg.inputs.penalties import as_penalty
from saereg.models.options import solver_control, starting_coefficients, starting_values
from saereg.models.penalty_plan import PenaltyPlan
from saereg.solvers.binomial import Counts
from saereg.solvers.logit import LogitLikelihood, SeparationError
from saereg.solvers.penalty.elastic_net import PenaltyRates
from saereg.solvers.records import Control, Solution

_MOST_NODES = 100


class Solved(NamedTuple):
    """The leading arguments of a logit estimator."""

    model: LogitLikelihood
    basis: Basis
    control: Control
    solution: Solution
    penalty: ChosenPenalty | None


def solve_logit(
    cases: Array,
    trials: Array,
    x: Array,
    rows_per_area: Positions,
    terms: Terms,
    response: str,
    area_order: Array,
    arguments: dict[str, Any],
) -> Solved:
    """Fit rows that are sorted by area, under the user's remaining arguments."""
    control, penalty = (
        solver_control(arguments["tol"], arguments["max_iter"]),
        as_penalty(arguments["penalty"]),
    )
    if (n_quad := whole(arguments["n_quad"], "n_quad")) > _MOST_NODES:
        raise InputError(f"n_quad is limited to {_MOST_NODES}; 15 is enough for nearly all data.")
    groups, noun = Groups(rows_per_area), "area" if len(rows_per_area) == len(x) else "unit"
    require_both_outcomes(groups.collect(cases), groups.collect(trials), response)
    plan = None if penalty is None else PenaltyPlan.of({"": (penalty, True)}, x, terms, 1.0, noun)
    if plan is None:
        require_enough_rows(len(x), x.shape[1], noun)
    basis = plan.basis if plan else Basis.orthogonal(x, terms.names, terms.intercept)
    model = LogitLikelihood(Counts(cases, trials, basis.apply(x).T, groups), n_quad)
    theta = starting_values(arguments["start"], [Parameter("sigma2_u")], terms.names)
    beta = starting_coefficients(arguments["start"], terms.names, basis) if plan is None else None
    try:
        if plan is not None:
            return Solved(model, basis, control, *plan.solve(model, area_order, control))
        rates = PenaltyRates.none(x.shape[1])
        return Solved(
            model,
            basis,
            control,
            model.solve(rates, model.start(rates, beta, theta), control),
            None,
        )
    except SeparationError as error:
        raise InputError(_separation_message(error, basis, x, terms, response)) from None


def _separation_message(
    error: SeparationError, basis: Basis, x: Array, terms: Terms, response: str
) -> str:
    if error.direction is None:
        cause = "The areas, with the covariates,"
    else:
        influence = np.abs(basis.to_user @ error.direction) * x.std(axis=0)
        cause = f"The columns {listing(np.array(terms.names)[influence > 1e-3 * influence.max()])}"
    return (
        f"{cause} separate the cases of {response} from the others, completely or in part, so the "
        "likelihood has no maximum. Merge or drop these terms, or penalise them with penalty='ridge'."
    )
