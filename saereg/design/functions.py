"""The functions a formula may call.

Each works row by row or remembers what it learnt from the sample, so a term means the same
in the sample, in new data and in every chunk of a census.
"""

from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS, stateful_transform

FACTOR_MAKERS = frozenset({"factor", "C", "relevel"})
CONSTANTS = {"TRUE": "True", "FALSE": "False", "True": "True", "False": "False", "None": "None"}
ALIASES = {"as.factor": "factor"}
_CONTRASTS = ("Treatment", "Poly", "Sum", "Helmert", "Diff")
_FROM_FORMULAIC = ("I", "C", "bs", "cr", "cs", "cc", "poly", "scale", "center", "standardize")


def _log(values: Any, base: float | None = None) -> Any:
    return np.log(values) if base is None else np.log(values) / np.log(base)


def _relevel(values: Any, ref: Any) -> Any:
    return TRANSFORMS["C"](values, TRANSFORMS["Treatment"](ref))  # type: ignore[operator]


def _factor(values: Any, levels: Any = None) -> Any:
    return TRANSFORMS["C"](values, levels=levels)  # type: ignore[operator]


@stateful_transform
def _mean(values: Any, _state: Any = None) -> float:
    return _state.setdefault("mean", float(np.mean(values)))


@stateful_transform
def _sd(values: Any, _state: Any = None) -> float:
    return _state.setdefault("sd", float(np.std(values, ddof=1)))


FUNCTIONS: dict[str, Any] = {
    **{name: TRANSFORMS[name] for name in _FROM_FORMULAIC + _CONTRASTS},
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log2", "log10", "log1p", "abs")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "floor", "round", "sign")},
    "asin": np.arcsin,
    "ceiling": np.ceil,
    "log": _log,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "ifelse": np.where,
    "factor": _factor,
    "relevel": _relevel,
    "mean": _mean,
    "sd": _sd,
    "c": lambda *items: list(items),
}


def is_function(name: str) -> bool:
    """Whether a formula may call this name."""
    module, _, member = name.partition(".")
    if module == "np":
        return member in ("where", "clip", "round") or isinstance(getattr(np, member, 0), np.ufunc)
    return name in FUNCTIONS or is_contrast(name)


def is_contrast(name: str) -> bool:
    """Whether the name is a contrast coding for `C(g, ...)`."""
    return name in _CONTRASTS or name.startswith("contr.")
