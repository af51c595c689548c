"""Area labels and factor levels: their order, and matching them between tables."""

import re
import unicodedata
from collections import Counter
from numbers import Real

import numpy as np
import pandas as pd

from saereg._arrays import Positions
from saereg.exceptions import InputError, listing

_WHOLE_NUMBER = re.compile(r"0*(\d+?)(\.0*)?")


def sorted_codes(labels: pd.Index) -> tuple[Positions, pd.Index]:
    """Each label's rank among the distinct labels, and those in order.

    Models work in this order, which is why their results, random draws included, do not
    depend on the order of the rows.
    """
    if isinstance(labels, pd.MultiIndex):
        return _sorted_pairs(labels)
    if isinstance(labels.dtype, np.dtype) and labels.dtype.kind == "i":
        codes, numbers = pd.factorize(labels.to_numpy(), sort=True)
        return codes, pd.Index(numbers, name=labels.name)
    codes, distinct = pd.factorize(labels)
    if not distinct.is_monotonic_increasing:
        try:
            order = distinct.argsort()
        except TypeError:  # Numbers and text together.
            order = distinct.map(repr).argsort()
        codes, distinct = np.argsort(order)[codes], distinct[order]
    return codes, distinct.rename(labels.name)


def _sorted_pairs(labels: pd.MultiIndex) -> tuple[Positions, pd.MultiIndex]:
    """By the first level and then the second, without building tuples."""
    (outer_ranks, outer), (inner_ranks, inner) = map(sorted_codes, labels.levels)
    keys = outer_ranks[labels.codes[0]] * len(inner) + inner_ranks[labels.codes[1]]
    codes, distinct = pd.factorize(keys, sort=True)
    return codes, pd.MultiIndex([outer, inner], np.divmod(distinct, len(inner)), names=labels.names)


def loose_key(label: object) -> str:
    """What is left of a label without case, stray spaces, leading zeros and a trailing .0."""
    if isinstance(label, Real) and not isinstance(label, bool) and float(label).is_integer():
        return str(int(label))  # type: ignore[call-overload]
    if isinstance(label, tuple):
        return "\n".join(map(loose_key, label))
    text = " ".join(unicodedata.normalize("NFKC", str(label)).casefold().split())
    number = _WHOLE_NUMBER.fullmatch(text)
    return number[1] if number else text


def match_labels(labels: pd.Index, known: pd.Index, source: str, target: str) -> Positions:
    """The position in `known` of each label, or -1. Neither side may hold repeats.

    Equal labels match first. The rest match by `loose_key`, if that pairs them one to one.
    """
    positions = np.asarray(known.get_indexer(labels))
    open_labels = np.flatnonzero(positions < 0)
    if len(open_labels) == 0:
        return positions
    known_keys = [loose_key(label) for label in known.tolist()]
    place = {key: position for position, key in enumerate(known_keys)}
    repeats = Counter(known_keys)
    taken = set(positions.tolist())
    for at, label in zip(open_labels, labels[open_labels].tolist(), strict=True):
        key = loose_key(label)
        if key not in place:
            continue
        if repeats[key] > 1 or place[key] in taken:
            ours = [other for other in labels.tolist() if loose_key(other) == key]
            theirs = known[[other == key for other in known_keys]]
            raise InputError(
                f"Labels cannot be matched one to one: {source} has {listing(ours)} and {target} "
                f"has {listing(theirs)}. Spell each label the same way everywhere."
            )
        positions[at] = place[key]
        taken.add(place[key])
    return positions


def match_repeated(labels: pd.Index, known: pd.Index, source: str, target: str) -> Positions:
    """As `match_labels`, for labels that repeat. Missing labels give -1."""
    codes, distinct = pd.factorize(labels)
    return np.append(match_labels(pd.Index(distinct), known, source, target), -1)[codes]


def both_sides(labels: pd.Index, known: pd.Index, source: str, target: str) -> str:
    """A sentence with examples of the labels in two tables."""
    return (
        f"Labels in {source} look like {listing(labels[:3])}; "
        f"those in {target} like {listing(known[:3])}."
    )
