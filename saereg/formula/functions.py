"""The functions and operators a formula may call, with the meaning they have in R.

Each works row by row or keeps what it learnt from the sample in `_state`, so a term means the
same in the sample, in new data and in every chunk of a census.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from saereg._arguments import whole
from saereg._arrays import Array
from saereg.exceptions import InputError, listing
from saereg.formula.limits import LIMIT, MOST_COLUMNS, is_too_large

# Whatever a formula can pass or compute: a column, a constant, a list or a contrast.
Operand: TypeAlias = Any
# What a call and its arguments learnt from the sample, by name or by position.
State: TypeAlias = dict[str | int, Any]
Function: TypeAlias = Callable[..., Operand]

FACTOR_MAKERS = frozenset({"factor", "C", "relevel"})
_LONGEST_RANGE = 1_000_000
_HIGHEST_SPLINE_DEGREE = 20
_MOST_DIGITS = 100
_FORMULAIC: dict[str, Any] = TRANSFORMS
CONTRASTS = {name: _FORMULAIC[name] for name in ("Treatment", "Poly", "Sum", "Helmert", "Diff")} | {
    prefix + name: getattr(_FORMULAIC["contr"], name)
    for name in ("treatment", "sum", "helmert", "poly", "diff", "SAS")
    for prefix in ("contr.", "")
}


def is_text(x: Operand) -> bool:
    """Whether these are words or categories, and so no use for arithmetic."""
    return isinstance(x, pd.Categorical) or np.asarray(x).dtype.kind in "OU"


def _numbers(x: Operand) -> Array:
    if is_text(x):
        examples = listing(pd.unique(np.ravel(np.asarray(x, dtype=object))), 3)
        raise InputError(f"It needs numbers, but gets the categories {examples}.")
    return np.asarray(x, dtype=float)


def _int_if_whole(x: Operand) -> Operand:
    return int(x) if isinstance(x, float) and x.is_integer() else x


def _texts(x: Operand) -> Operand:
    """Values as R prints them, which is how it compares numbers with text. NaN stays NaN."""
    codes, distinct = pd.factorize(x if isinstance(x, pd.Categorical) else np.ravel(x))
    return np.array([*(str(_int_if_whole(v)) for v in distinct.tolist()), np.nan], dtype=object)[
        codes
    ]


def _logical(holds: Operand, unknown: Operand) -> Operand:
    """A condition on an undefined value is undefined, where NumPy would call it false."""
    return np.where(unknown, np.nan, holds) if np.any(unknown) else holds


def _operator(function: Function, *, logical: bool = False, text: bool = False) -> Function:
    def apply(x: Operand, y: Operand) -> Operand:
        if any(isinstance(side, list) and len(side) != 1 for side in (x, y)):
            raise InputError("To compare with several values, write x %in% c(...).")
        read = _texts if text and (is_text(x) or is_text(y)) else _numbers
        x, y = read(x), read(y)
        return _logical(function(x, y), pd.isna(x) | pd.isna(y)) if logical else function(x, y)

    return apply


def _and(x: Operand, y: Operand) -> Operand:
    holds = (_numbers(x) != 0) & (_numbers(y) != 0)
    return _logical(holds, holds & (np.isnan(x) | np.isnan(y)))


def _not(x: Operand) -> Operand:
    return _logical(_numbers(x) == 0, np.isnan(x))


def _within(x: Operand, choices: Operand) -> Operand:
    read = _texts if is_text(x) or is_text(choices) else _numbers
    return _logical(np.isin(read(x), read(choices)), pd.isna(x))


def _ifelse(test: Operand, yes: Operand, no: Operand) -> Operand:
    read = _texts if is_text(yes) or is_text(no) else _numbers
    test = _numbers(test)
    return np.where(np.isnan(test), np.nan, np.where(test != 0, read(yes), read(no)))


def _range(first: Operand, last: Operand) -> list[float]:
    if np.any(np.abs(_numbers(last) - _numbers(first)) >= _LONGEST_RANGE):
        raise InputError(f"A range holds at most {_LONGEST_RANGE:,} values. Write x >= a & x <= b.")
    return np.arange(first, last + 1e-9).tolist() or np.arange(first, last - 1e-9, -1).tolist()


def _round(x: Operand, digits: Operand = 0) -> Array:
    # NumPy's time grows with the number of digits.
    if abs(int(digits)) > _MOST_DIGITS:
        raise InputError(f"digits must be between -{_MOST_DIGITS} and {_MOST_DIGITS}.")
    return np.round(_numbers(x), int(digits))


def _require_room(n_columns: int, n_rows: int) -> None:
    if is_too_large(n_columns, n_rows):
        raise InputError(
            f"It would add {n_columns:,} columns to {n_rows:,} rows; {LIMIT}. Use a lower degree "
            "or fewer knots."
        )


def _rowwise(function: Function) -> Function:
    # NumPy would take an extra argument as the array to overwrite.
    if getattr(function, "nin", 1) == 2:
        return lambda x, y: function(_numbers(x), _numbers(y))
    return lambda x: function(_numbers(x))


def _statistic(function: Function) -> Function:
    def apply(x: Operand, *, na_rm: bool = True, _state: State) -> float:
        if not _state:
            _state["value"] = float(function(_numbers(x)))
        return _state["value"]

    return apply


def factor(x: Operand, levels: Operand = None, *, _state: State) -> pd.Categorical:
    """Categories, with the levels that the sample has."""
    undefined = int(np.sum(pd.isna(x)))
    if undefined:
        raise InputError(f"It is undefined in {undefined:,} of the rows. Check logs and roots.")
    if not isinstance(x, pd.Categorical):
        x = pd.Categorical(np.ravel(x))
    x = x.remove_unused_categories()
    if not _state and len(x.categories) > MOST_COLUMNS:
        raise InputError(f"It would add {len(x.categories):,} columns; {LIMIT}. Merge its levels.")
    x = x.rename_categories(_int_if_whole)
    own = _texts(x.categories.astype(object))
    given = own if levels is None else _texts(np.array(levels, dtype=object))
    by_text = dict(zip(own, x.categories, strict=True))
    known = _state.setdefault("levels", {text: by_text[text] for text in given if text in by_text})
    new = [level for text, level in by_text.items() if text not in known]
    if new:
        raise InputError(
            f"It has the level {listing(new)}, which is not among {listing(known.values())}. "
            "Merge it with one of these, or add it to levels= if the sample has it."
        )
    codes = pd.Index(list(known)).get_indexer(own)[x.codes]
    return pd.Categorical.from_codes(codes, pd.Index(list(known.values()), dtype=object))


def _relevel(x: Operand, ref: Operand, *, _state: State) -> pd.Categorical:
    x = factor(x, _state=_state)
    first = _texts(x.categories) == _texts(ref)
    if not first.any():
        raise InputError(f"ref={ref!r} is not a level. Use one of {listing(x.categories)}.")
    return x.reorder_categories([*x.categories[first], *x.categories[~first]])


def _coded(x: Operand, contr: Operand = None, *, levels: Operand = None, _state: State) -> Operand:
    if contr is not None and not hasattr(contr, "get_coding_matrix"):
        raise InputError("Name a contrast: contr.treatment, contr.sum, contr.helmert, contr.poly.")
    return _FORMULAIC["C"](pd.Series(factor(x, levels, _state=_state)), contr)


def _poly(x: Operand, degree: Operand = 1, raw: bool = False, *, _state: State) -> Operand:
    x = _numbers(x)
    degree = whole(float(degree) if np.ndim(degree) == 0 else "a column", "degree")
    if degree >= _state.setdefault("distinct", len(np.unique(x))):
        raise InputError(f"The degree must be below the {_state['distinct']} distinct values.")
    _require_room(degree, len(x))
    basis = np.asarray(_FORMULAIC["poly"](x, degree, bool(raw), _state=_state))
    return {str(power + 1): basis[:, power] for power in range(degree)}


def _scale(
    x: Operand, center: Operand = True, scale: Operand = True, ddof: int = 1, *, _state: State
) -> Operand:
    return _FORMULAIC["scale"](_numbers(x), center, scale, ddof, _state=_state)


def _spline(name: str) -> Function:
    def apply(x: Operand, df: Operand = None, *, _state: State, **options: Operand) -> Operand:
        x = _numbers(x)
        if not np.isfinite(x).all():
            raise InputError("Its argument is undefined in some rows. Check logs and roots.")
        low, high, n_rows = _state.setdefault("sample", (x.min(), x.max(), len(x)))
        if df is not None:
            df = whole(np.asarray(df).item(), "df")
            if df > n_rows:
                raise InputError(f"df must be at most the {n_rows:,} sampled rows.")
        if options.get("degree", 0) > _HIGHEST_SPLINE_DEGREE:
            raise InputError(f"degree must be at most {_HIGHEST_SPLINE_DEGREE}; 3 is usual.")
        _require_room(max(df or 0, np.size(options.get("knots", ()))), len(x))
        low = options.get("lower_bound", low)
        high = options.get("upper_bound", high)
        outside = x[(x < low) | (x > high)]
        if name == "bs" and len(outside) and "extrapolation" not in options:
            raise InputError(
                f"The spline ends at {low:g} and {high:g}, so it has no value at "
                f"{listing(outside, 3)}. Add extrapolation='extend' to continue it, as R does."
            )
        return _FORMULAIC[name](x, df, _state=_state, **options)

    return apply


_ROWWISE = ("sqrt", "exp", "expm1", "log2", "log10", "log1p", "abs", "sign", "floor", "trunc")
FUNCTIONS: dict[str, Function] = {
    **{name: _rowwise(getattr(np, name)) for name in (*_ROWWISE, "sin", "cos", "tan")},
    **{f"a{name}": _rowwise(getattr(np, f"arc{name}")) for name in ("sin", "cos", "tan", "sinh")},
    **{name: _statistic(getattr(np, name)) for name in ("mean", "median", "min", "max", "sum")},
    **{name: _spline(name) for name in ("bs", "cr", "cs", "cc")},
    **{name: coding for name, coding in CONTRASTS.items() if "." in name or name.istitle()},
    "sd": _statistic(functools.partial(np.std, ddof=1)),
    "ceiling": _rowwise(np.ceil),
    "as.numeric": _rowwise(np.positive),
    "as.integer": _rowwise(np.trunc),
    "log": lambda x, base=np.e: np.log(_numbers(x)) / np.log(_numbers(base)),
    "round": _round,
    "pmin": lambda x, *others: functools.reduce(_rowwise(np.minimum), others, x),
    "pmax": lambda x, *others: functools.reduce(_rowwise(np.maximum), others, x),
    "ifelse": _ifelse,
    "factor": factor,
    "relevel": _relevel,
    "C": _coded,
    "poly": _poly,
    "scale": _scale,
    "center": lambda x, *, _state: _scale(x, scale=False, _state=_state),
    "standardize": lambda x, *, _state: _scale(x, ddof=0, _state=_state),
    "I": lambda x: x,
    "c": lambda *items: [_int_if_whole(v) for item in items for v in np.ravel(item).tolist()],
}
_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power}
_ORDERINGS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}
_UNLISTED: dict[str, Function] = {
    **{symbol: _operator(function) for symbol, function in _ARITHMETIC.items()},
    **{symbol: _operator(function, logical=True) for symbol, function in _ORDERINGS.items()},
    "%%": _operator(np.mod),
    "%/%": _operator(np.floor_divide),
    "==": _operator(np.equal, logical=True, text=True),
    "!=": _operator(np.not_equal, logical=True, text=True),
    "%in%": _within,
    ":": _range,
    "&": _and,
    "|": lambda x, y: _not(_and(_not(x), _not(y))),
    "!x": _not,
    "-x": _rowwise(np.negative),
    "+x": _rowwise(np.positive),
    "np.where": _ifelse,
    "np.round": FUNCTIONS["round"],
    "np.clip": lambda x, low, high: np.clip(_numbers(x), low, high),
}


def find(name: str) -> Function | None:
    """The function or operator of this name, if a formula may call it."""
    member = getattr(np, name[3:], None) if name.startswith("np.") else None
    if isinstance(member, np.ufunc) and member.nout == 1:
        return _rowwise(member)
    return FUNCTIONS.get(name) or _UNLISTED.get(name)


def is_contrast(name: str) -> bool:
    """Whether the name is a contrast coding for `C(g, ...)`."""
    return name in CONTRASTS
