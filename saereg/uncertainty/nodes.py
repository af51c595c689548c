"""Where to evaluate an integral over the variance parameters.

Each parameter is a function of a coordinate z that runs over the whole line, chosen so that the
weight is smooth and nearly normal in z even when the estimate lies on a boundary. The nodes are a
lattice about the mode, as in Rue, Martino and Chopin (2009), or a star of 2d + 1 for large data
and for a weight that proves to be normal.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import scipy

from saereg._arrays import Array
from saereg.uncertainty.mixture import normalised

LogDensity = Callable[[Array], float]


class _Lattice(NamedTuple):
    """The spacing and extent of the nodes.

    Attributes
    ----------
    step
        The distance between nodes, in standard deviations.
    depth
        How far the log density may fall below its maximum.
    most_cells
        The size of the largest data that it suits.
    fine_step
        The step for larger data with few effects, whose weight can lie along a narrow, bent ridge.
    """

    step: float
    depth: float
    most_cells: int
    fine_step: float


# By the number of parameters. With more cells the weight is sharp, and a node is costly.
_LATTICES = {
    1: _Lattice(0.9, 11.0, 50_000, 0.9),
    2: _Lattice(1.2, 7.5, 1_500, 1.2),
    3: _Lattice(1.5, 6.5, 700, 1.2),
    4: _Lattice(1.8, 6.0, 300, 1.5),
}
# Up to this departure from the normal log density, the star will do.
_NEARLY_NORMAL = 0.075
# A lone variance must also lie so many standard errors above zero, where the results bend sharply.
_CLEAR_OF_ZERO = 5.0
# For a variance and its correlation: up to what departure from the normal log density each step
# will do. No step means the star, whose points lie √3 from the centre and so serve two lattices.
_STEP_BY_DEPARTURE = {
    _NEARLY_NORMAL: None,
    0.16: math.sqrt(3),
    0.55: 1.2,
    3.0: math.sqrt(3) / 2,
    math.inf: 0.5,
}
# With fewer effects the results change more from node to node, so this over their number is added.
_DEPARTURE_BY_EFFECTS = 25.0
_MOST_NODES = 600
# A variance of so few effects has a skewed weight, however many cells there are.
_FEW_EFFECTS = 30
_MOST_NEWTON_STEPS = 30


@dataclass(frozen=True)
class VarianceAxis:
    """A variance with the prior 1/(σ² + typical), which is flat in t = log(1 + σ²/typical).

    t is a ramp in z: `width` z far above zero, and flattening like Φ below it.

    Attributes
    ----------
    estimate
        The fit's variance, where the search for the mode starts.
    typical
        A typical variance of the noise about one effect.
    n_effects
        The number of effects that have this variance.
    """

    estimate: float
    typical: float
    n_effects: int

    @property
    def width(self) -> float:
        """About the standard error of t."""
        return math.sqrt(2 / self.n_effects)

    @property
    def start(self) -> float:
        return math.log1p(self.estimate / self.typical) / self.width

    spread = 1.0

    def value(self, z: float) -> float:
        ramp = z * math.erfc(-z / math.sqrt(2)) / 2 + math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        return self.typical * math.expm1(min(self.width * max(ramp, 0.0), 200.0))

    def log_prior(self, z: float) -> float:
        return float(scipy.special.log_ndtr(z))


@dataclass(frozen=True)
class CorrelationAxis:
    """A correlation with a uniform prior: ρ = limit (2Φ(z) - 1).

    Attributes
    ----------
    estimate, limit
        The fit's correlation, which may be NaN, and the largest absolute value allowed.
    n_effects
        The number of effects that it ties together.
    """

    estimate: float
    limit: float
    n_effects: int

    @property
    def start(self) -> float:
        share = min(max(np.nan_to_num(self.estimate) / self.limit, -0.99), 0.99)
        return float(scipy.special.ndtri((1 + share) / 2))

    @property
    def spread(self) -> float:
        return min(3 / math.sqrt(self.n_effects), 0.7)

    def value(self, z: float) -> float:
        return self.limit * math.erf(z / math.sqrt(2))

    def log_prior(self, z: float) -> float:
        return -z * z / 2


Axis = VarianceAxis | CorrelationAxis


class Nodes(NamedTuple):
    """Parameter values (k, d), and the logs of their weights before the likelihood."""

    values: Array
    log_weights: Array

    def weights(self, log_likelihoods: Sequence[float]) -> Array:
        return normalised(self.log_weights + np.asarray(log_likelihoods))[0]


@dataclass(frozen=True)
class Peak:
    """The normal approximation to the posterior of the coordinates z.

    Attributes
    ----------
    axes
        How each coordinate gives its parameter.
    centre, root
        The mode, and a square root of the covariance.
    """

    axes: Sequence[Axis]
    centre: Array
    root: Array

    @classmethod
    def guess(cls, axes: Sequence[Axis]) -> Self:
        centre = np.array([axis.start for axis in axes])
        return cls(axes, centre, np.diag([axis.spread for axis in axes]))

    def values(self) -> Array:
        """The parameters at the mode."""
        return self._point(np.zeros(len(self.axes)))[0]

    def _point(self, offset: Array) -> tuple[Array, float]:
        """The parameters at so many standard deviations from the mode, and their log prior."""
        pairs = list(zip(self.axes, (self.centre + self.root @ offset).tolist(), strict=True))
        values = np.array([axis.value(z) for axis, z in pairs])
        return values, sum(axis.log_prior(z) for axis, z in pairs)

    def _log_density(self, log_likelihood: LogDensity, offset: Array) -> float:
        values, log_prior = self._point(offset)
        try:
            log_density = log_likelihood(values) + log_prior
        except np.linalg.LinAlgError:
            return -math.inf
        return log_density if math.isfinite(log_density) else -math.inf

    def refined(self, log_likelihood: LogDensity, most_steps: int = _MOST_NEWTON_STEPS) -> "Peak":
        """Newton's method, on differences taken a standard deviation apart."""
        peak, size = self, len(self.axes)
        log_density = peak._log_density(log_likelihood, np.zeros(size))
        for _ in range(most_steps):
            gradient, hessian = peak._differences(log_likelihood, log_density)
            if not np.isfinite(hessian).all():
                peak = Peak(self.axes, peak.centre, peak.root / 4)
                continue
            sizes, directions = np.linalg.eigh(-hessian)
            # Where the weight is flat or curves upwards, look three times as far next.
            sizes = np.clip(sizes, 1 / 9, 1e4)
            rescale = (directions / np.sqrt(sizes)) @ directions.T
            move = rescale @ gradient
            is_scaled = sizes.min() > 1 / 4 and sizes.max() < 4
            step = rescale @ move
            if is_scaled and move @ move < 0.5:
                return Peak(self.axes, peak.centre + peak.root @ step, peak.root @ rescale)
            step, log_density = peak._uphill(log_likelihood, step, log_density)
            peak = Peak(self.axes, peak.centre + peak.root @ step, peak.root @ rescale)
            if is_scaled and not step.any():
                break
        return peak

    def _differences(self, log_likelihood: LogDensity, here: float) -> tuple[Array, Array]:
        """The gradient and Hessian of the log density, whose value at the centre is `here`."""
        unit = np.eye(len(self.axes))
        up = np.array([self._log_density(log_likelihood, offset) for offset in unit]) - here
        down = np.array([self._log_density(log_likelihood, -offset) for offset in unit]) - here
        with np.errstate(invalid="ignore"):
            hessian = np.diag(up + down)
            for a, b in itertools.combinations(range(len(unit)), 2):
                both = self._log_density(log_likelihood, unit[a] + unit[b]) - here
                hessian[a, b] = hessian[b, a] = both - up[a] - up[b]
            return (up - down) / 2, hessian

    def _uphill(self, log_likelihood: LogDensity, step: Array, here: float) -> tuple[Array, float]:
        """The step, shortened until it rises; and the log density there."""
        for _ in range(6):
            reached = self._log_density(log_likelihood, step)
            if reached > here:
                return step, reached
            step = step / 4
        return np.zeros(len(step)), here

    def nodes(
        self,
        log_likelihood: LogDensity,
        n_cells: int,
        keep: Callable[[Array], object] | None = None,
    ) -> Nodes:
        """A lattice, or the star where the cells are many and so are the effects of each kind.

        `keep` is called with parameters whose likelihood has just been found, if they carry weight.
        """
        size, lattice = len(self.axes), _LATTICES.get(len(self.axes))
        are_many = min(axis.n_effects for axis in self.axes) > _FEW_EFFECTS
        if lattice is None or (are_many and n_cells > lattice.most_cells):
            return self._nodes_at(*star_points(size))
        is_pair = are_many and size == 2 and isinstance(self.axes[-1], CorrelationAxis)
        peak, highest = self._in_rows() if is_pair else self, -math.inf

        def log_density(offset: Array) -> float:
            nonlocal highest
            found = peak._log_density(log_likelihood, offset)
            highest = max(highest, found)
            if keep is not None and found > highest - lattice.depth:
                keep(peak._point(offset)[0])
            return found

        step: float | None = lattice.step if n_cells <= lattice.most_cells else lattice.fine_step
        departure = _DEPARTURE_BY_EFFECTS / self.axes[0].n_effects
        if is_pair:
            departure += _departure_from_normal(log_density, size)
            step = _STEP_BY_DEPARTURE[min(most for most in _STEP_BY_DEPARTURE if departure <= most)]
        elif size == 1 and departure <= _NEARLY_NORMAL and self.centre[0] > _CLEAR_OF_ZERO:
            departure += _departure_from_normal(log_density, size)
            step = None if departure <= _NEARLY_NORMAL else step
        if step is None:
            return peak._nodes_at(*star_points(size))
        return peak._nodes_at(lattice_points(log_density, size, step, lattice.depth))

    def _in_rows(self) -> "Peak":
        """With a triangular root, so that the nodes of a row share the last parameter's value."""
        backwards = np.linalg.cholesky(np.flip(self.root @ self.root.T))
        return Peak(self.axes, self.centre, np.flip(backwards))

    def _nodes_at(self, offsets: Array, log_weights: Array | float = 0.0) -> Nodes:
        values, log_priors = zip(*map(self._point, offsets), strict=True)
        return Nodes(np.array(values), log_weights + np.array(log_priors))


