"""The slow and sure search, for the ridges and cycles that defeat the fast one."""

import math

import numpy as np

from saereg._arrays import Array
from saereg.solvers.records import Point
from saereg.solvers.variance.box import Box, Space, standardised_score
from saereg.solvers.variance.climb import Evaluate, climb

_PATIENCE = 40


def climb_then_bracket(
    evaluate: Evaluate, point: Point, space: Space, tol: float, max_iter: int
) -> tuple[Point, int]:
    """The fast search, then the sure one if a curved ridge or a cycle defeats it."""
    point, n_iter = climb(evaluate, point, space, tol, min(max_iter, _PATIENCE))
    if space.violation(point) > tol and n_iter < max_iter:
        point, more = _bracket_correlations(evaluate, point, space, tol, max_iter - n_iter)
        n_iter += more
    return point, n_iter


def _bracket_correlations(
    evaluate: Evaluate, point: Point, space: Space, tol: float, max_iter: int
) -> tuple[Point, int]:
    """Bracket one correlation's root, solving for all other parameters at each trial value."""
    if not isinstance(space, Box) or not space.free_correlations:
        return climb(evaluate, point, space, tol, max_iter)
    from scipy.optimize import brentq

    at = space.free_correlations[0]
    limit, others = space.limits[at], Box(space.parameters, (*space.fixed, at))
    solved: dict[float, Point] = {}

    def equation(z: float) -> float:
        nonlocal point
        if z not in solved:
            theta = point.theta.copy()
            theta[at] = limit * min(max(math.tanh(z) / 0.999, -1), 1)
            solved[z] = climb_then_bracket(
                evaluate, evaluate(theta), others, tol / 10, 2 * _PATIENCE
            )[0]
        point = solved[z]
        return 0.0 if space.violation(point) <= tol else float(standardised_score(point)[at])

    # Steps in z = atanh(ρ) shorten towards the edge, where the equations change fastest.
    z = math.atanh(0.999 * point.theta[at] / limit)
    value = equation(z)
    stride = math.copysign(0.1, value)
    while value != 0 and abs(z) < 5 and len(solved) < max_iter:
        further = equation(z + stride)
        if further * value < 0:
            remaining = max(max_iter - len(solved), 1)
            z = brentq(equation, z, z + stride, xtol=1e-14, maxiter=remaining, disp=False)
            if equation(z) != 0 and len(solved) < max_iter:
                point = _between_branches(evaluate, solved, z, at, space, tol)
            break
        z, value, stride = z + stride, further, math.copysign(min(2 * abs(stride), 0.8), stride)
    return point, len(solved)


def _between_branches(
    evaluate: Evaluate, solved: dict[float, Point], jump: float, at: int, space: Box, tol: float
) -> Point:
    """Where the other parameters jump between two branches, find the root on the one between."""
    from scipy.optimize import root

    here = solved[jump]
    opposite = [z for z, point in solved.items() if point.score[at] * here.score[at] < 0]
    there = solved[min(opposite, key=lambda z: abs(z - jump))]
    free = space.interior(here.theta) & space.interior(there.theta)

    def point_at(values: Array) -> Point:
        theta = here.theta.copy()
        theta[free] = values
        return evaluate(
            np.clip(
                theta,
                np.where(space.may_vanish | space.is_correlation, space.lower, here.theta / 100),
                space.upper,
            )
        )

    for share in (0.5, 0.2, 0.8, 0.02, 0.98):
        start = (share * here.theta + (1 - share) * there.theta)[free]
        found = root(lambda values: standardised_score(point_at(values))[free], start, tol=1e-13)
        if space.violation(point := point_at(found.x)) <= tol:
            return point
    return here
