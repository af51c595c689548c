"""Design-based estimates from each area's own sample, taken as a stratum of units."""

import numpy as np

from saereg._arrays import Array, Positions
from saereg.solvers.huber import MAD_TO_SD
from saereg.survey.sample import AreaSample


def direct_estimates(sample: AreaSample, statistic: str, pooled: bool) -> tuple[Array, Array]:
    """Each area's estimate and its variance; NaN for a design variance from one unit."""
    y, codes = sample.y, sample.codes
    counts = np.bincount(codes)
    weights = sample.weights
    if weights is None:
        weights = np.ones(len(y)) if sample.sizes is None else (sample.sizes / counts)[codes]
    total_weight = np.bincount(codes, weights)
    freedom = _freedom(counts)

    if statistic == "median":
        estimate = weighted_medians(y, weights, codes)
        deviations = np.abs(y - estimate[codes])
        spread = (MAD_TO_SD * weighted_medians(deviations, weights, codes)) ** 2
        spread[counts == 1] = np.nan
        variance = spread / counts
    else:
        estimate, variance = _weighted_means(y, codes, weights, np.ones(len(y)))
        squares = np.bincount(codes, weights * (y - estimate[codes]) ** 2)
        spread = squares / total_weight * counts / freedom
    if pooled:
        variance = np.nansum(spread * freedom) / np.nansum(freedom) / counts
    if statistic == "total":
        estimate = estimate * total_weight
        contributions = np.bincount(codes, (weights * y - (estimate / counts)[codes]) ** 2)
        variance = variance * total_weight**2 if pooled else contributions * counts / freedom
    if sample.sizes is not None:
        correction = unsampled_share(counts, sample.sizes)
        variance = np.where(correction == 0, 0.0, variance * correction)
    return estimate, variance


def sample_means(y: Array, codes: Positions, trials: Array | None = None) -> tuple[Array, Array]:
    """The unweighted means and their variances. With `trials`, y counts the cases among them."""
    if trials is None:
        return _weighted_means(y, codes, 1.0, np.ones(len(y)))
    outcomes = np.repeat([1.0, 0.0], len(y))
    return _weighted_means(outcomes, np.tile(codes, 2), 1.0, np.append(y, trials - y))


def binomial_shares(cases: Array, trials: Array) -> tuple[Array, Array]:
    """The share p of cases, with variance p (1 - p) / n."""
    share = cases / trials
    return share, share * (1 - share) / trials


def unsampled_share(counts: Array, sizes: Array) -> Array:
    """The finite-population correction 1 - n/N."""
    return 1 - counts / sizes


def _freedom(counts: Array) -> Array:
    return np.where(counts > 1, counts - 1, np.nan)


def _weighted_means(
    y: Array, codes: Positions, weights: Array | float, repeats: Array
) -> tuple[Array, Array]:
    """Hájek's mean Σwy / Σw, with variance n/(n - 1) Σ w²(y - mean)² / (Σw)².

    Each row stands for `repeats` sampled units.
    """
    counts, total_weight = np.bincount(codes, repeats), np.bincount(codes, repeats * weights)
    means = np.bincount(codes, repeats * weights * y) / total_weight
    squares = np.bincount(codes, repeats * weights**2 * (y - means[codes]) ** 2)
    return means, squares / total_weight**2 * counts / _freedom(counts)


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
