"""Root searches for the variance equations, shared by every linear model.

The robust equations are the gradient of nothing, so the searches use only the equations'
values: they move the way the equations point and so end at a stable root or on a boundary.
"""

import math

import numpy as np

from saereg._arrays import Array
from saereg.solvers.records import Control, Point
from saereg.solvers.variance.box import NEAR_ZERO, Space
from saereg.solvers.variance.bracket import climb_then_bracket
from saereg.solvers.variance.climb import Evaluate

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
    point, n_iter = climb_then_bracket(
        evaluate, evaluate(start), space, control.tol, control.max_iter
    )
    for _ in range(_MOST_RESTARTS):
        if space.violation(point) > control.tol:
            break
        rivals = (evaluate(theta) for theta in space.restarts(point.theta))
        rival = max(rivals, key=space.violation, default=None)
        if rival is None or space.violation(rival) <= 1e3 * control.tol:
            break
        rival, more = climb_then_bracket(
            evaluate, rival, space, control.tol, control.max_iter - n_iter
        )
        n_iter += more
        if space.violation(rival) > control.tol:
            break
        point = rival
    return point, n_iter
