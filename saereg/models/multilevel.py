"""The model that combines unit and area covariates, each level under its own penalty."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from saereg.inputs.penalties import ElasticNet, as_penalty
from saereg.models.bhf import solve_nested_error
from saereg.models.running import run_fit
from saereg.models.specs import UnitSpec
from saereg.models.starts import Start
from saereg.models.unit_input import UnitInput
from saereg.results.fit import Fit
from saereg.solvers.records import MAX_ITERATIONS, TOLERANCE


@dataclass(frozen=True, kw_only=True)
class MultilevelSpec(UnitSpec):
    """The arguments of `multilevel`."""

    unit_penalty: str | ElasticNet | None
    area_penalty: str | ElasticNet | None


def multilevel(
    formula: str,
    data: Any,
    area_data: Any = None,
    *,
    pop_means: Any = None,
    pop_size: str | None = None,
    census: Any = None,
    census_count: str | None = None,
    unit_penalty: str | ElasticNet | None = None,
    area_penalty: str | ElasticNet | None = None,
    missing: str = "drop",
    start: Start = None,
    tol: float = TOLERANCE,
    max_iter: int = MAX_ITERATIONS,
) -> Fit:
    """Fit a mixed model with unit and area covariates, each level under its own penalty.

    The model is ``y_ij = x_ij'β_unit + w_i'β_area + z_ij'u_i + e_ij`` (Burgard, Krause and
    Münnich 2019), fitted by penalised maximum likelihood. A term is area-level when it is
    constant within every sampled area.

    Parameters
    ----------
    formula, data, pop_means, pop_size, census
        As in `bhf`.
    census_count
        For a census of cells: the column with the number of units that each row stands for. It
        may be zero or fractional.
    area_data
        A frame with one row per area: the area column and area covariates. It is joined to the
        sample, the population and new data.
    unit_penalty, area_penalty
        "lasso", "ridge", "elastic_net", a penalty object, or None. Two strengths left open are
        tuned together.
    missing, start, tol, max_iter
        As in `fh`.

    Returns
    -------
    Fit

    References
    ----------
    Burgard, Krause and Münnich (2019). Penalized small area models for the combination of unit-
    and area-level data.

    Examples
    --------
    >>> import saereg as sae
    >>> corn, counties = sae.datasets.load_corn(), sae.datasets.load_corn_means()
    >>> formula = "corn_hectares ~ corn_pixels + soy_pixels + n_segments + (1 | county)"
    >>> sizes = counties[["county", "n_segments"]]
    >>> fit = sae.multilevel(formula, corn, sizes, unit_penalty=sae.Lasso(5),
    ...                      area_penalty=sae.Ridge(20))
    >>> fit.lam.to_dict()
    {'unit': 5.0, 'area': 20.0}
    """
    spec = MultilevelSpec(
        formula=formula,
        data=data,
        area_data=area_data,
        pop_means=pop_means,
        pop_size=pop_size,
        census=census,
        census_count=census_count,
        unit_penalty=unit_penalty,
        area_penalty=area_penalty,
        missing=missing,
        start=start,
        tol=tol,
        max_iter=max_iter,
    )
    return run_fit(_fit, spec)


def _fit(spec: MultilevelSpec) -> Fit:
    control = spec.control
    penalties = {
        "unit": as_penalty(spec.unit_penalty, "unit_penalty"),
        "area": as_penalty(spec.area_penalty, "area_penalty"),
    }
    given = UnitInput.read(multilevel, spec)
    design = given.design
    codes = np.array(design.terms.term_codes)
    varies = np.array([not design.is_area_level(column) for column in design.x.T])
    is_unit_level = np.isin(codes, codes[varies])
    by_level = {
        name: (penalty, is_unit_level == (name == "unit"))
        for name, penalty in penalties.items()
        if penalty is not None
    }
    return given.fit(solve_nested_error(given, "ml", by_level, spec.start, control))
