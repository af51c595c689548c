"""The outlier-robust Fay-Herriot model."""

from typing import Any

from saereg._arguments import positive
from saereg._parallel import one_thread
from saereg.estimators.robust_area import RobustFayHerriot
from saereg.inputs.correlation import Correlation
from saereg.models.area_problem import AreaInput
from saereg.models.options import Start, solver_control, starting_coefficients, starting_values
from saereg.results.fit import Fit
from saereg.solvers.records import MAX_ITERATIONS, TOLERANCE
from saereg.solvers.robust import solve_robust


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
    missing: str = "drop",
    start: Start = None,
    tol: float = TOLERANCE,
    max_iter: int = MAX_ITERATIONS,
) -> Fit:
    """Fit a Fay-Herriot model that outlying areas cannot distort.

    The model is that of `fh`. Its likelihood equations are made robust by clipping each
    standardised residual at ``±k`` (Sinha and Rao 2009; Warnholz 2016).

    Parameters
    ----------
    formula, data, sampling_var, area, time, correlation, transform, effective_size
        As in `fh`.
    missing, tol, max_iter
        As in `fh`.
    k
        Huber's constant. Smaller is more robust; ``inf`` gives maximum likelihood.
    start
        Starting values by name, for any variance parameters and for all or none of the
        coefficients.

    Returns
    -------
    Fit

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
    arguments = {name: value for name, value in locals().items() if name != "formula"}
    control = solver_control(tol, max_iter)
    k = positive(k, "k", infinite=True)
    with one_thread:
        given = AreaInput.read(rfh, formula, arguments)
        basis = given.orthogonal_basis()
        problem, names = given.problem(basis), given.design.terms.names
        theta = starting_values(start, given.structure.parameters, names)
        beta = starting_coefficients(start, names, basis)
        solution = solve_robust(problem, k, theta, control, beta)
        return given.result(RobustFayHerriot(problem, basis, control, solution, k))
