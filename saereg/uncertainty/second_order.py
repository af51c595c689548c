"""The parts of the correlated second-order MSE that need whole n-by-n products.

With S = I - Var(Zu) V⁻¹, they are the traces tr(V⁻¹ V_k V⁻¹ V_l), and the correction
diag(S (Σ J_kl (2 V_k V⁻¹ V_l - V_kl / 2) - Σ b_k V_k) S') for parameters with covariance J and bias b.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from saereg._arrays import Array
from saereg.covariance.layer import Layer
from saereg.uncertainty.probing import Pairs, diagonals

# Up to here a spatial model's inverses fit in memory, which saves two thirds of the solves.
MOST_AREAS_AT_ONCE = 2_000


class SecondOrderTerms(NamedTuple):
    traces: Array
    correction: Callable[[Array, Array], Array]


def second_order_terms(
    covariance: Layer, block_size: int, progress: bool | None
) -> SecondOrderTerms:
    if covariance.groups is None and block_size <= MOST_AREAS_AT_ONCE:
        return _from_inverses(covariance)
    return _by_probing(covariance, block_size, progress)


def _by_probing(covariance: Layer, block_size: int, progress: bool | None) -> SecondOrderTerms:
    size, n_cells = len(covariance.traces), len(covariance.diagonal)
    upper = np.triu_indices(size)

    def for_traces(probes: Array) -> Pairs:
        left = covariance.derivatives(covariance.solve(probes))
        right = covariance.solve(covariance.derivatives(probes))
        return [(left[row], right[column]) for row, column in zip(*upper, strict=True)]

    def correction(spread: Array, bias: Array) -> Array:
        def pairs(probes: Array) -> Pairs:
            rows = probes - covariance.solve(covariance.signal(probes))
            slopes = covariance.derivatives(rows)
            mixed = covariance.solve(np.tensordot(2 * spread, slopes, 1))
            lost = covariance.curvature(spread, rows) / 2 + np.tensordot(bias, slopes, 1)
            return [(rows, -lost), *zip(slopes, mixed, strict=True)]

        return diagonals(pairs, n_cells, block_size, progress).sum(axis=0)

    traces = np.zeros((size, size))
    traces[upper] = diagonals(for_traces, n_cells, block_size, progress).sum(axis=1)
    return SecondOrderTerms(traces + np.triu(traces, 1).T, correction)


def _from_inverses(covariance: Layer) -> SecondOrderTerms:
    """For one effect per cell, where S = C⁻¹P and σ² P⁻¹ H C⁻¹ = P⁻¹ - C⁻¹."""
    precision, variance, h = covariance.precision, covariance.variance, covariance.noise.inverse
    factor, identity = precision.factor(variance * h), np.eye(len(h), order="F")

    def dots(left: Array, right: Array) -> Array:
        return np.einsum("ij,ij->i", left, right)

    inverse = factor.solve(identity)
    weighted, sloped = inverse * h, precision.apply(inverse, 1)
    twice_weighted, squares, slopes = (
        factor.solve(weighted),
        dots(inverse, weighted),
        dots(inverse, sloped),
    )
    prior_sloped = precision.own_factor.solve(sloped)
    gap = precision.apply(precision.own_factor.solve(identity), 1) - sloped
    mixed_trace = h @ (slopes - prior_sloped.diagonal())
    traces = np.array([[h @ squares, mixed_trace], [mixed_trace, np.einsum("ij,ji->", gap, gap)]])

    by_variance = 2 * (squares - variance * dots(weighted, twice_weighted))
    by_both = slopes - 4 * variance * dots(twice_weighted, sloped)
    by_rho = dots(sloped, prior_sloped) - 2 * dots(sloped, factor.solve(sloped))
    by_rho = variance * (by_rho + dots(inverse, precision.apply(inverse, 2)) / 2)
    gradient = np.array([inverse.diagonal() - variance * squares, -variance * slopes])

    def correction(spread: Array, bias: Array) -> Array:
        return (
            spread[0, 0] * by_variance
            + spread[0, 1] * by_both
            + spread[1, 1] * by_rho
            - bias @ gradient
        )

    return SecondOrderTerms(traces, correction)
