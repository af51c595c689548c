"""The Prasad-Rao MSE of the unit-level EBLUP, for random intercepts and slopes alike."""

from dataclasses import dataclass

import numpy as np

from saereg._arrays import Array, Positions
from saereg.covariance.units import ReducedCovariance


@dataclass(frozen=True)
class UnsampledUnits:
    """The units of each target area that were not sampled.

    An area's mean is `share * (its sample mean) + x @ β + z @ u + error`.

    Attributes
    ----------
    sampled
        The area's position in the sample, or -1.
    share, sizes
        n/N and N; without sizes, zero and infinity.
    x, z
        The columns' totals over the units not sampled, divided by N: (M, p) and (M, q).
    ranks
        The order in which the areas get their random numbers.
    """

    sampled: Positions
    share: Array
    sizes: Array
    x: Array
    z: Array
    ranks: Positions

    def take(self, by_sampled_area: Array) -> Array:
        """Values by target area, zero for the unsampled ones."""
        taken = by_sampled_area[self.sampled]
        taken[self.sampled < 0] = 0
        return taken

    @property
    def error_share(self) -> Array:
        """The variance of `error`, in units of sigma2_e."""
        return (1 - self.share) / self.sizes


def known_parameter_mse(
    covariance: ReducedCovariance, effect_covariance: Array, rest: UnsampledUnits
) -> tuple[Array, Array, Array]:
    """g1; the weights b of each area's reduced rows; and what b leaves of z."""
    roots = rest.take(covariance.structure.roots)
    reach = np.einsum("mab,mb->ma", roots, rest.z @ effect_covariance)
    weights = np.einsum("mab,mb->ma", rest.take(covariance.inverse_blocks), reach)
    left = rest.z - np.einsum("mab,ma->mb", roots, weights)
    return np.einsum("ma,ma->m", left @ effect_covariance, rest.z), weights, left


def prasad_rao_mse(
    xt: Array,
    covariance: ReducedCovariance,
    effect_covariance: Array,
    rest: UnsampledUnits,
    restricted: bool,
) -> tuple[Array, Array]:
    """g1 + g2 + 2 g3 and the unsampled units' own variance, with and without ML's bias term."""
    structure = covariance.structure
    g1, weights, left = known_parameter_mse(covariance, effect_covariance, rest)
    solved_x = covariance.solve(xt)
    inverse = np.linalg.inv(solved_x @ xt.T)
    own_rows = rest.take(structure.between(xt).transpose(1, 0, 2))
    gap = rest.x - np.einsum("mpa,ma->mp", own_rows, weights)
    g2 = np.einsum("mp,mp->m", gap @ inverse, gap)

    information = covariance.information
    scale = np.outer(*2 * [np.sqrt(information.diagonal())])
    spread = np.linalg.pinv(information / scale, 1e-12, hermitian=True) / scale
    moved = np.einsum("kab,mb->kma", structure.entries, left)
    slopes = np.concatenate(
        [np.einsum("mab,kmb->kma", rest.take(structure.roots), moved), [-weights]]
    )
    solved = np.einsum("mab,kmb->kma", rest.take(covariance.inverse_blocks), slopes)
    g3 = np.einsum("kma,kma->m", np.tensordot(spread, slopes, 1), solved)

    unbiased = g1 + g2 + 2 * g3 + rest.error_share * covariance.unit_variance
    if restricted:
        return unbiased, unbiased
    bias = (
        spread @ -np.einsum("kab,ab->k", covariance.derivatives(solved_x) @ solved_x.T, inverse) / 2
    )
    gradient = np.vstack([np.einsum("kma,ma->km", moved, left), (weights**2).sum(axis=1)])
    return unbiased - bias @ gradient, unbiased
