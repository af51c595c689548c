"""Design-based estimates from each area's own sample."""

import numpy as np

from saereg._arrays import Array, Positions
from saereg.solvers.huber import MAD_TO_SD
from saereg.survey.sample import AreaSample


def direct_estimates(survey: AreaSample, statistic: str, pooled: bool) -> tuple[Array, Array]:
    """Each area's estimate and its variance; NaN for a design variance from one unit."""
    y, codes = survey.y, survey.codes
    counts = np.bincount(codes)
    weights = survey.weights
    if weights is None:
        weights = np.ones(len(y)) if survey.sizes is None else (survey.sizes / counts)[codes]
    total_weight = np.bincount(codes, weights)
    freedom = np.where(counts > 1, counts - 1, np.nan)

    if statistic == "median":
        estimate = weighted_medians(y, weights, codes)
        deviations = np.abs(y - estimate[codes])
        spread = (MAD_TO_SD * weighted_medians(deviations, weights, codes)) ** 2
        spread[counts == 1] = np.nan
        variance = spread / counts
    else:
        estimate = np.bincount(codes, weights * y) / total_weight
        squares = (y - estimate[codes]) ** 2
        spread = np.bincount(codes, weights * squares) / total_weight * counts / freedom
        variance = np.bincount(codes, weights**2 * squares) / total_weight**2 * counts / freedom
    if pooled:
        variance = np.nansum(spread * freedom) / np.nansum(freedom) / counts
    if statistic == "total":
        estimate = estimate * total_weight
        contributions = np.bincount(codes, (weights * y - (estimate / counts)[codes]) ** 2)
        variance = variance * total_weight**2 if pooled else contributions * counts / freedom
    if survey.sizes is not None:
        variance = np.where(survey.sizes == counts, 0.0, variance * (1 - counts / survey.sizes))
    return estimate, variance


def weighted_medians(values: Array, weights: Array, codes: Positions) -> Array:
    """By area, the value with half the weight on each side; between two, their mean."""
    order = np.lexsort((values, codes))
    shares = (weights / np.bincount(codes, weights)[codes])[order]
    # Each area's shares add to one, so area i's half is reached at i + 0.5.
    reached, halves = np.cumsum(shares), np.arange(codes.max() + 1) + 0.5
    ends = reached[np.cumsum(np.bincount(codes)) - 1]
    halves = halves + (ends - np.arange(1, len(ends) + 1))
    low, high = (np.searchsorted(reached, halves + slack) for slack in (-1e-9, 1e-9))
    return (values[order[low]] + values[order[high]]) / 2
