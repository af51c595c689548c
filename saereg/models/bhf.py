"""The unit-level model of Battese, Harter and Fuller."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from saereg._arguments import one_of
from saereg._arrays import Mask
from saereg._parallel import one_thread
from saereg.estimators.nested_error import NestedError
from saereg.inputs.penalties import ElasticNet, as_penalty
from saereg.models.options import Start, solver_control, unit_starting_values
from saereg.models.penalty_plan import PenaltyPlan, response_spread
from saereg.models.unit_problem import UnitInput
from saereg.results.fit import Fit
from saereg.results.unit_fit import UnitFit
from saereg.solvers.likelihood import solve_classical
from saereg.solvers.penalty.tunable import TunableUnits
from saereg.solvers.records import MAX_ITERATIONS, TOLERANCE, Control
from saereg.solvers.reduction import Reduction


def bhf(
    formula: str,
    data: Any,
    *,
    pop_means: Any = None,
    pop_size: str | None = None,
    census: Any = None,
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

    Parameters
    ----------
    formula
        An R formula that names the area: ``"y ~ x + (1 | area)"``, or ``(1 + x | area)`` for
        random slopes. It runs as Python code, so never pass one from a source you do not trust.
    data
        A frame with one row per sampled unit.
    pop_means
        A frame with one row per area: the area column and the covariates' population means.
    pop_size
        The column of `pop_means` with the number of population units. Without it there is no
        finite-population correction.
    census
        Instead of those two: a frame, or the path of a Parquet file or folder, with one row per
        population unit, the sampled ones included. It is read in chunks.
    method
        "reml" (the default) or "ml". A penalty needs "ml".
    penalty, missing, start, tol, max_iter
        As in `fh`.

    Returns
    -------
    Fit
        Without a population it has parameters and predicts new units, but gives no area means.

    Examples
    --------
    >>> import saereg as sae
    >>> corn, counties = sae.datasets.load_corn(), sae.datasets.load_corn_means()
    >>> formula = "corn_hectares ~ corn_pixels + soy_pixels + (1 | county)"
    >>> fit = sae.bhf(formula, corn, pop_means=counties, pop_size="n_segments")
    >>> fit.estimates()["estimate"].head(2).round(2).tolist()
    [122.58, 123.53]
    """
    arguments = {name: value for name, value in locals().items() if name != "formula"}
    control = solver_control(tol, max_iter)
    chosen = as_penalty(penalty)
    methods, context = (("reml", "ml"), "") if chosen is None else (("ml",), " with a penalty")
    method = one_of(methods[0] if method is None else method, methods, "method", context)
    with one_thread:
        given = UnitInput.read(bhf, formula, arguments)
        return fit_nested_error(
            given, method, {} if chosen is None else {"": (chosen, True)}, start, control
        )


def fit_nested_error(
    given: UnitInput,
    method: str,
    penalties: Mapping[str, tuple[ElasticNet, Mask | bool]],
    start: Start,
    control: Control,
) -> Fit:
    """Solve and wrap a linear unit-level model; `penalties` holds each level's, with its columns."""
    design, plan = given.design, None
    if penalties:
        spread = response_spread(design.y, design.formula.response_text)
        plan = PenaltyPlan.of(penalties, design.x, design.terms, spread, "unit")
    basis, random_basis = plan.basis if plan else given.orthogonal_basis(), given.random_basis()
    units = given.units(basis, random_basis)
    reduction = Reduction(units)
    given.require_identified(reduction, penalised=plan is not None)
    problem = reduction.problem()
    theta = unit_starting_values(start, problem.structure.parameters, design.terms.names)
    if plan is None:
        solution, tuned = solve_classical(problem, method, theta, control), None
    else:
        model = TunableUnits(problem, method, reduction)
        solution, tuned = plan.solve(model, np.arange(len(design.areas)), control)
    rest = given.remainder(units, basis, random_basis)
    estimator = NestedError(
        units,
        rest,
        problem,
        basis,
        random_basis,
        control,
        solution,
        reduction,
        method,
        penalty=tuned,
    )
    return UnitFit(given.call, estimator, design, given.population)
