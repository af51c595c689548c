"""The outlier-robust unit-level model."""

from typing import Any

import numpy as np

from saereg._arguments import positive
from saereg._parallel import one_thread
from saereg.covariance.layer import Groups
from saereg.covariance.units import NestedStructure
from saereg.estimators.robust_unit import RobustNestedError
from saereg.models.options import Start, solver_control, starting_coefficients, starting_values
from saereg.models.unit_problem import UnitInput
from saereg.results.fit import Fit
from saereg.results.unit_fit import UnitFit
from saereg.solvers.records import MAX_ITERATIONS, TOLERANCE, LinearProblem
from saereg.solvers.reduction import Reduction, Units
from saereg.solvers.robust import solve_robust


def rbhf(
    formula: str,
    data: Any,
    *,
    pop_means: Any = None,
    pop_size: str | None = None,
    census: Any = None,
    k: float = 1.345,
    missing: str = "drop",
    start: Start = None,
    tol: float = TOLERANCE,
    max_iter: int = MAX_ITERATIONS,
) -> Fit:
    """Fit a unit-level model that outlying units and areas cannot distort.

    The model is ``y_ij = x_ij'β + u_i + e_ij``, as in `bhf` with a random intercept, and is
    solved by Sinha and Rao's (2009) robust equations. The predictor "reblupbc" adds back a
    bounded share of each area's residuals, which reduces the bias from one-sided outliers.

    Parameters
    ----------
    formula, data, pop_means, pop_size, census
        As in `bhf`.
    k, missing, start, tol, max_iter
        As in `rfh`.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import saereg as sae
    >>> corn, counties = sae.datasets.load_corn(), sae.datasets.load_corn_means()
    >>> formula = "corn_hectares ~ corn_pixels + soy_pixels + (1 | county)"
    >>> fit = sae.rbhf(formula, corn, pop_means=counties, pop_size="n_segments")
    >>> list(fit.mse())
    ['direct', 'reblup', 'reblupbc', 'sampling_var', 'pseudo', 'pseudobc']
    """
    arguments = {name: value for name, value in locals().items() if name != "formula"}
    control = solver_control(tol, max_iter)
    k = positive(k, "k", infinite=True)
    with one_thread:
        given = UnitInput.read(rbhf, formula, arguments, slopes=False)
        basis, random_basis = given.orthogonal_basis(), given.random_basis()
        units = given.units(basis, random_basis)
        given.require_identified(Reduction(units))
        order = np.lexsort((units.y, units.codes))
        units = Units(units.y[order], units.xt[:, order], units.zt, units.codes[order])
        problem = LinearProblem(units.y, units.xt, NestedStructure(Groups(units.counts)))
        names = given.design.terms.names
        theta = starting_values(start, problem.structure.parameters, names)
        solution = solve_robust(
            problem, k, theta, control, starting_coefficients(start, names, basis)
        )
        rest = given.remainder(units, basis, random_basis)
        estimator = RobustNestedError(
            units, rest, problem, basis, random_basis, control, solution, k
        )
        return UnitFit(given.call, estimator, given.design, given.population, order)
