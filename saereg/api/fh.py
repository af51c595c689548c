"""The Fay-Herriot model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from saereg._arguments import one_of
from saereg.api.area_input import AreaInput
from saereg.api.penalty_plan import PenaltyPlan
from saereg.api.running import run_fit
from saereg.api.specs import AreaSpec
from saereg.api.starts import Start, starting_values
from saereg.exceptions import InputError, listing
from saereg.inputs.options.correlation import Correlation
from saereg.inputs.options.penalties import ElasticNet, as_penalty
from saereg.inputs.samples.basis import Basis
from saereg.inputs.samples.covariate_error import checked_x_var, covariate_errors
from saereg.inputs.samples.subareas import require_free_levels
from saereg.models.area.model import AreaModel
from saereg.models.area.predictors import classical_predictors
from saereg.models.area.two_fold import TWO_FOLD_PREDICTORS, TwoFoldAreaModel
from saereg.models.area.ybarra_lohr import CorrectedEquations, YbarraLohr
from saereg.models.common.methods import Classical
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
    """The arguments of one call of `fh`."""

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
    sample_size: str | None = None,
    pop_size: str | None = None,
    missing: str = "drop",
    start: Start = None,
    tol: float = TOLERANCE,
    max_iter: int = MAX_ITERATIONS,
) -> Fit:
    """Fit a Fay-Herriot model to direct estimates.

    The direct estimate `y_i` of area `i` has a known sampling variance `D_i`::

        y_i = x_i'β + u_i + e_i,    u_i ~ N(0, sigma2_u),    e_i ~ N(0, D_i)

    The model estimates `x_i'β + u_i`. The noisier an area's direct estimate, the further that
    estimate moves from it towards the regression.

    Parameters
    ----------
    formula : str
        An R formula for the direct estimates, such as `"y ~ x1 + log(x2)"`. The areas' effects are
        implied; only sub-areas need a term, `(1 | area/subarea)`, which the Notes explain.
        It runs as Python code, so never pass one from a source you do not trust.
    data : data frame
        One row per area, or per area and period: a pandas or Polars frame, an Arrow table or a dict
        of columns. A missing response marks an unsampled area, which still gets an estimate.
    sampling_var : str or None
        The column of sampling variances `D_i`, on the scale of the formula's response; or an
        expression for them, such as `"se^2"` or `"(moe / 1.645)^2"`. Without `sample_size`, an
        area with a variance of zero keeps its direct estimate, and one with none counts as
        unsampled. None is allowed only with `effective_size`.
    area : str, optional
        The column of area labels, which then index the results. By default the frame's index labels
        the rows, or the two columns of `(1 | area/subarea)` do.
    time : str, optional
        The column of periods in a panel, which also needs `area`. It holds numbers, dates, pandas
        periods, text such as "2020Q1", or an ordered categorical.
    correlation : result of cor_sar1, cor_ar1 or cor_sar1_ar1, optional
        `cor_sar1(W)` correlates the effects of neighbouring areas, `cor_ar1()` adds effects that
        are correlated over time, and `cor_sar1_ar1(W)` does both. By default each row has an
        independent effect, even in a panel.
    method : str, optional
        How the variance parameters are estimated.

        - "reml" (the default) or "ml": restricted or plain maximum likelihood.
        - "adjusted_reml" or "adjusted_ml": the same, adjusted to keep `sigma2_u` above zero.
        - "fh" or "pr": the moment estimators of Fay and Herriot, and of Prasad and Rao. They take
          no correlation and no sub-areas.

        A penalty takes "adjusted_ml" (the default) or "ml", which is better when `sigma2_u` is tiny
        beside the sampling variances. `x_var` without a penalty takes "pr" (the default),
        "adjusted_ml" or "ml".
    penalty : {"lasso", "ridge", "elastic_net"}, Lasso, Ridge or ElasticNet, optional
        Shrinks the coefficients, for many or noisy covariates. A name tunes the strength by
        cross-validation over areas; an object such as `Lasso(2)` can fix it or tune it otherwise.
        Penalised coefficients have no standard errors.
    x_var : dict, optional
        For covariates that are themselves estimates, the columns of their known error variances,
        as in `{"x1": "x1_var"}`. This gives Ybarra and Lohr's estimator, or with a penalty the
        corrected lasso. Each must be a plain numeric term, and there can be no `correlation`.
    transform : {"log", "logit", "arcsin"}, optional
        The scale to fit on; the last two are for proportions, and "arcsin" is `arcsin(√y)`. Give
        direct estimates and variances on the original scale. Estimates, MSEs and intervals come
        back on it, while coefficients, effects, fitted values and residuals stay on the model's.
        Unless the estimates are precise, give `sample_size` too. For proportions, prefer `glmm`.
    effective_size : str, optional
        For `transform="arcsin"`, the column of effective sample sizes `n`. The variances on that
        scale are then `1 / (4 n)`, which also admits direct estimates of 0 and 1.
    sample_size : str, optional
        The column with each area's number of sampled units, such as `n` from `direct`. The sampling
        variances then count as estimates: they are replaced by a function of the area's level,
        fitted to all areas, and may be missing or zero. Areas with more variable units may also
        differ more, so `sigma2_u` is that of a typical one. Use it whenever you have the sizes.
    pop_size : str, optional
        With `sample_size`, the column with each area's number of units in the population. The
        estimates are then of those finite populations, which matters where they are small. Give
        the variances without a finite-population correction if you can; one that shows clearly
        is taken out.
    missing : {"drop", "raise"}, default "drop"
        What to do with a row that lacks a covariate. "drop" leaves it out of the fit and gives it
        no estimate, with a warning; "raise" makes it an error.
    start : dict, optional
        Starting values by name, such as `{"sigma2_u": 90}`, for any of `sigma2_u`, `sigma2_v`,
        `rho_space`, `sigma2_time` and `rho_time` that the model has. A fit with a penalty or
        `x_var` finds its own.
    tol : float, default 1e-8
        The fit has converged when each estimating equation is within this many standard errors of
        zero, or its parameter is held at the edge of its range.
    max_iter : int, default 200
        The number of iterations after which the fit gives up, with a `ConvergenceWarning`.

    Returns
    -------
    Fit
        The fitted model. Its `estimates()` is the table to publish, and `summary()` the report.

        The predictors are "eblup" (the default) and "linear", which is `x_i'β` alone. The MSE types
        are these, with the default first:

        - Plain model: "analytic", "jackknife", "boot", "integrated".
        - With a correlation or sub-areas: "analytic", "boot", "integrated".
        - With a penalty or `x_var`: "jackknife", "boot".
        - With a penalty and a correlation: "boot".

        "analytic" is a second-order formula, "boot" a parametric bootstrap, and "integrated"
        averages over the uncertain variance parameters. Where that type exists, it gives the
        default interval of `estimates()`, and its `se` too if a correlation makes the analytic MSE
        unreliable. The manual's guide to intervals says how well each covers.

    See Also
    --------
    rfh : The same model, when a few areas lie far from the rest.
    glmm : Shares, with their effective sizes; counts; and any further random terms.
    direct : Direct estimates and their variances, from a survey's units.
    smooth_variance : Steadier sampling variances.

    Notes
    -----
    With `(1 | area/subarea)` in the formula the rows are sub-areas, and the model is two-fold::

        y_ik = x_ik'β + u_i + v_ik + e_ik,    v_ik ~ N(0, sigma2_v)

    Estimates are by sub-area, and `aggregate("area", weights="population")` gives the areas. An
    unsampled sub-area of a sampled area gets that area's effect. This model takes no `time`,
    `correlation`, `penalty` or `x_var`.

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
    return run_fit(_fit, FhSpec(**locals()))


