"""What is kept of a census, after reading it once.

A *part* is the households of an area that share a poverty line, to within 0.25%. The linked ones,
whose incomes are known, are a part of their own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from saereg._arrays import Array, Mask, Positions
from saereg.poverty.distribution import Sizes
from saereg.poverty.grid import Points

# Under so many households, or so many for each linked one, expansions in 1/N are not good enough.
FEWEST_FOR_GRID = 50


class Parts(NamedTuple):
    areas: Positions
    lines: Array
    is_linked: Mask


class Cells(NamedTuple):
    """Households pooled by part and slice of x'β, for predictions at other coefficients.

    Attributes
    ----------
    xt, within
        The (p, cells) weighted means of the columns, and their covariance within cells.
    """

    parts: Positions
    weights: Array
    squares: Array
    xt: Array
    within: Array

    def points(self, beta: Array) -> tuple[Points, float]:
        """The cells' x'β, and the variance of x'β within them."""
        variance = max(float(beta @ self.within @ beta), 0.0)
        return Points(self.parts, beta @ self.xt, self.weights, self.squares), variance


class Households(NamedTuple):
    """Single households. `units` is each one's position in the sample, or -1."""

    areas: Positions
    xt: Array
    weights: Array
    units: Positions

    def take(self, rows: Array) -> "Households":
        return Households(self.areas[rows], self.xt[:, rows], self.weights[rows], self.units[rows])


class Linked(NamedTuple):
    """What the census says of each sampled household."""

    areas: Positions
    weights: Array
    lines: Array


@dataclass(frozen=True)
class Digest:
    """A census, by the position of each area among the targets.

    Attributes
    ----------
    points
        The masses by part on a fine grid of the fit's x'β.
    households, is_kept
        Those of the areas that may have to be simulated, and which areas these are.
    """

    parts: Parts
    points: Points
    cells: Cells
    sizes: Sizes
    households: Households
    is_kept: Mask
    linked: Linked | None

    def sizes_of(self, groups: Positions) -> Sizes:
        sizes = self.sizes
        counts, totals = np.bincount(groups, sizes.counts), np.bincount(groups, sizes.totals)
        is_alike = np.isclose(sizes.totals / sizes.counts, (totals / counts)[groups], 1e-10, 0)
        are_equal = np.bincount(groups, ~(sizes.are_equal & is_alike)) == 0
        return Sizes(counts, totals, are_equal, np.bincount(groups, ~sizes.are_whole) == 0)

    def needs_households(self, groups: Positions) -> Mask:
        """The groups of areas that are too small for the grid, or too much of which is sampled."""
        n_linked: Array = np.zeros(len(groups))
        if self.linked is not None:
            n_linked = np.bincount(self.linked.areas, minlength=len(groups)) * 1.0

        def is_small(codes: Positions) -> Mask:
            fewest = FEWEST_FOR_GRID * np.maximum(np.bincount(codes, n_linked), 1)
            return np.bincount(codes, self.sizes.counts) < fewest

        is_usable = self.is_kept & is_small(np.arange(len(groups)))
        return is_small(groups) & (np.bincount(groups, ~is_usable) == 0)
