"""The unit-level model of Battese, Harter and Fuller."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from saereg._arguments import one_of
from saereg._arrays import Mask
from saereg.estimators.methods import Classical
from saereg.estimators.nested_error import NestedError
from saereg.estimators.two_fold_unit import TwoFoldNestedError
from saereg.exceptions import InputError
from saereg.inputs.penalties import ElasticNet, as_penalty
from saereg.models.penalty_plan import PenaltyPlan, response_spread
from saereg.models.running import run_fit
from saereg.models.specs import UnitSpec
from saereg.models.starts import Start, unit_starting_values
from saereg.models.unit_input import UnitInput
from saereg.models.weighted_bhf import fit_weighted
from saereg.results.fit import Fit
from saereg.solvers.likelihood import solve_classical
from saereg.solvers.penalty.tunable import TunableUnits
from saereg.solvers.records import MAX_ITERATIONS, TOLERANCE, Control
from saereg.solvers.reduction import Reduction
from saereg.survey.survey import Survey


@dataclass(frozen=True, kw_only=True)
class BhfSpec(UnitSpec):
    """The arguments of `bhf`."""

    method: str | None
    penalty: str | ElasticNet | None


def bhf(
    formula: str,
    data: Any,
    *,
    pop_means: Any = None,
    pop_size: str | None = None,
    census: Any = None,
    census_count: str | None = None,
    method: str | None = None,
    penalty: str | ElasticNet | None = None,
    missing: str = "drop",
    start: Start = None,
    tol: float = TOLERANCE,
    max_iter: int = MAX_ITERATIONS,
) -> Fit:
    """Fit a linear mixed model to a survey's units, to estimate area means.

    The model is ``y_ij = x_ij'β + z_ij'u_i + e_ij`` with ``u_i ~ N(0, cov_re)`` and
    ``e_ij ~ N(0, sigma2_e)``. Sampled units count with their observed value, the others with
    their prediction.

    With ``(1 | area/subarea)`` each sub-area has an effect with variance `sigma2_v`, beside its
    area's with variance `sigma2_u`. Estimates are by sub-area, and ``aggregate("area")`` gives the
    areas. An unsampled sub-area of a sampled area gets that area's effect.

    With a `Survey` the estimate is You and Rao's pseudo-EBLUP, whose coefficients and effects are
    weighted, so that it holds when selection depends on y. Its default interval and
    ``type="integrated"`` allow for the effects of PSUs; the analytic MSE and `bse` do not.

    Parameters
    ----------
    formula
        An R formula that names the area: ``"y ~ x + (1 | area)"``, or ``(1 + x | area)`` for
        random slopes, or ``(1 | area/subarea)`` for sub-areas, whose labels may repeat across areas.
        Sub-areas take no random slopes, penalty or Survey. The formula runs as Python code, so
        never pass one from a source you do not trust.
    data
        A frame with one row per sampled unit, or a `Survey` of them. A Survey takes a random
        intercept only, and no penalty; its fit has no likelihood.
    pop_means
        A frame with one row per area: the area column and the covariates' population means. With
        sub-areas it has one row for each, and both columns.
    pop_size
        The column of `pop_means` with the number of population units. Without it there is no
        finite-population correction.
    census
        Instead of those two: a frame, or the path of a Parquet file or folder, with one row per
        population unit, the sampled ones included. It is read in chunks.
    census_count
        For a census of cells: the column with the number of units that each row stands for. It
        may be zero or fractional.
    method
        "reml" (the default) or "ml". A penalty needs "ml", and a Survey "reml".
    penalty, missing, start, tol, max_iter
        As in `fh`.

    Returns
    -------
    Fit
        Without a population it has parameters and predicts new units, but gives no area means.

    References
    ----------
    Battese, Harter and Fuller (1988). An error-components model for prediction of county crop
    areas using survey and satellite data. Journal of the American Statistical Association 83, 28-36.

    Prasad and Rao (1990). The estimation of the mean squared error of small-area estimators.
    Journal of the American Statistical Association 85, 163-171.

    Stukel and Rao (1999). On small-area estimation under two-fold nested error regression models.
    Journal of Statistical Planning and Inference 78, 131-147.

    You and Rao (2002). A pseudo-empirical best linear unbiased prediction approach to small area
    estimation using survey weights. Canadian Journal of Statistics 30, 431-439.

    Examples
    --------
    >>> import saereg as sae
    >>> corn, counties = sae.datasets.load_corn(), sae.datasets.load_corn_means()
    >>> formula = "corn_hectares ~ corn_pixels + soy_pixels + (1 | county)"
    >>> fit = sae.bhf(formula, corn, pop_means=counties, pop_size="n_segments")
    >>> fit.estimates()["estimate"].head(2).round(2).tolist()
    [122.58, 123.53]
    """
    spec = BhfSpec(
        formula=formula,
        data=data,
        pop_means=pop_means,
        pop_size=pop_size,
        census=census,
        census_count=census_count,
        method=method,
        penalty=penalty,
        missing=missing,
        start=start,
        tol=tol,
        max_iter=max_iter,
    )
    return run_fit(_fit, spec)


def _fit(spec: BhfSpec) -> Fit:
    control, penalty = spec.control, as_penalty(spec.penalty)
    if isinstance(spec.data, Survey):
        if penalty is not None:
            raise InputError(
                "The survey-weighted model takes no penalty. Pass survey.data to choose the terms "
                "without the design, and then fit the Survey with those in `selected`."
            )
        given = UnitInput.read(bhf, spec, surveys=True, nested=True)
        return fit_weighted(given, spec.method, spec.start, control)
    methods, context = (("reml", "ml"), "") if penalty is None else (("ml",), " with a penalty")
    method = one_of(methods[0] if spec.method is None else spec.method, methods, "method", context)
    penalties = {} if penalty is None else {"": (penalty, True)}
    given = UnitInput.read(bhf, spec, nested=True)
    return given.fit(solve_nested_error(given, method, penalties, spec.start, control))


def solve_nested_error(
    given: UnitInput,
    method: str,
    penalties: Mapping[str, tuple[ElasticNet, Mask | bool]],
    start: Start,
    control: Control,
) -> NestedError | TwoFoldNestedError:
    """Solve a linear unit-level model; `penalties` holds each level's, with its columns."""
    design, plan = given.design, None
    if penalties and design.parents is not None:
        raise InputError(
            f"A two-fold model takes no penalty. Choose the terms with (1 | {design.area}) and a "
            f"penalty, and then fit {design.formula.random_text} with those in `selected`."
        )
    if penalties:
        spread = response_spread(design.y, design.formula.response_text)
        plan = PenaltyPlan.of(penalties, design.x, design.terms, spread, "unit")
    basis = given.orthogonal_basis() if plan is None else plan.basis
    random_basis = given.random_basis()
    units = given.units(basis, random_basis)
    reduction = Reduction(units)
    given.require_identified(reduction, penalised=plan is not None)
    problem = given.problem(reduction)
    theta = unit_starting_values(start, problem.structure.parameters, design.terms.names)
    if plan is None:
        solution, tuned = solve_classical(problem, method, theta, control), None
    else:
        tunable = TunableUnits(problem, method, reduction)
        solution, tuned = plan.solve(tunable, np.arange(len(design.areas)), control)
    kind: Callable[..., NestedError | TwoFoldNestedError] = NestedError
    if design.parents is not None:
        kind = partial(TwoFoldNestedError, places=given.places())
    return kind(
        problem=problem,
        basis=basis,
        method=Classical(method, tuned),
        control=control,
        solution=solution,
        units=units,
        rest=given.unsampled_units(units, basis, random_basis),
        random_basis=random_basis,
        reduction=reduction,
    )
