"""Direct estimates."""

from typing import Any

import numpy as np
import pandas as pd

from saereg._arguments import one_of
from saereg.exceptions import DataWarning, InputError, counted, listing, warn
from saereg.survey.direct import direct_estimates
from saereg.survey.sample import read_sample
from saereg.uncertainty.mse import coefficient_of_variation


def direct(
    y: str,
    data: Any,
    area: str,
    *,
    weights: str | None = None,
    pop_size: Any = None,
    statistic: str = "mean",
    variance: str = "design",
    missing: str = "drop",
) -> pd.DataFrame:
    """Estimate each area from its own sample alone.

    The mean is ``Σ w y / Σ w``, with variance ``n/(n - 1) Σ w²(y - mean)² / (Σ w)²``. Each area is
    taken as a stratum of units; clustering is not allowed for.

    Parameters
    ----------
    y, area
        The columns of `data` with the values and the area labels. Answers of yes and no count
        as one and zero.
    data
        A frame with one row per sampled unit.
    weights
        The column of sampling weights. Rows with weight zero are left out, with a warning.
    pop_size
        The areas' population sizes, for the correction ``1 - n/N``: a column of `data`, or a
        Series or dict by area.
    statistic
        "mean", "total" (Horvitz-Thompson; needs `weights` or `pop_size`) or "median", whose
        variance is Woodruff's.
    variance
        "design" uses each area's own units, so an area with one unit gets NaN. "pooled" uses
        the variance within areas, pooled over all of them, divided by the effective size
        ``(Σ w)² / Σ w²``. It suits proportions, where areas whose answers agree would get zero.
    missing
        "drop" leaves out rows without a value or an area, with a warning; "raise" refuses them.

    Returns
    -------
    pandas.DataFrame
        `direct`, `sampling_var`, `n` and `cv`, indexed by area. Join area covariates to it and
        pass it to `fh`.

    References
    ----------
    Särndal, Swensson and Wretman (1992). Model Assisted Survey Sampling. Springer, chapter 10.

    Examples
    --------
    >>> import saereg as sae
    >>> corn = sae.datasets.load_corn()
    >>> sae.direct("corn_hectares", corn, "county", variance="pooled").shape
    (12, 4)
    """
    one_of(statistic, ("mean", "total", "median"), "statistic")
    pooled = one_of(variance, ("design", "pooled"), "variance") == "pooled"
    if statistic == "total" and weights is None and pop_size is None:
        raise InputError("statistic='total' needs weights= or pop_size= to scale the sample up.")
    survey = read_sample(y, data, area, weights, pop_size, missing)
    counts = np.bincount(survey.codes)
    if pooled and counts.max() == 1:
        raise InputError("Every area has a single unit, so there is no variance to pool.")
    estimate, sampling_var = direct_estimates(survey, statistic, pooled)
    lone = np.isnan(sampling_var)
    if lone.any():
        warn(
            f"A design variance needs two units, so it is missing for {counted(lone.sum(), 'area')} "
            f"({listing(survey.areas[lone])}). variance='pooled' or smooth_variance() supplies one.",
            DataWarning,
        )
    cv = coefficient_of_variation(estimate, np.sqrt(sampling_var))
    columns = {"direct": estimate, "sampling_var": sampling_var, "n": counts, "cv": cv}
    return pd.DataFrame(columns, index=survey.areas)
