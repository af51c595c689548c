"""Root searches for the variance equations, shared by every linear model.

The robust equations are the gradient of nothing, so the searches use only the equations'
values: they move the way the equations point and so end at a stable root or on a boundary.
"""

import math
from collections.abc import Callable

import numpy as np

from saereg._arrays import Array
from saereg.solvers.box import NEAR_ZERO, Space
from saereg.solvers.records import Control, Point

Evaluate = Callable[[Array], Point]
_MOST_RESTARTS = 3


def search_variance(
    evaluate: Evaluate, start: float, may_vanish: bool, control: Control
) -> tuple[Point, int]:
    """Solve for one variance by secant steps inside a shrinking bracket."""
    low, high, value = -1.0, math.inf, start
    history: list[tuple[float, float]] = []
    while True:
        point = evaluate(np.array([value]))
        score, information = float(point.score[0]), float(point.information[0, 0])
        step = score / information
        history.append((value, step))
        solved = abs(score) <= control.tol * math.sqrt(information) or (value == 0 and score < 0)
        low, high = (value, high) if score > 0 else (low, value)
        if solved or len(history) >= control.max_iter or high - low <= 4e-16 * low:
            return point, len(history)

        if len(history) > 1:
            slope = (step - history[-2][1]) / (value - history[-2][0])
            step = (
                step / -slope
                if slope < -0.02
                else math.copysign(max(abs(step), 4 * abs(value - history[-2][0])), step)
            )
        stalled = len(history) > 3 and abs(history[-1][1]) > abs(history[-3][1]) / 2
        proposal = value + step
        if low < 0 and proposal < value / 4:
            # Walk down rather than jump, so as not to miss a root above a lesser one at zero.
            near_zero = value * math.sqrt(information) < NEAR_ZERO
            proposal = 0.0 if near_zero and may_vanish else value / 4
        elif low >= 0 and high < math.inf and (stalled or not low < proposal < high):
            proposal = math.sqrt(low * high) if low > 0 else high / 4
        value = proposal


def search(evaluate: Evaluate, start: Array, space: Space, control: Control) -> tuple[Point, int]:
    """Solve for several parameters.

    A zero variance leaves its correlation free. The boundary is accepted only if the variance
    would not rise from zero at other correlations either.
    """
    point, n_iter = _climb(evaluate, evaluate(start), space, control.tol, control.max_iter)
    for _ in range(_MOST_RESTARTS):
        if space.violation(point) > control.tol:
            break
        rivals = (evaluate(theta) for theta in space.restarts(point.theta))
        rival = max(rivals, key=space.violation, default=None)
        if rival is None or space.violation(rival) <= 1e3 * control.tol:
            break
        rival, more = _climb(evaluate, rival, space, control.tol, control.max_iter - n_iter)
        n_iter += more
        if space.violation(rival) > control.tol:
            break
        point = rival
    return point, n_iter


def _climb(
    evaluate: Evaluate, point: Point, space: Space, tol: float, max_iter: int
) -> tuple[Point, int]:
    """Scoring steps with Anderson's acceleration, and a line search where that fails."""
    history: list[tuple[Array, Array]] = []
    step, face = space.step(point)
    for n_iter in range(1, max_iter):
        if space.violation(point) <= tol:
            return point, n_iter
        history = [*history[-len(step) :], (point.theta, step)]
        following = None
        if len(history) > 1:
            theta = space.project(point, _extrapolate(history, point.information))
            if point.score @ (theta - point.theta) > 0:
                following = evaluate(theta)
                next_step, next_face = space.step(following)
                rose = (point.score + 2 * following.score) @ (theta - point.theta) > 0
                if not rose and following.score @ next_step > point.score @ step / 4:
                    following, history = None, history[-1:]
        if following is None:
            following = _line_search(evaluate, point, step, space)
            next_step, next_face = space.step(following)
        if next_face is None or next_face != face:
            history = []
        point, step, face = following, next_step, next_face
    return point, max(max_iter, 0)


def _extrapolate(history: list[tuple[Array, Array]], information: Array) -> Array:
    """Where the scoring step would vanish, were it linear in θ."""
    thetas, steps = (np.array(column) for column in zip(*history, strict=True))
    scale = np.sqrt(information.diagonal())
    changes = (steps[:-1] - steps[-1]) * scale
    sizes = np.maximum(np.abs(changes).max(axis=1), 1e-300)
    mix = np.linalg.lstsq(changes.T / sizes, -steps[-1] * scale, rcond=1e-3)[0] / sizes
    targets = thetas + steps
    return targets[-1] + mix @ (targets[:-1] - targets[-1])


def _line_search(evaluate: Evaluate, point: Point, step: Array, space: Space) -> Point:
    """Go along the step until the equations have mostly stopped pointing that way."""
    initial = float(point.score @ step)
    short, long = (0.0, initial), None
    length, trial = 1.0, point
    for _ in range(12):
        theta = space.project(point, point.theta + length * step)
        if length > 1 and not np.allclose(theta, point.theta + length * step, rtol=1e-9, atol=0):
            return evaluate(theta) if long is None else trial
        trial = evaluate(theta)
        slope = float(trial.score @ step)
        if -0.6 * initial <= slope <= 0.8 * initial:
            break
        if slope > 0:
            short = (length, slope)
        else:
            long = (length, slope)
        if long is None:
            if not np.allclose(
                space.project(point, point.theta + 1.01 * length * step),
                point.theta + 1.01 * length * step,
                rtol=1e-9,
                atol=0,
            ):
                break
            length *= 3
        else:
            share = min(max(short[1] / (short[1] - long[1]), 0.15), 0.85)
            length = short[0] + share * (long[0] - short[0])
    return trial
