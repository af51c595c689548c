"""Robust random effects, after Fellner (1986); Warnholz (2016) has them as (2.21) and (3.3).

The residuals r split into each layer's effects u and the errors e. Let ψ clip each of them at k
times its own standard deviation. With D = Var(e), and G = Var(u) for each layer,

    Z'D⁻¹ ψ(e) = G⁻¹ ψ(u)      e = r - Σ Zu

The equations are piecewise linear, with flat stretches on which Newton's method is singular
and reweighting crawls. Written as a complementarity problem they yield to an interior-point
method in about ten steps, each one solve with a reweighted covariance.
"""

from dataclasses import dataclass

import numpy as np

from saereg._arrays import Array, Mask
from saereg.covariance.layer import Layer
from saereg.solvers import huber

TOLERANCE = 1e-6
_GAP = 1e-11
_MOST_STEPS = 200
_SHORT_STEP = 0.6
_MOST_RELEASES = 20


@dataclass(frozen=True)
class RobustEffects:
    """A residual split into each layer's effects and the errors.

    Attributes
    ----------
    weights
        ψ(z)/z for each part.
    score
        The largest violation of the equations, in standard errors.
    released
        Outer effects whose equation has no root under Huber's bound, and which were freed of it.
    """

    parts: list[Array]
    weights: list[Array]
    score: float
    released: Mask


def robust_effects(covariance: Layer, residuals: Array, k: float) -> RobustEffects:
    """Solve for the effects. Effects without data have no outlier to resist and are unbounded."""
    variances = covariance.part_variances()
    bounded = [
        with_data & (variance > 0)
        for with_data, variance in zip(covariance.parts_with_data(), variances, strict=True)
    ]
    parts = covariance.huber_split(residuals, k)
    if parts is None:
        parts, released = _solve_or_release(covariance, residuals, k, variances, bounded)
        bounded[0] = bounded[0] & ~released
    else:
        released = np.zeros(len(bounded[0]), dtype=bool)
    weights = [
        huber.weights(part, variance * mask, k)
        for part, variance, mask in zip(parts, variances, bounded, strict=True)
    ]
    return RobustEffects(
        parts, weights, _violation(covariance, residuals, parts, weights), released
    )


def _solve_or_release(
    covariance: Layer, residuals: Array, k: float, variances: list[Array], bounded: list[Mask]
) -> tuple[list[Array], Mask]:
    """The parts, and the outer effects that had to lose their bound for a root to exist."""
    outer, *inner = bounded
    released = np.zeros(len(outer), dtype=bool)
    for _ in range(_MOST_RELEASES):
        parts, solved = _InteriorPoint(covariance, residuals, k, variances, [outer, *inner]).run()
        if solved or not covariance.precision.is_correlated or not outer.any():
            break
        # Clipped neighbours can pull harder than a noisy area's clipped data can resist.
        effects = parts[0]
        beyond = covariance.collect(covariance.noise.solve(covariance.spread(effects) - residuals))
        clipped = outer & (effects**2 > k * k * variances[0])
        overshoot = beyond * np.sign(effects) * clipped
        if overshoot.max() <= 0:
            break
        runaway = overshoot >= 0.5 * overshoot.max()
        released = released | runaway
        outer = outer & ~runaway
    return parts, released


def _violation(
    covariance: Layer, residuals: Array, parts: list[Array], weights: list[Array]
) -> float:
    """The largest gap in either equation, relative to its size; ψ is a part times its weight."""
    noise = covariance.noise
    pull = noise.solve(parts[-1] * weights[-1])
    unexplained = (residuals - covariance.total(parts) - parts[-1]) * noise.observed
    worst = np.abs(unexplained / (np.abs(residuals) + np.sqrt(covariance.diagonal))).max()
    for layer, part, weight in zip(covariance.layers, parts, weights, strict=False):
        if layer.variance > 0:
            gap = layer.collect(pull) - layer.precision.apply(part * weight) / layer.variance
            spread = np.sqrt(layer.collect(noise.inverse) + 1 / layer.variance)
            worst = max(worst, np.abs(gap / spread).max())
    return float(worst)


