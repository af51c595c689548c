"""Second-order MSEs of the area-level EBLUP.

Each function returns the full second-order estimate and a fallback without the terms that
can make it negative.
"""

import numpy as np

from saereg._arrays import Array
from saereg.covariance.layer import Layer
from saereg.solvers.likelihood import is_adjusted, is_restricted


def independent_mse(xt: Array, covariance: Layer, method: str) -> tuple[Array, Array]:
    """Prasad and Rao's estimator, with the variance and bias that belong to each method."""
    precisions = covariance.noise.observed / covariance.diagonal
    n_sampled = int(covariance.noise.observed.sum())
    first, second = float(precisions.sum()), float(precisions @ precisions)
    leverage = np.einsum("ij,ij->j", np.linalg.inv((xt * precisions) @ xt.T) @ xt, xt)

    variance, bias = 2 / second, 0.0
    if method == "fh":
        variance, bias = 2 * n_sampled / first**2, 2 * (n_sampled * second - first**2) / first**3
    elif method == "pr":
        variance = 2 * float(covariance.diagonal**2 @ covariance.noise.observed) / n_sampled**2
    elif not is_restricted(method):
        bias = -float(leverage @ precisions**2) / second
    if is_adjusted(method):
        bias += 2 / (covariance.variance * second)

    shrinkage = np.where(covariance.noise.observed, covariance.noise.diagonal * precisions, 1.0)
    unbiased = covariance.variance * shrinkage + shrinkage**2 * (
        leverage + 2 * variance * precisions
    )
    return unbiased - shrinkage**2 * bias, unbiased
