"""What the sample alone says of a latent model's targets."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from saereg._arrays import Array, Positions
from saereg.survey.design import Design
from saereg.survey.direct import design_means, variance_of_sums
from saereg.survey.domains import divided
from saereg.survey.unweighted import sample_means


@dataclass(frozen=True)
class SampleMeans:
    """The rows with a response. A target's direct estimate is the mean of its rows' `values`.

    Attributes
    ----------
    targets, n_targets
        Each row's target, or -1.
    values, exposures
        Each row's share, rate or amount, and the trials or the exposure behind it.
    variances
        Each value's own variance, where one row shows it; and otherwise NaN.
    is_binary
        Whether the units behind the values are yes-or-no answers.
    is_effective
        Whether the trials are effective sizes, and so no numbers of units.
    """

    targets: Positions
    n_targets: int
    values: Array
    exposures: Array
    variances: Array
    is_binary: bool
    design: Design | None
    is_effective: bool

    @cached_property
    def _present(self) -> tuple[Array, Positions, Positions]:
        inside = self.targets >= 0
        return inside, *np.unique(self.targets[inside], return_inverse=True)

    @cached_property
    def _reweighted(self) -> Design:
        assert self.design is not None
        return (
            self.design if (self.exposures == 1).all() else self.design.reweighted(self.exposures)
        )

    def total(self, values: Array) -> Array:
        inside = self.targets >= 0
        return np.bincount(self.targets[inside], values[inside], self.n_targets)

    def means(self, pooled: bool = False) -> Array:
        """The estimates and their variances, as two rows."""
        (inside, present, codes), found = self._present, np.full((2, self.n_targets), np.nan)
        if not len(present):
            return found
        y, e = self.values[inside], self.exposures[inside]
        if self.design is not None:
            found[:, present] = design_means(self._reweighted.take(inside), y, codes, pooled)
            return found
        counts, totals = np.bincount(codes), np.bincount(codes, e)
        means = np.bincount(codes, e * y) / totals
        of_one = np.bincount(codes, e**2 * self.variances[inside]) / totals**2
        squares = np.bincount(codes, (e * (y - means[codes])) ** 2) / totals**2
        of_many = (
            sample_means(e * y, codes, e)[1]
            if self.is_binary
            else divided(counts * squares, counts - 1)
        )
        # The scatter of a few rows says less than their own variances.
        is_known = (counts == 1) | (np.isfinite(of_one) & (not self.is_binary) & (counts < 5))
        found[:, present] = means, np.where(is_known, of_one, of_many)
        return found

    def variance_of_sums(self, groups: Positions, factors: Array) -> Array:
        return variance_of_sums(self._reweighted, self.values, self.targets, groups, factors)
