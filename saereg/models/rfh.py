"""The outlier-robust Fay-Herriot model."""

from dataclasses import dataclass
from typing import Any

from saereg._arguments import positive
from saereg.estimators.area import AreaModel
from saereg.estimators.area_predictors import ROBUST_PREDICTORS
from saereg.estimators.methods import Robust
from saereg.inputs.correlation import Correlation
from saereg.models.area_input import AreaInput
from saereg.models.running import run_fit
from saereg.models.specs import AreaSpec
from saereg.models.starts import Start, starting_coefficients, starting_values
from saereg.results.fit import Fit
from saereg.solvers.records import MAX_ITERATIONS, TOLERANCE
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
    spec = RfhSpec(
        formula=formula,
        data=data,
        sampling_var=sampling_var,
        area=area,
        time=time,
        correlation=correlation,
        k=k,
        transform=transform,
        effective_size=effective_size,
        missing=missing,
        start=start,
        tol=tol,
        max_iter=max_iter,
    )
    return run_fit(_fit, spec)


def _fit(spec: RfhSpec) -> Fit:
    control, k = spec.control, positive(spec.k, "k", infinite=True)
    given = AreaInput.read(rfh, spec)
    basis, names = given.orthogonal_basis(), given.design.terms.names
    problem = given.problem(basis)
    theta = starting_values(spec.start, given.structure.parameters, names)
    beta = starting_coefficients(spec.start, names, basis)
    model = AreaModel(
        problem=problem,
        basis=basis,
        method=Robust(k),
        control=control,
        solution=solve_robust(problem, k, theta, control, beta),
        scale=given.scale,
        predictors=ROBUST_PREDICTORS,
    )
    return given.fit(model)
