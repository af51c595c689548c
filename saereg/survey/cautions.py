"""Warnings for direct estimates that are missing, or that a model would take too literally."""

import numpy as np

from saereg._arrays import Mask
from saereg.exceptions import DataWarning, counted, listing, warn
from saereg.survey.direct import DirectEstimates
from saereg.survey.indicators import INEQUALITY, quantile_probability
from saereg.survey.sample import AreaSample

_POOLING = "variance='pooled' or smooth_variance() supplies one; fh(sample_size='n') needs none."
_UNDEFINED = {
    "ratio": "the denominator adds up to zero",
    "gini": "the mean is not positive",
    "quintile_share": "no unit lies above the 80% quantile, or the bottom fifth has no income",
}
_FEWEST_FOR_INEQUALITY = 10
# The shares of areas from which a note becomes a warning. A gap shows in the table; a zero misleads.
_MOST_MISSING, _MOST_ZERO = 1 / 2, 1 / 3


def _named(sample: AreaSample, chosen: Mask) -> str:
    return f"{counted(chosen.sum(), 'area')} ({listing(sample.areas[chosen])})"


def warn_if_undefined(sample: AreaSample, found: DirectEstimates, statistic: str) -> None:
    if (undefined := np.isnan(found.estimate)).any():
        warn(
            f"The {statistic} is missing for {_named(sample, undefined)}, where "
            f"{_UNDEFINED[statistic]}.",
            DataWarning,
        )


def variance_notes(
    sample: AreaSample, found: DirectEstimates, statistic: str, is_pooled: bool
) -> tuple[str, ...]:
    """Why some variances are missing or zero, with a warning if that is so in many areas.

    Any survey has a few such areas. `fh` with sizes needs no variance there, and without them warns.
    """
    design, notes = sample.design, []
    lacking = np.isnan(found.variance) & ~np.isnan(found.estimate)
    units = "units" if design.stages.psus is None and design.replicates is None else "PSUs"
    if (lacking & found.in_one_psu).any():
        notes.append(
            f"A design variance needs two {units}, so it is missing for "
            f"{_named(sample, lacking & found.in_one_psu)}. {_POOLING}"
        )
    if (lacking & ~found.in_one_psu).any():
        cause = "only strata with a lonely PSU have units there"
        if quantile_probability(statistic) is not None:
            cause = "the interval of the quantile reaches past the sample's least or greatest value"
        notes.append(
            f"The variance is missing for {_named(sample, lacking & ~found.in_one_psu)}: {cause}. "
            + _POOLING
        )
    if lacking.mean() >= _MOST_MISSING:
        for message in notes:
            warn(message, DataWarning)
    zero = (found.variance == 0) & (not is_pooled)
    if zero.any():
        zero &= ~design.counted_in_full(sample.codes)
    if zero.any():
        notes.append(
            f"The variance is zero for {_named(sample, zero)}, where the sampled answers happen to "
            "agree. That does not make them exact; variance='pooled' learns from the other areas, "
            "as does fh(sample_size='n')."
        )
    if zero.mean() >= _MOST_ZERO:
        warn(notes[-1], DataWarning)
    return tuple(notes)


def warn_of_bias(sample: AreaSample, statistic: str) -> None:
    """The Gini of n units is about (n - 1)/n of the population's, whatever its variance says."""
    if statistic not in INEQUALITY:
        return
    weights, codes = sample.design.weights, sample.codes
    few = np.bincount(codes, weights) ** 2 < _FEWEST_FOR_INEQUALITY * np.bincount(codes, weights**2)
    if few.any():
        warn(
            f"A small sample understates inequality, and {_named(sample, few)} have the worth of "
            f"fewer than {_FEWEST_FOR_INEQUALITY} equally weighted units. Their {statistic} is "
            "biased, which neither its variance nor a model allows for.",
            DataWarning,
        )


def warn_of_doubtful_total(sample: AreaSample, has_design: bool) -> None:
    """A total rests on the scale of the weights, and its variance on which areas are strata."""
    weights = sample.design.weights
    if not sample.design.expands and (weights != 1).any():
        cause = "scaled to the sample"
        if weights.mean() > 5:
            cause += ", or written without their decimal point"
        warn(
            f"The weights average {weights.mean():,.2f}, so they seem {cause}. These totals are "
            "then not those of the population. Multiply the weights by the population's size over "
            "their sum.",
            DataWarning,
        )
    totals = np.bincount(sample.codes, weights)
    are_strata = sample.sizes is not None and np.allclose(totals, sample.sizes, rtol=1e-3)
    if not (has_design or are_strata or sample.areas.names == [None]):
        warn(
            "The variances of these totals take the areas as strata, with sample sizes fixed in "
            "advance. If they were not, the variances can be many times too small. Pass "
            "Survey(data, weights=..., strata=..., cluster=...) in place of the frame.",
            DataWarning,
        )
