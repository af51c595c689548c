"""The area-level logit mixed model."""

from typing import Any

import numpy as np

from saereg._parallel import one_thread
from saereg.analysis.call import Call
from saereg.estimators.logit import LogitArea
from saereg.inputs import areas as area_design
from saereg.inputs.counts import counts_and_trials
from saereg.inputs.grid import build_grid
from saereg.inputs.penalties import ElasticNet
from saereg.models.logit_problem import solve_logit
from saereg.models.options import Start
from saereg.results.fit import Fit
from saereg.results.logit_fit import LogitAreaFit
from saereg.solvers.records import MAX_ITERATIONS, TOLERANCE
from saereg.tables.table import Table


def logit_area(
    formula: str,
    data: Any,
    trials: str,
    *,
    area: str | None = None,
    penalty: str | ElasticNet | None = None,
    n_quad: int = 15,
    missing: str = "drop",
    start: Start = None,
    tol: float = TOLERANCE,
    max_iter: int = MAX_ITERATIONS,
) -> Fit:
    """Estimate proportions from each area's count of cases.

    The model is ``y_i ~ Binomial(n_i, p_i)`` with ``logit p_i = x_i'β + u_i`` and
    ``u_i ~ N(0, sigma2_u)``. Estimates of ``p_i`` and their intervals lie between 0 and 1.

    Parameters
    ----------
    formula
        An R formula whose response is the count. A missing count, or zero trials, marks an
        unsampled area.
    trials
        The column with the number of trials. Effective counts and sizes need not be whole.
    n_quad
        The number of adaptive Gauss-Hermite nodes; 1 is Laplace's approximation.
    data, area, penalty, missing, start, tol, max_iter
        As in `fh`. Cross-validation scores the held-out areas' deviance.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import saereg as sae
    >>> sids = sae.datasets.load_sids()
    >>> formula = "deaths_74 ~ I(nonwhite_births_74 / births_74)"
    >>> fit = sae.logit_area(formula, sids, "births_74", area="county")
    >>> (1000 * fit.predict().loc[["Alexander", "Anson"], ["direct", "ebp"]]).round(2)
               direct   ebp
    county
    Alexander    0.00  1.18
    Anson        9.55  5.13
    """
    arguments = {name: value for name, value in locals().items() if name != "formula"}
    with one_thread:
        table = area_design.area_table(Table.of(data), area)
        parsed = area_design.area_formula(
            formula, table, [n for n in (area, trials) if isinstance(n, str)]
        )
        cases, sizes = counts_and_trials(table, parsed, trials)
        design = area_design.build_area_design(table, parsed, cases, ~np.isnan(cases), missing)
        grid = build_grid(table, area, None, None, design.sampled)
        rows = np.flatnonzero(design.sampled)[np.argsort(grid.cells[design.sampled])]
        order = grid.area_order(design.sampled, area is not None, sizes, cases)
        sample = (cases[rows], sizes[rows], design.x[rows], np.ones(len(rows), dtype=np.intp))
        solved = solve_logit(*sample, design.terms, parsed.response_text, order, arguments)
        observed = grid.scatter(design.sampled)
        xt = grid.scatter(solved.basis.apply(design.x).T * design.complete)
        estimator = LogitArea(*solved, np.where(observed, np.cumsum(observed) - 1, -1), xt)
        share = cases / sizes
        call = Call(logit_area, parsed, {**arguments, "data": table.frame})
        return LogitAreaFit(call, estimator, design, grid, share, share * (1 - share) / sizes)
