"""The outlier-robust Fay-Herriot model."""

from dataclasses import dataclass
from typing import Any

from saereg._arguments import positive
from saereg.api.area_input import AreaInput
from saereg.api.running import run_fit
from saereg.api.specs import AreaSpec
from saereg.api.starts import Start, starting_coefficients, starting_values
from saereg.inputs.options.correlation import Correlation
from saereg.models.area.model import AreaModel
from saereg.models.area.predictors import ROBUST_PREDICTORS
from saereg.models.common.methods import Robust
from saereg.results.fit import Fit
from saereg.solvers.records import MAX_ITERATIONS, TOLERANCE, Control
from saereg.solvers.robust import solve_robust


@dataclass(frozen=True, kw_only=True)
class RfhSpec(AreaSpec):
    """The arguments of `rfh`."""

    k: float


def rfh(
    formula: str,
    data: Any,
    sampling_var: str | None,
    *,
    area: str | None = None,
    time: str | None = None,
    correlation: Correlation | None = None,
    k: float = 1.345,
    transform: str | None = None,
    effective_size: str | None = None,
    sample_size: str | None = None,
    pop_size: str | None = None,
    missing: str = "drop",
    start: Start = None,
    tol: float = TOLERANCE,
    max_iter: int = MAX_ITERATIONS,
) -> Fit:
    """Fit a Fay-Herriot model that limits the influence of outlying areas.

    The direct estimate `y_i` of area `i` has a known sampling variance `D_i`::

        y_i = x_i'β + u_i + e_i,    u_i ~ N(0, sigma2_u),    e_i ~ N(0, D_i)

    The model estimates `x_i'β + u_i`. In its likelihood equations each standardised residual `r`
    is replaced by Huber's function of it::

        ψ(r) = max(-k, min(k, r))

    Parameters
    ----------
    formula : str
        An R formula for the direct estimates, such as `"y ~ x1 + log(x2)"`. The areas' effects are
        implied, so it has no term like `(1 | area)`.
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
        the rows.
    time : str, optional
        The column of periods in a panel, which also needs `area`. It holds numbers, dates, pandas
        periods, text such as "2020Q1", or an ordered categorical.
    correlation : result of cor_sar1, cor_ar1 or cor_sar1_ar1, optional
        `cor_sar1(W)` correlates the effects of neighbouring areas, `cor_ar1()` adds effects that
        are correlated over time, and `cor_sar1_ar1(W)` does both. By default each row has an
        independent effect, even in a panel.
    k : float, default 1.345
        Huber's constant: the number of standard deviations at which residuals and effects are
        clipped. Smaller is more robust, but less efficient without outliers. `float("inf")` gives
        maximum likelihood.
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
        Starting values by name, such as `{"sigma2_u": 90}`: for any of `sigma2_u`, `rho_space`,
        `sigma2_time` and `rho_time` that the model has, and for all or none of the coefficients.
    tol : float, default 1e-8
        The fit has converged when each estimating equation is within this many standard errors of
        zero, or its parameter is held at the edge of its range.
    max_iter : int, default 200
        The number of iterations after which the fit gives up, with a `ConvergenceWarning`.

    Returns
    -------
    Fit
        The fitted model. Its `estimates()` is the table to publish, and `summary()` the report.
        The predictors are:

        - "reblup" (the default): the robust EBLUP.
        - "reblupbc": the same, held within `c` standard errors of the direct estimate to limit its
          bias. `predict` and `mse` take `c`, which is 1 by default.
        - "adaptive": the mean of the area's value under a model that allows for outliers. It leaves
          an outlying area near its direct estimate.
        - "linear": `x_i'β` alone.

        The MSE types are:

        - "pseudo" (the default of `mse()`): a formula that takes the fitted Huber weights as fixed.
          It is too small for outlying areas, and "adaptive" does not have it.
        - "boot": a parametric bootstrap.
        - "integrated" (the default of `estimates()`, and for "adaptive"): averages over the
          uncertain variance parameters, and over which areas are outliers.

    See Also
    --------
    fh : The classical model, which also takes penalties and sub-areas.
    rbhf : The robust model for a survey's units.

    Notes
    -----
    The default predictor protects the other areas, but can pull an outlying one far towards them.
    If the outliers are real, and not wild sampling errors, publish
    `estimates(pred_type="adaptive")`. The manual's guide to outliers compares the predictors.

    References
    ----------
    Sinha and Rao (2009). Robust small area estimation. Canadian Journal of Statistics 37, 381-399.

    Warnholz (2016). Small Area Estimation Using Robust Extensions to Area Level Models. Thesis,
    Freie Universität Berlin.

    Examples
    --------
    >>> import saereg as sae
    >>> milk = sae.datasets.load_milk()
    >>> fit = sae.rfh("direct ~ factor(major_area)", milk, "var", area="area")
    >>> fit.predict(["reblup", "reblupbc"]).head(2).round(3)
             re  direct  reblup  reblupbc
    area
    1     0.022   1.099   1.027     1.027
    2     0.039   1.075   1.044     1.044
    """
    return run_fit(_fit, RfhSpec(**locals()))


def _fit(spec: RfhSpec) -> Fit:
    control, k = spec.control, positive(spec.k, "k", infinite=True)
    return AreaInput.read(rfh, spec).fit(lambda ready: _solve(ready, spec, k, control))


def _solve(given: AreaInput, spec: RfhSpec, k: float, control: Control) -> AreaModel[Robust]:
    basis, names = given.orthogonal_basis(), given.design.terms.names
    problem = given.problem(basis)
    theta = starting_values(spec.start, given.structure.parameters, names)
    beta = starting_coefficients(spec.start, names, basis)
    return AreaModel(
        problem=problem,
        basis=basis,
        method=Robust(k),
        control=control,
        solution=solve_robust(problem, k, theta, control, beta),
        scale=given.scale,
        predictors=ROBUST_PREDICTORS,
    )
