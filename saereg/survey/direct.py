"""Design-based estimates from each area's own sample, with their variances."""

from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from saereg._arrays import Array, Positions
from saereg.survey.design import Design
from saereg.survey.domains import Domains, divided, order_by_area
from saereg.survey.indicators import quantile_probability
from saereg.survey.pooled import pool
from saereg.survey.stages import TotalVariances
from saereg.survey.statistics import (
    ROUNDING,
    Gini,
    Quantiles,
    QuintileShare,
    Ratio,
    Statistic,
    Total,
)

_Z = NormalDist().inv_cdf(0.975)


@dataclass(frozen=True)
class Quantile:
    """A quantile, whose variance follows from that of the share of units below it.

    Attributes
    ----------
    is_plain
        For a sample without a declared design: that share's error is the one that the weights
        imply, so there always is one.
    averages
        Whether to take the mean of two values that both split the weight at the probability.
    """

    probability: float
    is_plain: bool = False
    averages: bool = False


def named_statistic(name: str, has_design: bool) -> Statistic | Quantile:
    """Any name but these is a mean or a ratio."""
    probability = quantile_probability(name)
    if probability is not None:
        return Quantile(probability, not has_design, averages=name == "median" and not has_design)
    kinds = {"total": Total(), "gini": Gini(), "quintile_share": QuintileShare()}
    return kinds.get(name, Ratio())


@dataclass(frozen=True)
class DirectEstimates:
    """By area. `effective` is the size of a simple random sample that would be as precise."""

    estimate: Array
    variance: Array
    effective: Array
    freedom: Array
    in_one_psu: Array


def direct_estimates(
    statistic: Statistic | Quantile,
    design: Design,
    y: Array,
    codes: Positions,
    *,
    x: Array | None = None,
    pooled: bool = False,
) -> DirectEstimates:
    """`codes` gives each row's area, and leaves none out. `x` is the denominator of a ratio."""
    by_value = isinstance(statistic, Quantile) or statistic.needs_order
    order = order_by_area(codes, y if by_value else None)
    units = Domains(np.bincount(codes), y[order], None if x is None else x[order])
    design = design.take(order)
    if isinstance(statistic, Quantile):
        return _quantiles(statistic, units, design, pooled)
    return (_pooled if pooled else _own)(statistic, units, design)


def design_means(
    design: Design, y: Array, codes: Positions, pooled: bool = False
) -> tuple[Array, Array]:
    """The weighted means and their variances; NaN for that of an area inside one PSU."""
    found = direct_estimates(Ratio(), design, y, codes, pooled=pooled)
    return found.estimate, found.variance


def _variances(
    statistic: Statistic, units: Domains, design: Design, influence: Array
) -> TotalVariances:
    if design.replicates is None:
        return design.stages.variances(design.weights * influence, units.codes)
    if not statistic.is_smooth:
        statistic, units = Total(), units.with_values(influence)
    return design.replicates.variances(statistic, units, design.weights)


def _without_noise(variance: Array, estimate: Array) -> Array:
    """Equal values leave rounding noise, which a model would take for a real variance."""
    return np.where(variance <= (1e-14 * estimate) ** 2, 0.0, variance)


def _own(statistic: Statistic, units: Domains, design: Design) -> DirectEstimates:
    """With the variance from each area's own PSUs."""
    weights = design.weights
    estimate = statistic.estimate(units, weights)
    influence = statistic.influence(units, weights, estimate)
    variance, freedom, in_one_psu = _variances(statistic, units, design, influence)
    # Within one PSU the influence values cancel, which says nothing of the error.
    in_one_psu = in_one_psu & ~design.counted_in_full(units.codes)
    variance = np.where(np.isnan(estimate), np.nan, _without_noise(variance, estimate))
    if not isinstance(statistic, Total):
        variance = np.where(in_one_psu, np.nan, variance)

    total_weight = units.sums(weights)
    centred = influence - units.spread(units.sums(weights * influence) / total_weight)
    at_random = divided(total_weight * units.sums(weights * centred**2), units.counts - 1)
    effective = divided(units.counts * _without_noise(at_random, estimate), variance)
    return DirectEstimates(estimate, variance, effective, freedom, in_one_psu)


