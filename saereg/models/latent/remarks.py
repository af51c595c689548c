"""What a summary says of a latent model in words: its computation, priors and doubts."""

from collections.abc import Callable

import numpy as np

from saereg._arrays import Array
from saereg.models.common.description import Report
from saereg.models.common.traits import Family, Traits
from saereg.models.latent.parameters import LatentParameters
from saereg.models.latent.solver import LatentSolution

_RATIOS = {
    "shares": ("Odds ratio", "OR"),
    "counts": ("Rate ratio", "RR"),
    "amounts": ("Ratio", "Ratio"),
}
_REFUSALS = {
    "step": "step() takes no fit from glmm or auto. Fit the candidates with update(), "
    "and set them side by side with compare().",
    "bootstrap": "This model has no bootstrap, since its errors come from its posterior. summary() "
    "has each parameter's interval.",
}
# On the link's scale, the range of a fixed part that no data could show.
_SEPARATED = 14
_SEPARATION = "The covariates all but separate some of the cases from the others"


def computation(solution: LatentSolution) -> str:
    inner = "expectation propagation" if solution.is_propagated else "Laplace's approximation"
    inner = "exact" if solution.responses.family.takes == "numbers" else inner
    if not solution.is_bayes:
        return f"{inner}, with the variance parameters taken as known"
    averaged = solution.averaged
    return f"{inner} at {len(averaged.nodes)} values of the parameters ({averaged.rule})"


def traits(solution: LatentSolution) -> Traits:
    family = solution.responses.family
    residuals = "Standardised residuals" if family.takes == "numbers" else "Quantile residuals"
    return Traits(
        Family(family.title, residuals, _RATIOS.get(family.takes)),
        has_proper_prior=True,
        plots=("effects", "binned") if family.takes == "shares" else ("effects",),
        refusals=_REFUSALS,
        has_effects_by_term=True,
        if_not_normal="Another family or a further term may fit better; compare() shows it.",
    )


def prior_reports(solution: LatentSolution, parameters: LatentParameters) -> tuple[Report, ...]:
    if not solution.is_bayes:
        return ()
    slopes = "flat, and the slopes normal with SD 5 for one SD of their column"
    is_flat = not solution.field.slope_precision.any()
    first = {"Coefficients": "flat"} if is_flat else {"Intercept": slopes}
    return (Report("Priors", first | parameters.priors()),)


def doubts(
    solution: LatentSolution, parameters: LatentParameters, covariance: Callable[[], Array]
) -> tuple[str, ...]:
    """`covariance` computes that of the working coefficients."""
    found = []
    if solution.averaged.is_collapsed:
        found.append(
            "Very few values of the variance parameters carry the weight, so the average over them "
            "is rough. The data may not tell some terms apart: drop one, or narrow it by prior=."
        )
    if solution.laplace_error > 1:
        remedy = (
            "Pool the rows into larger groups."
            if solution.is_bayes
            else "method='bayes' corrects that."
        )
        found.append(
            "The effects have so little data each that Laplace's approximation is biased, by a "
            f"standard error or more. {remedy}"
        )
    found += [
        f"{name} lies far beyond its prior, which holds it down. Give it a larger mean in prior=."
        for name in parameters.prior_conflicts()
    ]
    if not solution.is_bayes and _is_separated(solution, covariance):
        found.append(f"{_SEPARATION}, so some coefficients run off. method='bayes' holds them.")
    return tuple(found)


def notes(solution: LatentSolution, covariance: Callable[[], Array]) -> tuple[str, ...]:
    if solution.is_bayes and _is_separated(solution, covariance):
        return (f"{_SEPARATION}, so the size of some coefficients rests on their prior.",)
    return ()


def _is_separated(solution: LatentSolution, covariance: Callable[[], Array]) -> bool:
    """Whether the fixed part puts some cell's rate near zero, and knows little of how near."""
    x, takes = solution.field.observed.x, solution.responses.family.takes
    coefficients = solution.mean[: solution.field.n_coefficients]
    if takes not in ("shares", "counts") or np.ptp(linear := x @ coefficients) < _SEPARATED:
        return False
    span = x[linear.argmax()] - x[linear.argmin()]
    return bool(span @ covariance() @ span > (np.ptp(linear) / 8) ** 2)
