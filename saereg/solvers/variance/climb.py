"""The fast search over several variance parameters."""

from collections.abc import Callable

import numpy as np

from saereg._arrays import Array
from saereg.solvers.records import Point
from saereg.solvers.variance.box import Space

Evaluate = Callable[[Array], Point]


def climb(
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
    if initial <= min(1e-13, step @ point.information @ step / 2):
        # On a curved boundary, rounding hides the slope of so short a step.
        return evaluate(space.project(point, point.theta + step))
    short, long = (0.0, initial), None
    length, trial = 1.0, point
    for _ in range(12):
        wanted = point.theta + length * step
        theta = space.project(point, wanted)
        if length > 1 and long is None and (np.abs(theta - wanted) > 1e-9 * np.abs(wanted)).any():
            break
        trial = evaluate(theta)
        slope = float(trial.score @ step)
        if -0.6 * initial <= slope <= 0.8 * initial:
            break
        if slope > 0:
            short = (length, slope)
        else:
            long = (length, slope)
        if long is None:
            length *= 3
        else:
            share = min(max(short[1] / (short[1] - long[1]), 0.15), 0.85)
            length = short[0] + share * (long[0] - short[0])
    return trial
