"""The functions that take fits: `compare`, and R's forms of the methods."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from saereg.analysis.compare import comparison_table
from saereg.analysis.record import FitRecord
from saereg.analysis.step import select_terms
from saereg.analysis.table_figures import show_table
from saereg.exceptions import InputError
from saereg.results.fit import Fit
from saereg.results.frames import MseFrame, PredictionFrame

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def predict(fit: Fit, *args: Any, **kwargs: Any) -> PredictionFrame:
    """The same as `fit.predict(...)`."""
    return _as_fit(fit, "predict").predict(*args, **kwargs)


def mse(fit: Fit, *args: Any, **kwargs: Any) -> MseFrame:
    """The same as `fit.mse(...)`."""
    return _as_fit(fit, "mse").mse(*args, **kwargs)


def plot(x: Fit | pd.DataFrame, *args: Any, **kwargs: Any) -> "Figure":
    """Plot a table of estimates. For a fit, or a frame from its `predict` or `mse`, ``x.plot(...)``.

    A table from `estimates`, `benchmark`, `aggregate` or `direct` has the kinds "estimates" (the
    default), "cv", "scatter" and "map"; docs/output.md lists their options.

    Examples
    --------
    >>> import saereg as sae
    >>> fit = sae.fh("direct ~ 1", sae.datasets.load_milk(), "var", area="area")
    >>> figure = sae.plot(fit.aggregate("major_area", weights="n"), "estimates", title="Regions")
    """
    if isinstance(x, PredictionFrame | MseFrame):
        # Any other arguments are for pandas' plot.
        names_kind = len(args) == 1 and isinstance(args[0], str) and args[0] == x._kind
        return x._show(kwargs) if names_kind else x.plot(*args, **kwargs)
    if isinstance(x, Fit):
        return x.plot(*args, **kwargs)
    if isinstance(x, pd.DataFrame):
        return show_table(x, *args, **kwargs)
    raise InputError(
        "plot() takes a fit, the whole frame from its predict() or mse(), or a table of estimates, "
        f"not {type(x).__name__}."
    )


def compare(**fits: Fit) -> pd.DataFrame:
    """One row for each named fit.

    Returns
    -------
    pandas.DataFrame
        `model`, `nobs` and `converged`; `llf`, `aic` and `bic`; `mean_cv`, from each model's
        default MSE (a bootstrap is seeded); and `distance`, the root mean squared difference
        from the direct estimates.

        Likelihoods are comparable only for the same responses on the same scale, and for REML
        only with the same fixed terms. They are shown for the largest comparable group of fits,
        and `note` says why the others have none.

    Examples
    --------
    >>> import saereg as sae
    >>> milk = sae.datasets.load_milk()
    >>> flat = sae.fh("direct ~ 1", milk, "var", method="ml")
    >>> table = sae.compare(flat=flat, regions=flat.update(". ~ factor(major_area)"))
    >>> table["aic"].idxmin()
    'regions'
    """
    if not fits:
        raise InputError("compare() takes fits by name, as in compare(plain=fit1, robust=fit2).")
    return comparison_table({name: _as_fit(fit, "compare")._record for name, fit in fits.items()})


def step(fit: Fit, criterion: str = "aic", direction: str = "both", scope: Any = None) -> Fit:
    """Add and drop terms, one at a time, while an information criterion falls.

    Models are compared by maximum likelihood, on the rows that the largest of them can use. An
    interaction keeps the terms that it is made of, and the random effects stay as they are.

    Parameters
    ----------
    fit
        A fit with a likelihood and no penalty.
    criterion
        "aic", "bic" or "kic", which charge 2, ``log(nobs)`` and 3 for each parameter.
    direction
        "both", "backward" or "forward".
    scope
        The largest model, in which a dot stands for the present terms: ``"~ . + x3 + x4"``. By
        default it is the fit's own. ``{"lower": "~ x1", "upper": ...}`` also names terms to keep.

    Returns
    -------
    Fit
        The chosen model, by the original method and on all the rows that it can use. Its notes list
        the steps, and say that its errors ignore the selection.

    Examples
    --------
    >>> import saereg as sae
    >>> fit = sae.fh("direct ~ factor(major_area) + n", sae.datasets.load_milk(), "var")
    >>> "n" in sae.step(fit, "bic").params
    False
    """
    record = _as_fit(fit, "step")._record

    def refit(formula: str, changes: Mapping[str, Any]) -> FitRecord:
        return record.call.repeat(formula, changes, pd.Series(dtype=float))._record

    return Fit(select_terms(record, refit, criterion, direction, scope))


def _as_fit(fit: object, function: str) -> Fit:
    if not isinstance(fit, Fit):
        raise InputError(f"{function}() takes a fitted model, not {type(fit).__name__}.")
    return fit
