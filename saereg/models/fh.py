"""The Fay-Herriot model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from saereg._arguments import one_of
from saereg.estimators.area import AreaModel
from saereg.estimators.area_predictors import classical_predictors
from saereg.estimators.methods import Classical
from saereg.estimators.two_fold_area import TWO_FOLD_PREDICTORS, TwoFoldAreaModel
from saereg.estimators.ybarra_lohr import CorrectedEquations, YbarraLohr
from saereg.exceptions import InputError, listing
from saereg.inputs.basis import Basis
from saereg.inputs.correlation import Correlation
from saereg.inputs.covariate_error import checked_x_var, covariate_errors
from saereg.inputs.penalties import ElasticNet, as_penalty
from saereg.inputs.subareas import require_free_levels
from saereg.models.area_input import AreaInput
from saereg.models.penalty_plan import PenaltyPlan
from saereg.models.running import run_fit
from saereg.models.specs import AreaSpec
from saereg.models.starts import Start, starting_values
from saereg.results.fit import Fit
from saereg.solvers import likelihood
from saereg.solvers.covariate_errors import CovariateError
from saereg.solvers.penalty.elastic_net import PenaltyRates
from saereg.solvers.penalty.linear import CollapseError
from saereg.solvers.penalty.tunable import TunableAreas, TunableNoisyAreas
from saereg.solvers.records import MAX_ITERATIONS, TOLERANCE, Control, LinearProblem
from saereg.tables.nested import areas_of


@dataclass(frozen=True, kw_only=True)
class FhSpec(AreaSpec):
    """The arguments of `fh`."""

    method: str | None
    penalty: str | ElasticNet | None
    x_var: Mapping[str, str] | None


def fh(
    formula: str,
    data: Any,
    sampling_var: str | None,
    *,
    area: str | None = None,
    time: str | None = None,
    correlation: Correlation | None = None,
    method: str | None = None,
    penalty: str | ElasticNet | None = None,
    x_var: Mapping[str, str] | None = None,
    transform: str | None = None,
    effective_size: str | None = None,
    missing: str = "drop",
    start: Start = None,
    tol: float = TOLERANCE,
    max_iter: int = MAX_ITERATIONS,
) -> Fit:
    """Fit a Fay-Herriot model to direct estimates.

    The model is ``y_i = x_i'β + u_i + e_i`` with ``u_i ~ N(0, sigma2_u)`` and sampling errors
    ``e_i ~ N(0, D_i)`` of known variance. It estimates ``x_i'β + u_i`` for every area.

    With ``(1 | area/subarea)`` in the formula the rows are sub-areas. Each has an effect with
    variance `sigma2_v`, beside its area's with variance `sigma2_u`. Estimates are by sub-area, and
    ``aggregate("area", weights="population")`` gives the areas. An unsampled sub-area of a sampled
    area gets that area's effect. This two-fold model takes the likelihood methods and `transform`,
    but no `time`, `correlation`, `penalty` or `x_var`.

    Parameters
    ----------
    formula
        An R formula such as ``"y ~ x1 + log(x2)"``, or ``"y ~ x1 + (1 | area/subarea)"``. It runs
        as Python code, so never pass one from a source you do not trust.
    data
        A frame with one row per area. A missing response marks an unsampled area.
    sampling_var
        The column of sampling variances ``D_i``, on the scale of the formula's response; or an
        expression for them, such as ``"se^2"`` or ``"(moe / 1.645)^2"``.
    area, time
        The columns that label the rows. Without them the frame's index does, or the two columns of
        ``(1 | area/subarea)``.
    correlation
        `cor_sar1(W)`, `cor_ar1()` or `cor_sar1_ar1(W)`. By default each row has an independent
        effect.
    method
        "reml" (the default), "ml", the moment estimators "fh" (Fay-Herriot) and "pr"
        (Prasad-Rao), or "adjusted_reml" and "adjusted_ml", which never estimate `sigma2_u` as
        zero. With a penalty, "adjusted_ml" (the default) or "ml", which is better when
        `sigma2_u` is tiny beside the sampling variances.
    penalty
        "lasso", "ridge", "elastic_net", or a `Lasso`, `Ridge` or `ElasticNet`, for many or noisy
        covariates. Its strength is tuned unless given.
    x_var
        Known error variances of covariates, as ``{"x1": "x1_var"}``. This gives Ybarra and
        Lohr's estimator, or with a penalty the corrected lasso.
    transform
        "log", "logit" or "arcsin": the scale to fit on. Give direct estimates and variances on
        the original scale; estimates, MSEs and intervals come back on it. Coefficients, effects,
        fitted values and residuals stay on the model's scale.
    effective_size
        For "arcsin", a column of effective sample sizes ``n``. The variances are then
        ``1 / (4 n)``, which also holds at 0 and 1, and `sampling_var` may be None.
    missing
        "drop" leaves rows with a missing covariate out, with a warning; "raise" refuses them.
    start
        Starting values by name, such as ``{"sigma2_u": 90}``.
    tol, max_iter
        The fit has converged when each estimating equation is within `tol` standard errors of
        zero. It stops after `max_iter` iterations otherwise.

    Returns
    -------
    Fit

    References
    ----------
    Fay and Herriot (1979). Estimates of income for small places: an application of James-Stein
    procedures to census data. Journal of the American Statistical Association 74, 269-277.

    Prasad and Rao (1990). The estimation of the mean squared error of small-area estimators.
    Journal of the American Statistical Association 85, 163-171.

    Torabi and Rao (2014). On small area estimation under a sub-area level model. Journal of
    Multivariate Analysis 127, 36-55.

    Ybarra and Lohr (2008). Small area estimation when auxiliary information is measured with
    error. Biometrika 95, 919-931.

    Burgard, Krause and Kreber (2019). Regularized area-level modelling for robust small area
    estimation in the presence of unknown covariate measurement errors.

    Examples
    --------
    >>> import saereg as sae
    >>> milk = sae.datasets.load_milk()
    >>> fit = sae.fh("direct ~ factor(major_area)", milk, "var", area="area")
    >>> fit.estimates()[["direct", "estimate", "se"]].head(2).round(3)
          direct  estimate     se
    area
    1      1.099     1.022  0.116
    2      1.075     1.048  0.073
    """
    spec = FhSpec(
        formula=formula,
        data=data,
        sampling_var=sampling_var,
        area=area,
        time=time,
        correlation=correlation,
        method=method,
        penalty=penalty,
        x_var=x_var,
        transform=transform,
        effective_size=effective_size,
        missing=missing,
        start=start,
        tol=tol,
        max_iter=max_iter,
    )
    return run_fit(_fit, spec)


def _fit(spec: FhSpec) -> Fit:
    control, penalty = spec.control, as_penalty(spec.penalty)
    x_var = None if spec.x_var is None else checked_x_var(spec.x_var)
    if x_var is not None and spec.correlation is not None:
        raise InputError("x_var needs independent areas. With a correlation, use a penalty.")
    method = _checked_method(
        spec.method, spec.correlation is not None, penalty is not None, x_var is not None
    )
    given = AreaInput.read(fh, replace(spec, x_var=x_var), (x_var or {}).values(), nested=True)
    if given.layout.is_two_fold:
        return given.fit(_two_fold(given, spec, method))
    theta = starting_values(spec.start, given.structure.parameters, given.design.terms.names)
    plan = None if penalty is None else given.penalty_plan(penalty)
    # With fewer spare rows the adjusted likelihood rises for ever.
    spare_rows = 3 if likelihood.is_adjusted(method) else 1
    basis = given.orthogonal_basis(spare_rows) if plan is None else plan.basis
    problem = given.problem(basis)
    if x_var is not None:
        return given.fit(
            _with_covariate_errors(given, x_var, problem, basis, plan, method, control)
        )
    if plan is None:
        solution, tuned = likelihood.solve_classical(problem, method, theta, control), None
    else:
        solution, tuned = plan.solve(TunableAreas(problem, method), given.area_order(), control)
    model = AreaModel(
        problem=problem,
        basis=basis,
        method=Classical(method, tuned),
        control=control,
        solution=solution,
        scale=given.scale,
        predictors=classical_predictors(is_linear=plan is None),
    )
    return given.fit(model)


def _two_fold(given: AreaInput, spec: FhSpec, method: str) -> TwoFoldAreaModel:
    formula, structure = given.design.formula, given.structure
    for name, value in {"penalty": spec.penalty, "x_var": spec.x_var}.items():
        if value is not None:
            raise InputError(
                f"A two-fold model takes no {name}. Leave it out, or remove {formula.random_text} for "
                "a one-fold model of the sub-areas, which does."
            )
    one_of(method, likelihood.LIKELIHOOD_METHODS, "method", " for a two-fold model")
    theta = starting_values(spec.start, structure.parameters, given.design.terms.names)
    basis = given.orthogonal_basis()
    problem, seen = given.problem(basis), structure.observed
    # With fewer spare areas the adjusted likelihood rises for ever.
    spare_areas = 3 if likelihood.is_adjusted(method) else 1
    parents = areas_of(given.grid.areas)[0][seen]
    require_free_levels(formula, problem.xt[:, seen], parents, len(parents), 0, spare_areas)
    return TwoFoldAreaModel(
        problem=problem,
        basis=basis,
        method=Classical(method),
        control=spec.control,
        solution=likelihood.solve_classical(problem, method, theta, spec.control),
        scale=given.scale,
        predictors=TWO_FOLD_PREDICTORS,
    )


def _checked_method(method: str | None, correlated: bool, penalised: bool, noisy: bool) -> str:
    """The method, by default the first that exists for this kind of model."""
    methods: tuple[str, ...] = likelihood.LIKELIHOOD_METHODS + likelihood.MOMENT_METHODS
    context = ""
    if penalised:
        methods, context = ("adjusted_ml", "ml"), " with a penalty"
    elif noisy:
        methods, context = ("pr", "adjusted_ml", "ml"), " with x_var"
    elif correlated:
        methods, context = likelihood.LIKELIHOOD_METHODS, " with a correlation"
    return one_of(methods[0] if method is None else method, methods, "method", context)


def _with_covariate_errors(
    given: AreaInput,
    x_var: dict[str, str],
    problem: LinearProblem,
    basis: Basis,
    plan: PenaltyPlan | None,
    method: str,
    control: Control,
) -> YbarraLohr:
    columns, variances = covariate_errors(given.design, x_var)
    error = CovariateError(given.grid.scatter(variances), basis.rotation[columns])
    tunable, tuned = TunableNoisyAreas(problem, method, error), None
    if plan is not None:
        solution, tuned = plan.solve(tunable, given.area_order(), control)
    else:
        try:
            solution = tunable.solve(PenaltyRates.none(len(problem.xt)), None, control)
        except CollapseError:
            raise InputError(
                f"The error variances in x_var are as large as the variation of {listing(x_var)} "
                "itself, so nothing is left to estimate from. Check that they are variances on the "
                "covariate's scale, or drop the covariate."
            ) from None
    return YbarraLohr(
        problem=problem,
        basis=basis,
        method=CorrectedEquations(method, tuned, error=error),
        control=control,
        solution=solution,
        scale=given.scale,
        predictors=classical_predictors(is_linear=False),
    )