class _InteriorPoint:
    """The predictor-corrector method of Mehrotra (1992).

    In units of its bound, each bounded part is c + excess[0] - excess[1], where c is its
    clipped value, room = (1 - c, 1 + c), and room * excess is driven to zero. A part can then
    exceed its bound only on a side where no room is left. Eliminating room and excess from
    Newton's equations leaves those of the BLUP, with weights 1 / (1 + Σ excess / room).
    """

    def __init__(
        self,
        covariance: Layer,
        residuals: Array,
        k: float,
        variances: list[Array],
        bounded: list[Mask],
    ) -> None:
        self.covariance = covariance
        self.residuals = residuals
        ends = np.cumsum([len(variance) for variance in variances])
        self.slices = [slice(end - len(v), end) for end, v in zip(ends, variances, strict=True)]
        self.live = np.flatnonzero(np.concatenate(bounded))
        self.bounds = k * np.sqrt(np.concatenate(variances)[self.live])
        self.values = np.zeros(ends[-1])

    def _parts(self, values: Array) -> list[Array]:
        return [values[part] for part in self.slices]

    def run(self) -> tuple[list[Array], bool]:
        linear = self.covariance.split(self.residuals)
        largest = np.abs(np.concatenate(linear)[self.live] / self.bounds).max()
        if largest <= 1:
            return linear, True
        room = np.ones((2, len(self.live)))
        excess = np.full(room.shape, min(largest, 1e6))
        remaining = largest
        for _ in range(_MOST_STEPS):
            weights = np.ones(len(self.values))
            weights[self.live] = 1 / (1 + (excess / room).sum(axis=0))
            weighted = self.covariance.reweighted(self._parts(weights))
            products = room * excess
            # The predictor aims at zero. How far it gets sets the corrector's target.
            try:
                _, d_room, d_excess = self._direction(weighted, weights, room, excess, -products)
            except np.linalg.LinAlgError:
                break
            length = _longest_step(room, excess, d_room, d_excess)
            mean = products.mean()
            predicted = ((room + length * d_room) * (excess + length * d_excess)).mean()
            target = mean * (predicted / mean) ** 3 - products - length * d_room * d_excess
            move, d_room, d_excess = self._direction(weighted, weights, room, excess, target)
            length = _longest_step(room, excess, d_room, d_excess)
            reached = (room + length * d_room) * (excess + length * d_excess)
            if length < _SHORT_STEP or reached.mean() > mean:
                # Where an outlier passes from the errors to the effects the path bends
                # sharply, and only cautious steps follow it.
                target = 0.7 * mean - products
                move, d_room, d_excess = self._direction(weighted, weights, room, excess, target)
                length = 0.7 * _longest_step(room, excess, d_room, d_excess)
            else:
                length *= 1 - min(0.05, max(mean, 1e-6))
            self.values += length * move
            room = room + length * d_room
            excess = excess + length * d_excess
            remaining *= 1 - length
            if max(np.minimum(room, excess).max(), remaining) < _GAP:
                return self._parts(self.values), True
            if length < 1e-8:
                break
        return self._parts(self.values), False

    def _direction(
        self, weighted: Layer, weights: Array, room: Array, excess: Array, target: Array
    ) -> tuple[Array, Array, Array]:
        """The Newton step that changes room * excess by `target`."""
        drift = target / room
        shift = np.zeros(len(self.values))
        shift[self.live] = (drift[0] - drift[1]) * self.bounds
        shifted = self._parts(self.values + shift)
        unexplained = self.residuals - self.covariance.total(shifted) - shifted[-1]
        change = np.concatenate(weighted.split(unexplained))
        d_clipped = (change * weights)[self.live] / self.bounds
        d_room = np.array([-d_clipped, d_clipped])
        return change + shift, d_room, drift - excess / room * d_room


def _longest_step(room: Array, excess: Array, d_room: Array, d_excess: Array) -> float:
    return 1 / max(1.0, -(d_room / room).min(), -(d_excess / excess).min())
