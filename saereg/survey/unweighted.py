"""The plain sample means that unit-level and logit models show beside their estimates."""

import numpy as np

from saereg._arrays import Array, Positions
from saereg.survey.domains import divided


def sample_means(y: Array, codes: Positions, trials: Array | None = None) -> tuple[Array, Array]:
    """The means, with the variance s²/n. With `trials`, y counts the cases among them."""
    counts = np.bincount(codes, trials)
    means = np.bincount(codes, y) / counts
    squares: Array
    if trials is None:
        squares = np.bincount(codes, (y - means[codes]) ** 2)
    else:
        squares = counts * means * (1 - means)
    return means, divided(squares / counts, counts - 1)


def binomial_shares(cases: Array, trials: Array) -> tuple[Array, Array]:
    """The share p of cases, with variance p (1 - p) / n."""
    share = cases / trials
    return share, share * (1 - share) / trials


def unsampled_share(counts: Array, sizes: Array) -> Array:
    """The finite-population correction 1 - n/N."""
    return 1 - counts / sizes
