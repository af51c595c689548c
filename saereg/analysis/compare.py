"""Several fits side by side."""

from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from saereg.exceptions import InputError
from saereg.results.fit import Fit
from saereg.results.generics import require_fit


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
    keys = {name: _likelihood_key(require_fit(fit, "compare")) for name, fit in fits.items()}
    counts = Counter(key for key in keys.values() if key is not None)
    shared, size = counts.most_common(1)[0] if counts else (None, 0)
    rows = {}
    for name, fit in fits.items():
        comparable = keys[name] == shared and (size > 1 or len(counts) == 1)
        row: dict[str, Any] = {"model": fit._title, "nobs": fit.nobs, "converged": fit.converged}
        row |= {
            member: getattr(fit, member) if comparable else np.nan
            for member in ("llf", "aic", "bic")
        }
        notes = [] if comparable else [_why_not(keys[name], list(counts))]
        notes += [
            f"{parameter} is zero, so mean_cv flatters"
            for parameter in fit.variance.index[fit.variance == 0]
        ]
        rows[name] = row | _precision(fit) | {"note": "; ".join(notes)}
    return pd.DataFrame.from_dict(rows, "index")


def _likelihood_key(fit: Fit) -> tuple[Hashable, ...] | None:
    """Equal for fits whose likelihoods can be compared."""
    if not hasattr(fit, "llf"):
        return None
    response = fit._observations[1]
    data = (fit._has_odds_ratios, np.sort(response[~np.isnan(response)]).tobytes())
    return (
        data,
        fit._likelihood.kind,
        frozenset(fit.params.index if fit._likelihood.kind == "reml" else ()),
    )


def _why_not(key: tuple[Hashable, ...] | None, keys: list[tuple[Hashable, ...]]) -> str:
    if key is None:
        return "no likelihood"
    if sum(other[0] == key[0] for other in keys) == 1:
        return "other data or scale than the other likelihoods"
    return "use method='ml' throughout to compare likelihoods"


def _precision(fit: Fit) -> dict[str, float]:
    if not fit._has_targets:
        return {"mean_cv": np.nan, "distance": np.nan}
    table = fit.estimates(rng=0)
    return {
        "mean_cv": table["cv"].mean(),
        "distance": ((table["estimate"] - table["direct"]) ** 2).mean() ** 0.5,
    }
