"""Direct estimates."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from saereg._arguments import one_of, positive
from saereg._arrays import Array
from saereg._threads import in_turn, one_thread
from saereg.exceptions import InputError, listing
from saereg.inputs.samples.repeats import warn_of_repeats
from saereg.inputs.samples.variances import warn_if_tiny
from saereg.survey import cautions, indicators
from saereg.survey.direct import DirectEstimates, direct_estimates, named_statistic
from saereg.survey.domains import divided
from saereg.survey.lines import share_of_median
from saereg.survey.relative_line import MedianLine, relative_poverty
from saereg.survey.sample import AreaSample, read_sample
from saereg.survey.survey import Survey, has_column
from saereg.uncertainty.mse import coefficient_of_variation

_PLAIN_NAMES = ("mean", "proportion", "total", "ratio", "median")


@in_turn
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

    With sampling weights `w`, and sums over the sampled units of one area::

        mean = Σ w y / Σ w,    total = Σ w y,    ratio = Σ w y / Σ w x

    Variances come from linearisation, or from a survey's replicate weights. Those of quantiles are
    Woodruff's.

    Parameters
    ----------
    y : str
        The column with the values. Answers of yes and no count as one and zero.
    data : Survey or data frame
        A `Survey`, whose areas may cut across its strata and clusters. Or a frame with one row per
        sampled unit, in which each area counts as a stratum without clusters.
    area : str or list of str, optional
        The column of area labels, or several columns whose combinations are the areas. By default
        there is one row, for the whole population.
    weights : str, optional
        For a frame, the column of sampling weights; rows with weight zero are left out. By default
        an area's units count equally. A `Survey` has its own.
    pop_size : str, Series or dict, optional
        For a frame, the areas' population sizes `N`: a column of `data`, or the sizes by area. They
        give the finite-population correction `1 - n/N`, which by default is not made.
    statistic : str, default "mean"
        What to estimate.

        - "mean"; or "proportion", which also checks that `y` holds only ones and zeros.
        - "total", which needs weights or population sizes.
        - "ratio": the total of `y` over that of `denominator`.
        - "median", or "quantile_10" and so on for any percent from 1 to 99.
        - "head_count", "poverty_gap", "severity": the mean of `1 - y / line` to the power 0, 1 or
          2, with zero for those who are not poor.
        - "gini", from 0 to 1; or "quintile_share", the top fifth's mean over the bottom fifth's.
          Small samples understate both.
    variance : {"design", "pooled"}, default "design"
        "design" uses each area's own sample, so an area with one unit or inside one cluster gets
        NaN, and one whose answers agree gets zero. "pooled" estimates the spread within areas, and
        the likeness within clusters, from the whole survey, and applies them to each area's weights
        and clusters. It allows for weights that go with the outcome. Use it to publish the direct
        estimates, for a `Survey`'s `n_eff`, or before an `fh` that is not given `sample_size`.
    missing : {"drop", "raise"}, default "drop"
        What to do with a row that lacks its value, area, line or denominator. "drop" leaves it out,
        with a warning; "raise" makes it an error.
    line : float or str, optional
        For the three poverty measures, which need it: the poverty line, the column with each
        unit's, or a share such as "60% of median". Poor means strictly below it. The median is the
        weighted one of the whole sample, even for a survey's `subset`, and its error enters every
        area's variance. A column named like a share is taken as a column.
    denominator : str, optional
        For "ratio", which needs it: the column `x` whose total divides that of `y`.

    Returns
    -------
    pandas.DataFrame
        One row per sampled area, indexed by area. Join area covariates to it and pass it to `fh`.

        - `direct`, `sampling_var`: the estimate and its variance.
        - `n`: the number of sampled units.
        - `cv`: the coefficient of variation, as a fraction.

        A `Survey` adds:

        - `n_eff`: the size of a simple random sample, with replacement, that would be as precise.
        - `deff`: the variance over that of a simple random sample of `n`, without replacement
          unless the weights were scaled to the sample.
        - `df`: the degrees of freedom of the variance.

        A line at a share of the median adds `line`, its value. An area's own variance is missing if
        it has one unit or PSU, and zero if its answers agree. `attrs["notes"]` then names the areas,
        as does a warning if half of all variances are missing, or a third zero.

    See Also
    --------
    Survey : Declares weights, strata, clusters and replicates.
    smooth_variance : Steadier variances when only the areas' table is at hand.

    References
    ----------
    Särndal, Swensson and Wretman (1992). Model Assisted Survey Sampling. Springer, chapter 10.

    Woodruff (1952). Confidence intervals for medians and other position measures. Journal of the
    American Statistical Association 47, 635-646.

    Examples
    --------
    >>> import saereg as sae
    >>> households = sae.datasets.load_synthetic_survey()
    >>> survey = sae.Survey(households, weights="weight", strata="stratum", cluster="psu")
    >>> poor = sae.direct(
    ...     "income", survey, "county", statistic="head_count", line=10_000, variance="pooled"
    ... )
    >>> poor[["direct", "sampling_var", "n"]].head(2).round(3)
               direct  sampling_var   n
    county
    Alamance    0.191         0.004  70
    Alexander   0.100         0.021  10
    """
    name = indicators.checked_name(statistic, _PLAIN_NAMES, "statistic")
    pooled = one_of(variance, ("design", "pooled"), "variance") == "pooled"
    has_design = isinstance(data, Survey)
    columns = _columns(y, name, line, denominator)
    share = None if isinstance(line, str) and has_column(data, line) else share_of_median(line)
    if share is not None:
        del columns["line"]
    sample = read_sample(columns, data, area, weights, pop_size, missing, share is not None)
    if name == "total" and not sample.is_weighted:
        sizes = "fpc= in Survey" if has_design else "pop_size="
        raise InputError(f"statistic='total' needs weights= or {sizes} to scale the sample up.")
    relative = None if share is None else _relative_line(sample, y, share, has_design)
    values = _values(sample, y, name, line if relative is None else relative.value)
    with one_thread:
        if relative is not None:
            found = relative_poverty(name, relative, sample.design, sample.codes, pooled)
        else:
            found = direct_estimates(
                named_statistic(name, has_design),
                sample.design,
                values,
                sample.codes,
                x=sample.values.get("denominator"),
                pooled=pooled,
            )
    warn_of_repeats(sample.values["y"], sample.codes, sample.design, y)
    cautions.warn_if_undefined(sample, found, name)
    notes = cautions.variance_notes(sample, found, name, pooled)
    cautions.warn_of_bias(sample, name)
    if name == "total":
        cautions.warn_of_doubtful_total(sample, has_design)
    elif pooled and not has_design:
        _warn_of_tiny_populations(sample, found)
    table = _table(sample, found, has_design)
    if notes:
        table.attrs["notes"] = notes
    return table if relative is None else table.assign(line=relative.value)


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


