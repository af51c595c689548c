"""Design-based estimates from each area's own sample, taken as a stratum of units."""

import numpy as np

from saereg._arrays import Array, Positions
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
    # Kish's effective size: so many equally weighted units would be as precise.
    effective = total_weight**2 / np.bincount(codes, weights**2)

    if statistic == "median":
        estimate, variance = _medians(y, codes, weights)
        spread = variance * effective
    else:
        estimate, variance = _weighted_means(y, codes, weights, np.ones(len(y)))
        squares = np.bincount(codes, weights * (y - estimate[codes]) ** 2)
        spread = squares / total_weight * effective / _freedom(effective)
    if pooled:
        variance = np.nansum(spread * freedom) / np.nansum(freedom + 0 * spread) / effective
    if statistic == "total":
        estimate = estimate * total_weight
        contributions = np.bincount(codes, (weights * y - (estimate / counts)[codes]) ** 2)
        variance = variance * total_weight**2 if pooled else contributions * counts / freedom
    # Equal values leave rounding noise, which a model would take for a real variance.
    variance = np.where(variance <= (1e-14 * estimate) ** 2, 0.0, variance)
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


def _medians(y: Array, codes: Positions, weights: Array) -> tuple[Array, Array]:
    """The medians, with the variance of Woodruff (1952).

    The share of units below the median has an ordinary standard error. Half ± 1.96 of those,
    mapped to quantiles, says how far the median moves with that share.
    """
    order = np.lexsort((y, codes))
    y, codes = y[order], codes[order]
    shares = weights[order] / np.bincount(codes, weights[order])[codes]
    counts = np.bincount(codes)
    last = np.cumsum(counts) - 1
    reached = np.cumsum(shares)
    before = np.append(0.0, reached[last[:-1]])

    def quantiles(probabilities: Array | float) -> Array:
        """The least value whose cumulative share reaches the probability."""
        places = np.searchsorted(reached, before + probabilities)
        return y[np.clip(places, last - counts + 1, last)]

    # Between two values that each have half the weight on one side, their mean.
    medians = (quantiles(0.5 - 1e-9) + quantiles(0.5 + 1e-9)) / 2
    share_se = np.sqrt(np.bincount(codes, shares**2) / 4 * counts / _freedom(counts))
    reach = np.minimum(1.96 * np.nan_to_num(share_se, nan=1), 0.5)
    slopes = (quantiles(0.5 + reach) - quantiles(0.5 - reach)) / (2 * reach)
    return medians, (slopes * share_se) ** 2
