"""Generalised variance functions."""

from typing import Any

import numpy as np
import pandas as pd

from saereg._arguments import one_of
from saereg._arrays import Array, Mask
from saereg.exceptions import InputError
from saereg.formula.expression import parse_terms
from saereg.formula.terms import Terms
from saereg.formula.variables import Variables, complete_rows
from saereg.inputs.basis import Basis
from saereg.inputs.variances import read_variances, without_rounding_noise
from saereg.tables.table import Table


def smooth_variance(
    data: Any,
    sampling_var: str,
    n: str,
    *,
    method: str | None = None,
    formula: str | None = None,
    replace: str = "all",
) -> pd.Series:
    """Steady the sampling variances, and fill in those that are zero or missing.

    A variance estimated from a few units is noisy, yet `fh` and `rfh` take it as known.

    Parameters
    ----------
    data
        A frame with one row per area.
    sampling_var, n
        The columns with the variances and the sample sizes. The former may be an expression, such
        as ``"se^2"``. Variances that are zero, also but for rounding, are not learnt from.
        An area without a sample gets NaN.
    method
        "pooled" (the default) gives ``s² / n``, with ``s²`` the mean of ``n * sampling_var``
        weighted by ``n - 1``. "loglinear" regresses the log variance on ``log(n)``, and scales
        the fitted variances to the sum of the observed ones.
    formula
        Further terms for "loglinear", which it implies, such as ``"~ log(x) + factor(region)"``.
    replace
        "all", or "missing" to keep each positive variance as it is.

    Returns
    -------
    pandas.Series
        The variances, with the index of `data`.

    Examples
    --------
    >>> import saereg as sae
    >>> areas = {"var": [0.5, 0.0, 0.3, None], "n": [4, 1, 10, 5]}
    >>> sae.smooth_variance(areas, "var", "n").round(3).tolist()
    [0.688, 2.75, 0.275, 0.55]
    """
    methods = ("pooled", "loglinear") if formula is None else ("loglinear",)
    method = one_of(
        method or methods[0], methods, "method", "" if formula is None else " with a formula"
    )
    keeps_own = one_of(replace, ("all", "missing"), "replace") == "missing"
    table = Table.of(data)
    variances = without_rounding_noise(read_variances(table, sampling_var, "sampling_var"))
    sizes = table.numbers(n, "n")
    bad = (sizes < 0) | ((variances > 0) & ~(sizes > 0))
    if bad.any():
        raise InputError(f"Column {n!r} (n) must give a positive sample size in {table.rows(bad)}.")
    sizes = np.where(sizes > 0, sizes, np.nan)
    if method == "pooled":
        usable = (variances > 0) & (sizes > 1)
        _require_usable(usable, 1, sampling_var)
        smooth = np.average((sizes * variances)[usable], weights=sizes[usable] - 1) / sizes
    else:
        smooth = _loglinear(table, formula or "~ 1", variances, sizes, sampling_var)
    smooth = np.where(keeps_own & (variances > 0), variances, smooth)
    return pd.Series(smooth, table.frame.index, name=sampling_var)


def _require_usable(usable: Mask, fewest: int, name: str) -> None:
    if usable.sum() < fewest:
        raise InputError(
            f"Column {name!r} has {usable.sum()} usable positive variances, and this smoothing "
            f"needs {fewest}."
        )


def _loglinear(table: Table, formula: str, variances: Array, sizes: Array, name: str) -> Array:
    if not isinstance(formula, str) or formula.rpartition("~")[0].strip():
        raise InputError(f"formula must hold only terms, as in '~ log(x)', not {formula!r}.")
    variables = Variables.read(parse_terms(formula.rpartition("~")[2]), table)
    sampled = ~np.isnan(sizes)
    gaps = {
        column: gap & sampled
        for column, gap in variables.missing().items()
        if (gap & sampled).any()
    }
    wanted = complete_rows(table, gaps, "drop", "They get no smoothed variance.") & sampled
    usable = wanted & (variances > 0)
    _require_usable(usable, 3, name)
    terms = Terms.learn(variables.subset(usable))[0]
    x, names = terms.matrix(variables.subset(wanted)), list(terms.names)
    if np.ptp(sizes[usable]) > 0:
        x, names = (
            np.column_stack([x, np.log(sizes[wanted])]),
            [*names, "log(n), which is always included"],
        )
    _require_usable(usable, len(names) + 1, name)
    x = Basis.orthogonal(x[usable[wanted]], names, terms.intercept).apply(x)
    smooth = np.full(len(table), np.nan)
    # With n as an offset, equal sample sizes still say how the variance falls with n.
    slopes = np.linalg.lstsq(x[usable[wanted]], np.log((variances * sizes)[usable]), rcond=None)[0]
    smooth[wanted] = np.exp(x @ slopes) / sizes[wanted]
    return smooth * variances[usable].sum() / smooth[usable].sum()
