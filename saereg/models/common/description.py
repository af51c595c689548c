"""What a model estimated, and the evidence that it solved its equations."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from saereg._arrays import Array
from saereg.covariance.base import Parameter, by_name
from saereg.inputs.samples.basis import Basis
from saereg.models.common.chosen_penalty import ChosenPenalty, PenalisedFit
from saereg.models.common.traits import Traits
from saereg.models.common.variance_function import VarianceFunction
from saereg.solvers.records import Solution

# In standard errors of the score: one time in ten, if the variance is truly zero.
_CLEARLY_BELOW_ZERO = 1.28
_TOO_ALIKE = " The data vary clearly less than their errors alone would make them."


class Likelihood(NamedTuple):
    """A log-likelihood, the number of parameters behind it, and "ml" or "reml"."""

    value: float
    n_parameters: float
    kind: str


class Profile(NamedTuple):
    """The log-likelihood by value of one parameter, the value chosen, and the parameter's name."""

    log_likelihoods: dict[float, float]
    chosen: float
    name: str


class Report(NamedTuple):
    """A section of the summary that only some models have. `table` holds a dict for each row."""

    title: str
    facts: Mapping[str, str]
    table: Mapping[str, Mapping[str, float]] | None = None


class Waic(NamedTuple):
    """Each row's part in the WAIC. Fits can be compared if their `footing` is equal."""

    pointwise: Array
    footing: Hashable


class Learning(NamedTuple):
    """What learners made of the covariates.

    Attributes
    ----------
    table
        Each learner's weight and held-out error.
    shapes
        Computes a frame for each covariate, of how the prediction changes with it.
    predicted, observed, weights, areas
        By sampled unit, its prediction with its area held out; its response, weight and area.
    """

    table: Mapping[str, Mapping[str, float]]
    shapes: Callable[[], Mapping[str, Any]]
    predicted: Array
    observed: Array
    weights: Array
    areas: Array


@dataclass(frozen=True)
class Description:
    """The parameters of a fitted model, in the user's units.

    Attributes
    ----------
    cov_re
        At unit level, the covariance matrix of an area's effects.
    coefficient_scores, other_scores
        The estimating equations, in standard errors.
    boundary_notes, remarks
        A sentence for each parameter that ended on the edge of its range: those that call for
        action, and so for a warning, and those that do not.
    facts
        What the summary should say about this kind of model.
    profile
        Computes the likelihood of a transformation's parameter, if there is one.
    variance_function
        What gave the sampling variances, if they were modelled.
    variance_intervals
        The 95% interval of each variance parameter, if the model gives one.
    reports
        Further sections for the summary.
    doubts
        Warnings that the computation may be inexact.
    waic, drawn_effects
        Compute the WAIC, and each term's effects with their standard errors, if the model has them.
    learning
        What learners made of the covariates, if the model has any.
    """

    title: str
    coefficients: Array
    variance: dict[str, float]
    coefficient_scores: Array
    other_scores: dict[str, float]
    n_iter: int
    converged: bool
    boundary_notes: tuple[str, ...]
    penalty: PenalisedFit | None
    cov_re: Array | None = None
    facts: dict[str, str] = field(default_factory=dict)
    traits: Traits = field(default_factory=Traits)
    profile: Callable[[], Profile] | None = None
    variance_function: VarianceFunction | None = None
    variance_intervals: dict[str, tuple[float, float]] | None = None
    reports: tuple[Report, ...] = ()
    doubts: tuple[str, ...] = ()
    waic: Callable[[], Waic] | None = None
    drawn_effects: Callable[[], list[tuple[Array, Array]]] | None = None
    learning: Learning | None = None
    remarks: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        title: str,
        solution: Solution,
        parameters: Sequence[Parameter],
        basis: Basis,
        penalty: ChosenPenalty | None,
        has_posterior: bool,
        if_too_alike: str = "",
    ) -> "Description":
        """What every model says of its solution. `if_too_alike` is advice for a doubtful zero."""
        notes = [] if penalty is None else penalty.notes()
        doubtful, harmless = _boundary_notes(solution, parameters, has_posterior, if_too_alike)
        return cls(
            title=title,
            coefficients=basis.to_user @ solution.beta,
            variance=variance_parameters(solution.theta, parameters),
            coefficient_scores=solution.beta_score,
            other_scores=by_name(solution.theta_score, parameters),
            n_iter=solution.n_iter,
            converged=solution.converged,
            boundary_notes=(*notes, *doubtful),
            remarks=tuple(harmless),
            penalty=None if penalty is None else PenalisedFit(penalty, solution, basis),
        )


def variance_parameters(theta: Array, parameters: Sequence[Parameter]) -> dict[str, float]:
    """The values by name. A correlation is NaN when its variance is zero."""
    values = {name: float(value) for name, value in by_name(theta, parameters).items()}
    for parameter in parameters:
        if parameter.owner is not None and values[parameter.owner] == 0:
            values[parameter.name] = np.nan
    return values


def count_parameters(solution: Solution, penalty: ChosenPenalty | None) -> float:
    """The variance parameters and the coefficients, or under a penalty their effective number."""
    if penalty is None:
        return len(solution.theta) + len(solution.beta)
    return len(solution.theta) + penalty.degrees_of_freedom(solution)


def _boundary_notes(
    solution: Solution, parameters: Sequence[Parameter], has_posterior: bool, if_too_alike: str
) -> tuple[list[str], list[str]]:
    """Those that call for action, and the others.

    Chance often puts a small variance at zero, and a posterior allows for that. It takes a warning
    only if the data vary clearly less than even a variance of zero would have them.
    """
    if_not_zero = " If the true variance is not zero, the intervals are too short."
    if has_posterior:
        if_not_zero = " The default intervals allow for a variance above zero; mse() may not."
    values, scores = by_name(solution.theta, parameters), by_name(solution.theta_score, parameters)
    notes: list[str] = []
    remarks: list[str] = []
    for parameter in parameters:
        name, value = parameter.name, values[parameter.name]
        if parameter.kind == "variance" and value == 0:
            lost = [other.name for other in parameters if other.owner == name]
            is_chance = has_posterior and scores[name] > -_CLEARLY_BELOW_ZERO
            (remarks if is_chance else notes).append(
                f"{name} is estimated as zero: the data vary no more than the rest of the "
                "model explains, so these effects vanish from the estimates"
                + (f", and {lost[0]} is not estimated." if lost else ".")
                + if_not_zero
                + (_TOO_ALIKE + if_too_alike if has_posterior and not is_chance else "")
            )
        elif parameter.owner and values[parameter.owner] > 0 and abs(value) >= parameter.limit:
            notes.append(
                f"{name} is at the edge of its range ({value:.4g}), so the data do not "
                "determine it. A trend or a covariate may be missing from the model."
            )
    return notes, remarks