def _relative_line(sample: AreaSample, column: str, share: float, has_design: bool) -> MedianLine:
    assert sample.whole is not None
    line = MedianLine.of(sample.whole, share, averages=not has_design)
    if line.median <= 0:
        raise InputError(
            f"The median of column {column!r} is {line.median:g}, so no share of it is a poverty "
            "line. Give line= a positive number."
        )
    return line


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


def _warn_of_tiny_populations(sample: AreaSample, found: DirectEstimates) -> None:
    """A survey's table shows the populations, so there a model warns if it is not given them."""
    sizes = sample.sizes
    if sizes is None and sample.design.expands:
        sizes = np.bincount(sample.codes, sample.design.weights)
    if sizes is not None:
        warn_if_tiny(sample.areas, found.estimate, found.variance, found.effective_size, sizes)


def _table(sample: AreaSample, found: DirectEstimates, has_design: bool) -> pd.DataFrame:
    counts = np.bincount(sample.codes)
    cv = coefficient_of_variation(found.estimate, np.sqrt(found.variance))
    columns = {"direct": found.estimate, "sampling_var": found.variance, "n": counts, "cv": cv}
    if has_design:
        unsampled = np.ones(len(counts))
        if sample.design.expands:
            unsampled = np.maximum(1 - counts / np.bincount(sample.codes, sample.design.weights), 0)
        deff = divided(counts, found.effective_size * unsampled)
        columns |= {"n_eff": found.effective_size, "deff": deff, "df": found.df}
    return pd.DataFrame(columns, index=sample.areas)
