"""The outlier-robust unit-level model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from saereg._arguments import positive
from saereg.covariance.layer import Groups
from saereg.covariance.units import NestedStructure
from saereg.estimators.methods import Robust
from saereg.estimators.robust_unit import RobustNestedError
from saereg.models.running import run_fit
from saereg.models.specs import UnitSpec
from saereg.models.starts import Start, starting_coefficients, starting_values
from saereg.models.unit_input import UnitInput
from saereg.results.fit import Fit
from saereg.solvers.records import MAX_ITERATIONS, TOLERANCE, LinearProblem
from saereg.solvers.reduction import Reduction, Units
from saereg.solvers.robust import solve_robust


@dataclass(frozen=True, kw_only=True)
class RbhfSpec(UnitSpec):
    """The arguments of `rbhf`."""

    k: float


def rbhf(
    formula: str,
    data: Any,
    *,
    pop_means: Any = None,
    pop_size: str | None = None,
    census: Any = None,
    census_count: str | None = None,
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
    census_count
        For a census of cells: the column with the number of units that each row stands for. It
        may be zero or fractional.
    k, missing, start, tol, max_iter
        As in `rfh`.

    Returns
    -------
    Fit

    References
    ----------
    Sinha and Rao (2009). Robust small area estimation. Canadian Journal of Statistics 37, 381-399.

    Chambers, Chandra, Salvati and Tzavidis (2014). Outlier robust small area estimation. Journal
    of the Royal Statistical Society B 76, 47-69.

    Examples
    --------
    >>> import saereg as sae
    >>> corn, counties = sae.datasets.load_corn(), sae.datasets.load_corn_means()
    >>> formula = "corn_hectares ~ corn_pixels + soy_pixels + (1 | county)"
    >>> fit = sae.rbhf(formula, corn, pop_means=counties, pop_size="n_segments")
    >>> list(fit.mse())
    ['direct', 'reblup', 'reblupbc', 'sampling_var', 'pseudo', 'pseudobc']
    """
    spec = RbhfSpec(
        formula=formula,
        data=data,
        pop_means=pop_means,
        pop_size=pop_size,
        census=census,
        census_count=census_count,
        k=k,
        missing=missing,
        start=start,
        tol=tol,
        max_iter=max_iter,
    )
    return run_fit(_fit, spec)


def _fit(spec: RbhfSpec) -> Fit:
    control, k = spec.control, positive(spec.k, "k", infinite=True)
    given = UnitInput.read(rbhf, spec, slopes=False)
    basis, random_basis = given.orthogonal_basis(), given.random_basis()
    units = given.units(basis, random_basis)
    given.require_identified(Reduction(units))
    order = np.lexsort((units.y, units.codes))
    units = Units(units.y[order], units.xt[:, order], units.zt, units.codes[order])
    problem = LinearProblem(units.y, units.xt, NestedStructure(Groups(units.counts)))
    names = given.design.terms.names
    theta = starting_values(spec.start, problem.structure.parameters, names)
    beta = starting_coefficients(spec.start, names, basis)
    model = RobustNestedError(
        problem=problem,
        basis=basis,
        method=Robust(k),
        control=control,
        solution=solve_robust(problem, k, theta, control, beta),
        units=units,
        rest=given.unsampled_units(units, basis, random_basis),
        random_basis=random_basis,
    )
    return given.fit(model, order)