def _departure_from_normal(log_density: LogDensity, size: int) -> float:
    """The largest gap between the log density and the standard normal's, over the star."""
    gaps = [log_density(offset) + offset @ offset / 2 for offset in star_points(size)[0]]
    return max(abs(gap - gaps[0]) for gap in gaps) if np.isfinite(gaps).all() else math.inf


def lattice_points(
    log_density: LogDensity, size: int, step: float, depth: float, with_rim: bool = False
) -> Array:
    """The lattice points that carry weight, found outwards from the origin along any ridge.

    Their neighbours have been evaluated too, and `with_rim` keeps them.
    """
    visited: dict[tuple[int, ...], float] = {}
    frontier = [(0,) * size]
    while frontier:
        if len(visited) > _MOST_NODES * size:
            return lattice_points(log_density, size, 1.5 * step, depth, with_rim)
        for point in frontier:
            visited[point] = log_density(step * np.array(point))
        floor = max(visited.values()) - depth
        neighbours = {
            (*point[:axis], point[axis] + move, *point[axis + 1 :])
            for point in frontier
            if visited[point] > floor
            for axis, move in itertools.product(range(size), (-1, 1))
        }
        frontier = sorted(neighbours - visited.keys())
    return step * np.array([point for point in visited if with_rim or visited[point] >= floor])


def star_points(size: int) -> tuple[Array, Array]:
    """The centre and two points on each axis, exact for cubics under a normal weight.

    The weights are divided by that normal density, whose place the true one takes.
    """
    square = max(3, size + 1)
    offsets = math.sqrt(square) * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    outer = math.log(1 / (2 * square)) + square / 2
    return offsets, np.array([math.log(1 - size / square), *[outer] * (2 * size)])


def find_nodes(log_likelihood: LogDensity, axes: Sequence[Axis], n_cells: int) -> Nodes:
    return Peak.guess(axes).refined(log_likelihood).nodes(log_likelihood, n_cells)