def _fit(spec: FhSpec) -> Fit:
    control, penalty = spec.control, as_penalty(spec.penalty)
    x_var = None if spec.x_var is None else checked_x_var(spec.x_var)
    if x_var is not None and spec.correlation is not None:
        raise InputError("x_var needs independent areas. With a correlation, use a penalty.")
    method = _checked_method(
        spec.method, spec.correlation is not None, penalty is not None, x_var is not None
    )
    given = AreaInput.read(fh, replace(spec, x_var=x_var), (x_var or {}).values(), nested=True)
    if given.design.formula.subgroup is not None:
        return given.fit(lambda ready: _two_fold(ready, spec, method))
    return given.fit(lambda ready: _one_fold(ready, spec, method, penalty, x_var, control))


def _one_fold(
    given: AreaInput,
    spec: FhSpec,
    method: str,
    penalty: ElasticNet | None,
    x_var: dict[str, str] | None,
    control: Control,
) -> AreaModel[Any]:
    theta = starting_values(spec.start, given.structure.parameters, given.design.terms.names)
    plan = None if penalty is None else given.penalty_plan(penalty)
    # With fewer spare rows the adjusted likelihood rises for ever.
    spare_rows = 3 if likelihood.is_adjusted(method) else 1
    basis = given.orthogonal_basis(spare_rows) if plan is None else plan.basis
    problem = given.problem(basis)
    if x_var is not None:
        return _with_covariate_errors(given, x_var, problem, basis, plan, method, control)
    if plan is None:
        solution, tuned = likelihood.solve_classical(problem, method, theta, control), None
    else:
        solution, tuned = plan.solve(TunableAreas(problem, method), given.area_order(), control)
    return AreaModel(
        problem=problem,
        basis=basis,
        method=Classical(method, tuned),
        control=control,
        solution=solution,
        scale=given.scale,
        predictors=classical_predictors(is_linear=plan is None),
    )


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
    error = CovariateError(
        given.grid.scatter(variances / given.spreads**2), basis.rotation[columns]
    )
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
