"""The formula functions that give several columns: polynomials and splines."""

from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from saereg._arguments import whole
from saereg._arrays import Array
from saereg.exceptions import InputError, listing
from saereg.formula.limits import LIMIT, is_too_large
from saereg.formula.operands import Function, Operand, State, numbers

_FORMULAIC: dict[str, Any] = TRANSFORMS
_HIGHEST_SPLINE_DEGREE = 20


def width(name: str, size: Operand = None, knots: Operand = None, degree: Operand = None) -> int:
    """About how many columns a basis will have. `size` is its `df`, or the degree of `poly`."""
    if size is not None:
        return int(np.asarray(size).item())
    if degree is None:
        degree = 3 if name == "bs" else 1
    return int(degree) + (0 if knots is None else np.size(knots))


def _require_room(n_columns: int, n_rows: int) -> None:
    if is_too_large(n_columns, n_rows):
        raise InputError(
            f"It would add {n_columns:,} columns to {n_rows:,} rows; {LIMIT}. Use a lower degree "
            "or fewer knots."
        )


def _poly(x: Operand, degree: Operand = 1, raw: bool = False, *, _state: State) -> Operand:
    x = numbers(x)
    degree = whole(float(degree) if np.ndim(degree) == 0 else "a column", "degree")
    if degree >= _state.setdefault("distinct", len(np.unique(x))):
        raise InputError(f"The degree must be below the {_state['distinct']} distinct values.")
    _require_room(degree, len(x))
    basis = np.asarray(_FORMULAIC["poly"](x, degree, bool(raw), _state=_state))
    return {str(power + 1): basis[:, power] for power in range(degree)}


def _defined(x: Operand) -> Array:
    x = numbers(x)
    if not np.isfinite(x).all():
        raise InputError("Its argument is undefined in some rows. Check logs and roots.")
    return x


def _checked_df(df: Operand, n_rows: int) -> int | None:
    if df is None:
        return None
    count = whole(np.asarray(df).item(), "df")
    if count > n_rows:
        raise InputError(f"df must be at most the {n_rows:,} sampled rows.")
    return count


def _bounds(given: Operand) -> Array:
    ends = np.sort(np.ravel(numbers(given)))
    if len(ends) != 2 or not np.isfinite(ends).all() or ends[0] == ends[1]:
        raise InputError("A spline needs two different ends, as in Boundary.knots=c(0, 100).")
    return ends


def _sorted_knots(knots: Operand, low: float, high: float) -> Array:
    inner = np.sort(np.ravel(numbers(knots)))
    stray = inner[~((inner >= low) & (inner <= high))]
    if len(stray):
        raise InputError(
            f"The spline runs from {low:g} to {high:g}, so it cannot have a knot at "
            f"{listing(stray, 3)}. Put the knots inside that range."
        )
    return inner


def _quantile_knots(x: Array, count: int, low: float, high: float) -> Array:
    inside = x[(x >= low) & (x <= high)]
    if count < 0 or len(inside) == 0:
        raise InputError("It has no room for its knots. Raise df, or widen Boundary.knots.")
    knots = np.quantile(inside, np.linspace(0, 1, count + 2)[1:-1])
    # Ties can put a knot on an end, which would make the columns collinear.
    for end, next_knot in ((low, np.min), (high, np.max)):
        on_end = knots == end
        if on_end.any():
            if on_end.all():
                raise InputError(f"Most of its values are {end:g}. Give knots= in place of df.")
            knots[on_end] += (next_knot(knots[~on_end]) - end) / 8
    return knots


def _spline(name: str) -> Function:
    def apply(x: Operand, df: Operand = None, *, _state: State, **options: Operand) -> Operand:
        x = _defined(x)
        low, high, n_rows = _state.setdefault("sample", (x.min(), x.max(), len(x)))
        df = _checked_df(df, n_rows)
        degree = options.get("degree", 3)
        if degree > _HIGHEST_SPLINE_DEGREE:
            raise InputError(f"degree must be at most {_HIGHEST_SPLINE_DEGREE}; 3 is usual.")
        _require_room(width(name, df, options.get("knots"), options.get("degree")), len(x))
        if "intercept" in options:
            options["include_intercept"] = options.pop("intercept")
        has_ends = "Boundary_knots" in options
        if has_ends:
            options["lower_bound"], options["upper_bound"] = _bounds(options.pop("Boundary_knots"))
        low = options.get("lower_bound", low)
        high = options.get("upper_bound", high)
        if options.get("knots") is not None:
            options["knots"] = _sorted_knots(options["knots"], low, high).tolist()
        elif name == "bs" and has_ends and df and "knots" not in _state:
            # Formulaic would count the values beyond the ends in the quantiles.
            count = df - degree - bool(options.get("include_intercept"))
            options["knots"], df = _quantile_knots(x, count, low, high).tolist(), None
        outside = x[(x < low) | (x > high)]
        if name == "bs" and len(outside) and "extrapolation" not in options:
            raise InputError(
                f"The spline ends at {low:g} and {high:g}, so it has no value at "
                f"{listing(outside, 3)}. Add extrapolation='extend' to continue it, as R does."
            )
        return _FORMULAIC[name](x, df, _state=_state, **options)

    return apply


def _natural_spline(
    x: Operand,
    df: Operand = None,
    knots: Operand = None,
    intercept: bool = False,
    Boundary_knots: Operand = None,
    *,
    _state: State,
) -> Operand:
    """R's `ns`: cubic B-splines combined to have no curvature at the ends, and straight beyond."""
    x = _defined(x)
    _require_room(width("ns", df, knots), len(x))
    if not _state:
        low, high = _bounds([x.min(), x.max()] if Boundary_knots is None else Boundary_knots)
        if knots is None:
            count = (_checked_df(df, len(x)) or 1 + bool(intercept)) - 1 - bool(intercept)
            knots = _quantile_knots(x, count, low, high)
        inner = _sorted_knots(knots, low, high)
        if np.isin(inner, (low, high)).any():
            raise InputError(f"Put the knots strictly between the ends, {low:g} and {high:g}.")
        _state["knots"] = np.r_[[low] * 4, inner, [high] * 4]
    from scipy.interpolate import BSpline  # It would double the time to import saereg.

    grid = _state["knots"]
    ends = grid[[0, -1]]
    kept = np.eye(len(grid) - 4)[:, 0 if intercept else 1 :]
    curvature = BSpline(grid, kept, 3)(ends, nu=2)
    spline = BSpline(grid, kept @ _null_space(curvature.T), 3)
    nearest = np.clip(x, *ends)
    basis = spline(nearest)
    beyond = x != nearest
    basis[beyond] += (x - nearest)[beyond, None] * spline(nearest[beyond], nu=1)
    return {str(at + 1): column for at, column in enumerate(basis.T)}


def _null_space(columns: Array) -> Array:
    """By Householder's reflections, with R's signs: LAPACK's depend on the sign of a zero."""
    rotation = np.eye(len(columns))
    for at in range(columns.shape[1]):
        normal = rotation.T @ columns[:, at]
        normal[:at] = 0
        normal /= np.linalg.norm(normal) * (-1 if normal[at] < 0 else 1)
        normal[at] += 1
        rotation -= np.outer(rotation @ normal, normal / normal[at])
    return rotation[:, columns.shape[1] :]


BASES: dict[str, Function] = {
    **{name: _spline(name) for name in ("bs", "cr", "cs", "cc")},
    "ns": _natural_spline,
    "poly": _poly,
}
