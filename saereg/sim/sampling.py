"""Sampling without replacement.

Each step multiplies the column `weight` by the inverse inclusion probability, so steps chain into
multi-stage designs. `by` names the strata; `prob` a column of sizes to which the probabilities are
proportional.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from saereg._arrays import Array, Mask, Positions
from saereg.exceptions import InputError
from saereg.sim.steps import By, PerGroup, Step, group_codes, names_in, per_group, table_of


def sample_number(n: PerGroup, *, by: By = None, prob: str | None = None) -> Step:
    """Draw `n` rows, in each stratum if `by` is given; `n` may also be one number per stratum."""
    return sample_clusters(n, cluster=None, by=by, prob=prob)


def sample_fraction(fraction: PerGroup, *, by: By = None, prob: str | None = None) -> Step:
    """Draw a fraction of the rows, rounded to a whole number and at least one per stratum."""

    def numbers(frame: pd.DataFrame, strata: Positions, sizes: Array) -> Array:
        shares = per_group(fraction, frame, by, strata, "fraction")
        if not ((shares >= 0) & (shares <= 1)).all():
            raise InputError("fraction must lie between 0 and 1.")
        return np.maximum(np.round(shares * sizes), shares > 0)

    return _sampler(numbers, by, prob, None)


def sample_clusters(n: PerGroup, cluster: By, *, by: By = None, prob: str | None = None) -> Step:
    """Draw `n` whole clusters, per stratum with `by`. A cluster's size is its sum of `prob`."""

    def numbers(frame: pd.DataFrame, strata: Positions, sizes: Array) -> Array:
        return per_group(n, frame, by, strata, "n")

    return _sampler(numbers, by, prob, cluster)


def _sampler(
    numbers: Callable[[pd.DataFrame, Positions, Array], Array],
    by: By,
    prob: str | None,
    cluster: By,
) -> Step:
    def step(frame: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        by_row = np.zeros(len(frame), dtype=np.intp) if by is None else group_codes(frame, by)
        members = group_codes(frame, None if cluster is None else names_in(by) + names_in(cluster))
        strata = np.empty(members.max() + 1, dtype=np.intp)
        strata[members] = by_row
        available = np.bincount(strata)
        wanted = numbers(frame, by_row, available)
        bad = (wanted != np.round(wanted)) | (wanted < 0) | (wanted > available)
        if bad.any():
            raise InputError(
                f"Cannot draw {wanted[bad][0]:g} from a stratum of {available[bad][0]:,}."
            )
        sizes: Array = np.ones(len(strata))
        if prob is not None:
            sizes = np.bincount(members, table_of(frame).numbers(prob, "prob"))
            if not (sizes > 0).all():
                raise InputError(f"Column {prob!r} (prob) must be positive everywhere.")
        probabilities = _inclusion_probabilities(sizes, strata, wanted)
        chosen = _systematic(probabilities, strata, wanted, rng)[members]
        drawn = frame[chosen]
        return drawn.assign(weight=drawn.get("weight", 1.0) / probabilities[members[chosen]])

    return step


def _inclusion_probabilities(sizes: Array, strata: Positions, wanted: Array) -> Array:
    """Proportional to size, except that none can pass one."""
    certain = np.zeros(len(sizes), dtype=bool)
    while True:
        others = np.bincount(strata, sizes * ~certain)
        rate = (wanted - np.bincount(strata, certain)) / np.where(others > 0, others, 1)
        probabilities = np.where(certain, 1.0, sizes * rate[strata])
        if not (probabilities > 1).any():
            return probabilities
        certain |= probabilities > 1


def _systematic(
    probabilities: Array, strata: Positions, wanted: Array, rng: np.random.Generator
) -> Mask:
    """Systematic sampling of a shuffled list: exact in size and in every inclusion probability."""
    shuffled = rng.permutation(len(strata))
    order = shuffled[np.argsort(strata[shuffled], kind="stable")]
    starts = np.repeat(rng.uniform(size=len(wanted)), wanted.astype(int))
    reached = np.cumsum(probabilities[order])
    chosen = np.zeros(len(strata), dtype=bool)
    hits = np.searchsorted(reached, np.arange(len(starts)) + starts).clip(max=len(order) - 1)
    chosen[order[hits]] = True
    return chosen
