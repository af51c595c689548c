"""The unit-level logit mixed model."""

from typing import Any

import numpy as np

from saereg._parallel import one_thread
from saereg.analysis.call import Call
from saereg.estimators.logit_unit import LogitUnit
from saereg.inputs.census import census_source, require_single_units
from saereg.inputs.census_rows import census_rows
from saereg.inputs.counts import binary_response, counts_and_trials
from saereg.inputs.penalties import ElasticNet
from saereg.inputs.population import read_population
from saereg.inputs.units import build_unit_design, unit_formula
from saereg.models.logit_problem import solve_logit
from saereg.models.options import Start
from saereg.results.fit import Fit
from saereg.results.logit_fit import LogitUnitFit
from saereg.solvers.records import MAX_ITERATIONS, TOLERANCE
from saereg.tables.table import Table


def logit_unit(
    formula: str,
    data: Any,
    *,
    census: Any = None,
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
        which the later one counts as a case.
    census
        As in `bhf`. Population means will not do, since the model is not linear.
    trials
        For rows that stand for several units: the column with their number. The response then
        counts the cases among them.
    data, penalty, n_quad, missing, start, tol, max_iter
        As in `logit_area`.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import saereg as sae
    >>> corn = sae.datasets.load_corn()
    >>> fit = sae.logit_unit("I(soy_hectares > 100) ~ corn_pixels + (1 | county)", corn)
    >>> list(fit.params.index)
    ['Intercept', 'corn_pixels']
    """
    arguments = {name: value for name, value in locals().items() if name != "formula"}
    with one_thread:
        table, source = Table.of(data), None if census is None else census_source(census)
        parsed = unit_formula(formula, table.frame.columns, [trials], slopes=False)
        if trials is None:
            (cases, event), sizes = binary_response(table, parsed), np.ones(len(table))
        else:
            (cases, sizes), event = counts_and_trials(table, parsed, trials), None
        if trials is not None and source is not None:
            require_single_units(source, trials)
        design = build_unit_design(table, parsed, cases, missing, trials=sizes)
        population = read_population(design, None, None, source)
        # An order that neither the rows' order nor the columns' units change, for seeded draws.
        spans = np.ptp(design.x, axis=0)
        order = np.lexsort((design.y, design.x @ (1 / np.where(spans > 0, spans, 1)), design.codes))
        sample = (design.y[order], sizes[design.used][order], design.x[order], design.counts)
        areas = np.arange(len(design.areas))
        solved = solve_logit(*sample, design.terms, parsed.response_text, areas, arguments)
        if population is None or source is None:
            estimator = LogitUnit(*solved, areas[:0], [], np.empty(0), areas[:0], event)
        else:
            rows = census_rows(source, design, population.labels, solved.basis)
            estimator = LogitUnit(
                *solved, population.sampled, rows, population.sizes, population.ranks, event
            )
        call = Call(logit_unit, parsed, {**arguments, "data": table.frame, "census": source})
        return LogitUnitFit(call, estimator, design, population, order)
