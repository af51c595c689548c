"""The unit-level logit mixed model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from saereg.analysis.call import Call
from saereg.analysis.record import record_fit
from saereg.estimators.logit_unit import LogitUnit
from saereg.inputs.census import Census
from saereg.inputs.census_cells import require_single_units
from saereg.inputs.census_rows import census_rows
from saereg.inputs.counts import binary_response, count_response, refuse_offset
from saereg.inputs.penalties import ElasticNet
from saereg.inputs.population import read_population
from saereg.inputs.population_checks import warn_of_other_scales
from saereg.inputs.units import build_unit_design, unit_formula
from saereg.models.logit_input import LogitSample, solve_logit
from saereg.models.running import run_fit
from saereg.models.specs import LogitSpec
from saereg.models.starts import Start
from saereg.results.fit import Fit
from saereg.results.unit_layout import UnitLayout
from saereg.solvers.records import MAX_ITERATIONS, TOLERANCE
from saereg.tables.table import Table


@dataclass(frozen=True, kw_only=True)
class LogitUnitSpec(LogitSpec):
    """The arguments of `logit_unit`."""

    census: object
    census_count: str | None
    trials: str | None


def logit_unit(
    formula: str,
    data: Any,
    *,
    census: Any = None,
    census_count: str | None = None,
    trials: str | None = None,
    penalty: str | ElasticNet | None = None,
    n_quad: int = 15,
    missing: str = "drop",
    start: Start = None,
    tol: float = TOLERANCE,
    max_iter: int = MAX_ITERATIONS,
) -> Fit:
    """Estimate area proportions from a binary response of survey units.

    The model is ``logit P(y_ij = 1) = x_ij'β + u_i`` with ``u_i ~ N(0, sigma2_u)``. Sampled
    units count with their observed value, the rest of the census with their probability.

    Parameters
    ----------
    formula
        An R formula with ``(1 | area)``. The response holds 0 and 1, booleans, or two labels, of
        which the later one counts as a case. For rows that stand for several units, it may be
        ``cbind(cases, n - cases)``.
    census
        As in `bhf`. Population means will not do, since the model is not linear.
    census_count
        For a census of cells: the column with the number of units that each row stands for. It
        may be zero or fractional.
    trials
        For rows that stand for several units: the column with their number. The response then
        counts the cases among them.
    data, penalty, n_quad, missing, start, tol, max_iter
        As in `logit_area`.

    Returns
    -------
    Fit

    References
    ----------
    Jiang and Lahiri (2001). Empirical best prediction for small area inference with binary data.
    Annals of the Institute of Statistical Mathematics 53, 217-243.

    Krause. Regularization Methods for Statistical Modelling in Small Area Estimation. Thesis,
    chapter 6.

    Examples
    --------
    >>> import saereg as sae
    >>> corn = sae.datasets.load_corn()
    >>> fit = sae.logit_unit("I(soy_hectares > 100) ~ corn_pixels + (1 | county)", corn)
    >>> list(fit.params.index)
    ['Intercept', 'corn_pixels']
    """
    spec = LogitUnitSpec(
        formula=formula,
        data=data,
        census=census,
        census_count=census_count,
        trials=trials,
        penalty=penalty,
        n_quad=n_quad,
        missing=missing,
        start=start,
        tol=tol,
        max_iter=max_iter,
    )
    return run_fit(_fit, spec)


def _fit(spec: LogitUnitSpec) -> Fit:
    table = Table.of(spec.data)
    census = Census.of(spec.census, spec.census_count)
    parsed = unit_formula(spec.formula, table.frame.columns, [spec.trials], slopes=False)
    sizes, event = np.ones(len(table)), None
    refuse_offset(parsed)
    counts = count_response(table, parsed, spec.trials)
    if counts is None:
        cases, event = binary_response(table, parsed)
    else:
        cases, sizes = counts.cases, counts.sizes
        if census is not None:
            require_single_units(census, counts.trials_name)
    design = build_unit_design(table, parsed, cases, spec.missing, trials=sizes)
    population = read_population(design, None, None, census)
    if population is not None:
        warn_of_other_scales(design, population, "census", sizes[design.used])
    # An order that neither the rows' order nor the columns' units change, for seeded draws.
    spans = np.ptp(design.x, axis=0)
    order = np.lexsort((design.y, design.x @ (1 / np.where(spans > 0, spans, 1)), design.codes))
    sample = LogitSample(
        cases=design.y[order],
        trials=sizes[design.used][order],
        x=design.x[order],
        rows_per_area=design.counts,
        area_order=np.arange(len(design.areas)),
    )
    solved = solve_logit(spec, sample, design.terms, parsed.response_text)
    none = np.empty(0, dtype=np.intp)
    model = LogitUnit(solved=solved, sampled=none, census=[], sizes=none, ranks=none, event=event)
    if population is not None and census is not None:
        model = replace(
            model,
            sampled=population.sampled,
            census=census_rows(census, design, population.labels, solved.basis),
            sizes=population.sizes,
            ranks=population.ranks,
        )
    source = None if census is None else census.source
    call = Call(logit_unit, parsed, replace(spec, data=table.frame, census=source))
    layout = UnitLayout(design, population, {"census": census}, order)
    return Fit(record_fit(call, model, layout, None if counts is None else counts.quantity))
