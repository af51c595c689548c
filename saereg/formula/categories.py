"""The formula functions that make categories: `factor`, `relevel` and `cut`."""

import itertools

import numpy as np
import pandas as pd

from saereg._arguments import whole
from saereg._arrays import Array
from saereg.exceptions import InputError, listing
from saereg.formula.limits import LIMIT, MOST_COLUMNS
from saereg.formula.operands import Operand, State, int_if_whole, numbers, texts, texts_like

_MOST_LABEL_DIGITS = 17


def factor(
    x: Operand, levels: Operand = None, labels: Operand = None, *, _state: State
) -> pd.Categorical:
    """Categories, with the levels that the sample has."""
    undefined = int(np.sum(pd.isna(x)))
    if undefined:
        raise InputError(f"It is undefined in {undefined:,} of the rows. Check logs and roots.")
    if not isinstance(x, pd.Categorical):
        x = pd.Categorical(np.ravel(x))
    x = x.remove_unused_categories()
    if not _state and len(x.categories) > MOST_COLUMNS:
        raise InputError(f"It would add {len(x.categories):,} columns; {LIMIT}. Merge its levels.")
    x = x.rename_categories(int_if_whole)
    own = texts(x.categories.astype(object))
    given = own if levels is None else texts_like(np.array(levels, dtype=object), x)
    if labels is not None:
        if "labels" not in _state:
            _state["labels"] = _label_of_each(list(given), labels)
        label_of = _state["labels"]
        _require_known([text for text in own if text not in label_of], list(label_of))
        order = pd.Index(list(dict.fromkeys(label_of.values())), dtype=object)
        codes = order.get_indexer([label_of[text] for text in own])[x.codes]
        return factor(pd.Categorical.from_codes(codes, order), _state=_state)
    by_text = dict(zip(own, x.categories, strict=True))
    known = _state.setdefault("levels", {text: by_text[text] for text in given if text in by_text})
    _require_known([by_text[text] for text in own if text not in known], list(known.values()))
    codes = pd.Index(list(known)).get_indexer(own)[x.codes]
    return pd.Categorical.from_codes(codes, pd.Index(list(known.values()), dtype=object))


def _require_known(new: list[object], known: list[object]) -> None:
    if new:
        raise InputError(
            f"It has the level {listing(new)}, which is not among {listing(known)}. "
            "Merge it with one of these, or add it to levels= if the sample has it."
        )


def _label_of_each(levels: list[str], labels: Operand) -> dict[str, str]:
    """As in R, a label that repeats merges its levels, and a single label is numbered."""
    names = list(texts(np.array(labels, dtype=object)))
    if len(names) == 1 and len(levels) > 1:
        names = [f"{names[0]}{number}" for number in range(1, len(levels) + 1)]
    if len(names) != len(levels):
        raise InputError(
            f"It has {len(names)} labels for the {len(levels)} levels {listing(levels)}. Give "
            "one label for each, and list the levels in levels= if the sample lacks some."
        )
    return dict(zip(levels, names, strict=True))


def relevel(x: Operand, ref: Operand, *, _state: State) -> pd.Categorical:
    x = factor(x, _state=_state)
    first = texts(x.categories) == texts_like(ref, x)
    if not first.any():
        raise InputError(f"ref={ref!r} is not a level. Use one of {listing(x.categories)}.")
    return x.reorder_categories([*x.categories[first], *x.categories[~first]])


def cut(
    x: Operand,
    breaks: Operand,
    labels: Operand = None,
    include_lowest: bool = False,
    right: bool = True,
    dig_lab: int = 3,
    *,
    _state: State,
) -> Operand:
    """R's `cut`, except that a value outside the breaks is refused rather than missing."""
    x = np.ravel(numbers(x))
    if "breaks" not in _state:
        _state["breaks"] = _breaks(x, breaks)
    edges = _state["breaks"]
    n_intervals = len(edges) - 1
    codes = np.ravel(np.searchsorted(edges, x, side="left" if right else "right")) - 1
    if include_lowest:
        codes[x == edges[0]] = 0
        codes[x == edges[-1]] = n_intervals - 1
    undefined = np.isnan(x)
    outside = ((codes < 0) | (codes >= n_intervals)) & ~undefined
    if outside.any():
        on_edge = np.isin(x[outside], edges).all()
        remedy = "Add include.lowest=TRUE" if on_edge else "Give breaks=c(-Inf, ..., Inf)"
        raise InputError(
            f"The breaks run from {edges[0]:g} to {edges[-1]:g}, so no interval holds "
            f"{listing(np.unique(x[outside]), 3)}. {remedy}."
        )
    if labels is False:
        return np.where(undefined, np.nan, codes + 1)
    if labels is None:
        names = _intervals(edges, whole(dig_lab, "dig.lab"), bool(right), bool(include_lowest))
    else:
        names = list(texts(np.array(labels, dtype=object)))
    if len(names) != n_intervals:
        raise InputError(f"Give one label for each of its {n_intervals} intervals.")
    order = pd.Index(list(dict.fromkeys(names)), dtype=object)
    places = np.append(order.get_indexer(names), -1)
    return pd.Categorical.from_codes(places[np.where(undefined, -1, codes)], order)


def _breaks(x: Array, breaks: Operand) -> Array:
    given = np.ravel(numbers(breaks))
    if not 0 < len(given) <= MOST_COLUMNS or np.isnan(given).any():
        raise InputError(f"breaks must be a count, or up to {MOST_COLUMNS:,} numbers in c(...).")
    if len(given) > 1:
        if len(np.unique(given)) < len(given):
            raise InputError(f"The breaks {listing(given)} repeat. Give each once.")
        return np.sort(given)
    if not 2 <= given[0] <= MOST_COLUMNS:
        raise InputError(
            f"One number in breaks counts the intervals, from 2 to {MOST_COLUMNS:,}. To cut at "
            f"that value, write breaks=c(-Inf, {given[0]:g}, Inf)."
        )
    finite = x[np.isfinite(x)]
    if len(finite) == 0 or finite.min() == finite.max():
        raise InputError("Its argument does not vary in the sample. Remove it from the formula.")
    edges = np.linspace(finite.min(), finite.max(), int(given[0]) + 1)
    margin = np.ptp(finite) / 1000
    edges[0] -= margin
    edges[-1] += margin
    return edges


def _intervals(edges: Array, fewest_digits: int, right: bool, include_lowest: bool) -> list[str]:
    """Names like "(0,5]", with as many digits as tell the breaks apart."""
    for digits in range(min(fewest_digits, _MOST_LABEL_DIGITS), _MOST_LABEL_DIGITS + 1):
        ends = [f"{edge + 0.0:.{digits}g}".replace("inf", "Inf") for edge in edges]
        if len(set(ends)) == len(ends):
            break
    opening, closing = ("(", "]") if right else ("[", ")")
    names = [f"{opening}{low},{high}{closing}" for low, high in itertools.pairwise(ends)]
    if include_lowest:
        at = 0 if right else -1
        names[at] = f"[{names[at][1:-1]}]"
    return names
