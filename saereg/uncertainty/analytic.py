"""Second-order MSEs of the area-level EBLUP.

Each function returns the full second-order estimate and a fallback without the terms that
can make it negative.
"""

import numpy as np

from saereg._arrays import Array, Mask
from saereg.covariance.layer import Layer
from saereg.solvers.likelihood import is_adjusted, is_restricted
from saereg.uncertainty.second_order import second_order_terms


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


def correlated_mse(
    xt: Array,
    covariance: Layer,
    method: str,
    interior: Mask,
    block_size: int,
    progress: bool | None,
) -> tuple[Array, Array]:
    """The estimator for any covariance; `interior` marks the parameters off their boundaries."""
    terms = second_order_terms(covariance, block_size, progress)
    solved_x = covariance.solve(xt)
    inverse = np.linalg.inv(solved_x @ xt.T)
    moved = covariance.derivatives(solved_x)
    projected = moved @ solved_x.T @ inverse
    information = (
        terms.traces
        - 2 * np.einsum("kan,lan->kl", inverse @ moved, covariance.solve(moved))
        + np.einsum("kab,lba->kl", projected, projected)
    ) / 2
    spread = _inverse_over(information, interior)
    score_bias = np.zeros(len(interior))
    if not is_restricted(method):
        score_bias -= np.einsum("kaa->k", projected) / 2
    if is_adjusted(method):
        score_bias[0] += 1 / covariance.variance

    leftover = xt - covariance.signal(solved_x)
    first_order = covariance.posterior_variances + np.einsum(
        "ij,ij->j", inverse @ leftover, leftover
    )
    return first_order + terms.correction(spread, spread @ score_bias), first_order


def _inverse_over(information: Array, chosen: Mask) -> Array:
    """The inverse of a block, zero elsewhere, whatever the units of its parameters."""
    chosen = chosen & (information.diagonal() > 0)
    block = np.ix_(chosen, chosen)
    inverse = np.zeros_like(information)
    if chosen.any():
        scale = np.sqrt(information.diagonal()[chosen])
        scales = np.outer(scale, scale)
        inverse[block] = np.linalg.pinv(information[block] / scales, 1e-12, hermitian=True) / scales
    return inverse