def _pooled(statistic: Statistic, units: Domains, design: Design) -> DirectEstimates:
    """With the variance that the design gives a spread that is common to all areas."""
    weights, total_weight = design.weights, units.sums(design.weights)
    if isinstance(statistic, Total):
        # The total is W times the mean, and W varies too unless the design fixes it.
        means, ones = _pooled(Ratio(), units, design), np.ones(len(weights))
        of_size = _variances(statistic, units.with_values(ones), design, ones).variance
        of_mean = total_weight**2 * means.variance
        variance = of_mean + means.estimate**2 * _without_noise(
            np.nan_to_num(of_size), total_weight
        )
        effective = means.effective * np.where(variance > 0, divided(of_mean, variance), 1)
        estimate = statistic.estimate(units, weights)
        return replace(means, estimate=estimate, variance=variance, effective=effective)

    estimate = statistic.estimate(units, weights)
    influence = statistic.influence(units, weights, estimate)
    # The spread of y - Rx is taken to grow with x, as it does where x marks a subgroup.
    exposure = np.abs(Ratio.base(units, weights)) / total_weight
    common = pool(influence * units.spread(total_weight * np.sqrt(exposure)), units.codes, design)
    factors = common.factors
    if design.replicates is not None and design.stages.psus is None:
        model = divided(common.spread * factors, exposure)
        factors = factors * _excess(_own(statistic, units, design), model)
    variance = np.where(np.isnan(estimate), np.nan, divided(common.spread * factors, exposure))
    variance = _without_noise(variance, estimate)
    freedom = np.full(len(estimate), common.freedom)
    effective = divided(np.ones(len(estimate)), factors)
    return DirectEstimates(estimate, variance, effective, freedom, np.zeros(len(estimate), bool))


def _excess(own: DirectEstimates, model: Array) -> float:
    """How much larger the replicates' variances are, for clusters that their patterns hide."""
    ratios = divided(own.variance, model)
    freedom = own.freedom * np.isfinite(ratios)
    return max(float(np.nansum(freedom * ratios) / max(freedom.sum(), 1)), 1.0)


def _quantiles(wanted: Quantile, units: Domains, design: Design, pooled: bool) -> DirectEstimates:
    """With the variance of Woodruff (1952).

    The share of units at or below the quantile has an ordinary standard error. That share ± 1.96
    of those, mapped to quantiles, says how far the quantile moves with the share.
    """
    quantiles, p = Quantiles(units, design.weights), wanted.probability
    estimate = quantiles.at(p)
    below = units.with_values((units.y <= units.spread(estimate)) * 1.0)
    shares = (_pooled if pooled else _own)(Ratio(), below, design)
    if wanted.averages:
        estimate = (estimate + quantiles.at(p + 10 * ROUNDING)) / 2

    if pooled or wanted.is_plain:
        spread = _spread_of_quantile(quantiles, units, p)
        if pooled:
            freedom = units.counts - 1
            common = np.nansum(spread * freedom) / freedom.sum()
            variance = np.nan_to_num(common / shares.effective)
        else:
            unsampled = units.sums(quantiles.shares**2 * (1 - design.fractions))
            variance = np.where(unsampled == 0, 0.0, spread * unsampled)
    else:
        reach = _Z * np.sqrt(shares.variance)
        low, high = shares.estimate - reach, shares.estimate + reach
        length = quantiles.at(np.nan_to_num(high)) - quantiles.at(np.nan_to_num(low))
        is_inside = (low >= 0) & (high <= 1 + ROUNDING)
        variance = np.where(is_inside, (length / (2 * _Z)) ** 2, np.nan)
    return replace(shares, estimate=estimate, variance=variance)


def _spread_of_quantile(quantiles: Quantiles, units: Domains, p: float) -> Array:
    """p (1 - p) / density², the variance of the quantile at an effective size of one."""
    of_share = p * (1 - p) * divided(units.counts, units.counts - 1)
    reach = 1.96 * np.sqrt(np.nan_to_num(of_share, nan=1) * units.sums(quantiles.shares**2))
    low, high = np.maximum(p - reach, 0), np.minimum(p + reach, 1)
    return of_share * ((quantiles.at(high) - quantiles.at(low)) / (high - low)) ** 2
