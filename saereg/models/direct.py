"""Direct estimates."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from saereg._arguments import one_of, positive
from saereg._arrays import Array
from saereg._parallel import one_thread
from saereg.exceptions import InputError, listing
from saereg.survey import cautions, indicators
from saereg.survey.direct import DirectEstimates, direct_estimates, named_statistic
from saereg.survey.domains import divided
from saereg.survey.sample import AreaSample, read_sample
from saereg.survey.survey import Survey
from saereg.uncertainty.mse import coefficient_of_variation

_PLAIN_NAMES = ("mean", "proportion", "total", "ratio", "median")


def direct(
    y: str,
    data: Any,
    area: str | Sequence[str] | None = None,
    *,
    weights: str | None = None,
    pop_size: Any = None,
    statistic: str = "mean",
    variance: str = "design",
    missing: str = "drop",
    line: float | str | None = None,
    denominator: str | None = None,
) -> pd.DataFrame:
    """Estimate each area from its own sample alone.

    Parameters
    ----------
    y
        The column with the values. Answers of yes and no count as one and zero.
    data
        A `Survey`, whose areas may cut across its strata and clusters. Or a frame with one row
        per sampled unit, in which each area counts as a stratum without clusters.
    area
        The column of area labels, or a list of columns whose combinations are the areas. None
        gives one row for the whole population.
    weights
        For a frame, the column of sampling weights. Rows with weight zero are left out.
    pop_size
        For a frame, the areas' population sizes, for the correction ``1 - n/N``: a column of
        `data`, or a Series or dict by area.
    statistic
        "mean" (``Σ w y / Σ w``), "proportion", "total" or "ratio"; "median", or "quantile_10" and
        so on for any percent; "head_count", "poverty_gap" or "severity"; "gini" or
        "quintile_share". A total needs weights or population sizes.
    variance
        "design" uses each area's own sample, so an area inside one PSU gets NaN, and one whose
        answers agree gets zero. "pooled" estimates the spread within areas, and the likeness
        within clusters, from the whole survey, and applies them to each area's weights and
        clusters. Use it before `fh` or `rfh`, above all for proportions.
    missing
        "drop" leaves out rows without a value or an area, with a warning; "raise" refuses them.
    line
        For the poverty measures: the poverty line, or a column of lines. Poor means below it.
    denominator
        For a ratio: the column whose total divides that of `y`.

    Returns
    -------
    pandas.DataFrame
        `direct`, `sampling_var`, `n` and `cv`, indexed by area. Join area covariates to it and
        pass it to `fh`. A `Survey` adds `n_eff`, the size of a simple random sample that would be
        as precise; `deff`, the variance over that of such a sample of `n` drawn without
        replacement; and `df`, the degrees of freedom of the variance.

    References
    ----------
    Särndal, Swensson and Wretman (1992). Model Assisted Survey Sampling. Springer, chapter 10.

    Woodruff (1952). Confidence intervals for medians and other position measures. Journal of the
    American Statistical Association 47, 635-646.

    Examples
    --------
    >>> import saereg as sae
    >>> corn = sae.datasets.load_corn()
    >>> sae.direct("corn_hectares", corn, "county", variance="pooled").shape
    (12, 4)
    """
    name = indicators.checked_name(statistic, _PLAIN_NAMES, "statistic")
    pooled = one_of(variance, ("design", "pooled"), "variance") == "pooled"
    has_design = isinstance(data, Survey)
    columns = _columns(y, name, line, denominator)
    sample = read_sample(columns, data, area, weights, pop_size, missing)
    if name == "total" and not sample.is_weighted:
        sizes = "fpc= in Survey" if has_design else "pop_size="
        raise InputError(f"statistic='total' needs weights= or {sizes} to scale the sample up.")
    with one_thread:
        found = direct_estimates(
            named_statistic(name, has_design),
            sample.design,
            _values(sample, y, name, line),
            sample.codes,
            x=sample.values.get("denominator"),
            pooled=pooled,
        )
    cautions.warn_of_gaps(sample, found, name)
    if not pooled:
        cautions.warn_of_zeros(sample, found)
    cautions.warn_of_bias(sample, name)
    if name == "total":
        cautions.warn_of_doubtful_total(sample, has_design)
    elif pooled:
        cautions.warn_of_tiny_populations(sample, found)
    return _table(sample, found, has_design)


def _columns(y: str, name: str, line: object, denominator: str | None) -> dict[str, Hashable]:
    """The columns that the statistic reads, by role."""
    if (name in indicators.POVERTY_POWERS) != (line is not None):
        raise InputError(
            f"line=, the poverty line, and a statistic of {listing(indicators.POVERTY_POWERS)} go "
            f"together. The statistic is {name!r}, and the line {line!r}."
        )
    if (name == "ratio") != (denominator is not None):
        raise InputError("statistic='ratio' and the column denominator= go together.")
    roles = {"y": y, "line": line if isinstance(line, str) else None, "denominator": denominator}
    return {role: column for role, column in roles.items() if column is not None or role == "y"}


def _values(sample: AreaSample, column: str, name: str, line: float | str | None) -> Array:
    y = sample.values["y"]
    if name == "proportion" and not np.isin(y, (0, 1)).all():
        raise InputError(
            f"statistic='proportion' needs ones and zeros, or yes and no, but column {column!r} "
            f"holds {listing(np.unique(y))}. Recode it, or use statistic='mean'."
        )
    if line is None:
        return y
    lines = sample.values["line"] if isinstance(line, str) else positive(line, "line")
    if np.min(lines) <= 0:
        raise InputError(f"Column {line!r} (line) must be positive, but holds {np.min(lines):g}.")
    indicators.warn_of_line(y, lines, column)
    return indicators.poverty_values(name, y, lines)


def _table(sample: AreaSample, found: DirectEstimates, has_design: bool) -> pd.DataFrame:
    counts = np.bincount(sample.codes)
    cv = coefficient_of_variation(found.estimate, np.sqrt(found.variance))
    columns = {"direct": found.estimate, "sampling_var": found.variance, "n": counts, "cv": cv}
    if has_design:
        unsampled = np.ones(len(counts))
        if sample.design.expands:
            unsampled = np.maximum(1 - counts / np.bincount(sample.codes, sample.design.weights), 0)
        deff = divided(counts, found.effective * unsampled)
        columns |= {"n_eff": found.effective, "deff": deff, "df": found.freedom}
    return pd.DataFrame(columns, index=sample.areas)
