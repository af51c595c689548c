"""The Fay-Herriot model."""

from typing import Any

from saereg._checks import one_of
from saereg._parallel import one_thread
from saereg.design.correlation import Correlation
from saereg.estimators.fay_herriot import FayHerriot
from saereg.models.area_problem import AreaInput
from saereg.models.options import Start, solver_control, starting_values
from saereg.results.fit import Fit
from saereg.solvers import likelihood
from saereg.solvers.records import MAX_ITERATIONS, TOLERANCE


def fh(
    formula: str,
    data: Any,
    sampling_var: str,
    *,
    area: str | None = None,
    time: str | None = None,
    correlation: Correlation | None = None,
    method: str | None = None,
    missing: str = "drop",
    start: Start = None,
    tol: float = TOLERANCE,
    max_iter: int = MAX_ITERATIONS,
) -> Fit:
    """Fit a Fay-Herriot model to direct estimates.

    The model is ``y_i = x_i'β + u_i + e_i`` with ``u_i ~ N(0, sigma2_u)`` and sampling errors
    ``e_i ~ N(0, D_i)`` of known variance. It estimates ``x_i'β + u_i`` for every area.

    Parameters
    ----------
    formula
        An R formula such as ``"y ~ x1 + log(x2)"``. It runs as Python code, so never pass one
        from a source you do not trust.
    data
        A frame with one row per area. A missing response marks an unsampled area.
    sampling_var
        The column of sampling variances ``D_i``, on the scale of the formula's response.
    area, time
        The columns that label the rows. Without them the frame's index does.
    correlation
        `cor_sar1(W)`, `cor_ar1()` or `cor_sar1_ar1(W)`. By default each row has an independent
        effect.
    method
        "reml" (the default), "ml", the moment estimators "fh" (Fay-Herriot) and "pr"
        (Prasad-Rao), or "adjusted_reml" and "adjusted_ml", which never estimate `sigma2_u` as
        zero.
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
    arguments = {name: value for name, value in locals().items() if name != "formula"}
    control = solver_control(tol, max_iter)
    methods = likelihood.LIKELIHOOD_METHODS + likelihood.MOMENT_METHODS * (correlation is None)
    context = "" if correlation is None else " with a correlation"
    method = one_of("reml" if method is None else method, methods, "method", context)
    with one_thread:
        given = AreaInput.read(fh, formula, arguments)
        # With fewer spare rows the adjusted likelihood rises for ever.
        basis = given.orthogonal_basis(spare=3 if likelihood.is_adjusted(method) else 1)
        problem = given.problem(basis)
        theta = starting_values(start, given.structure.parameters, given.design.terms.names)
        solution = likelihood.solve_classical(problem, method, theta, control)
        return given.result(FayHerriot(problem, basis, control, solution, method))
