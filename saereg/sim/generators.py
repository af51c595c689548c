"""Random columns, and steps that spoil them.

`by` names the columns whose groups share one draw; without it every row has its own. A mean or
standard deviation is a number, the name of a column, or one value for each group.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from saereg._arguments import fraction, positive, whole
from saereg._arrays import Array
from saereg.exceptions import InputError, listing
from saereg.inputs.neighbours import NeighboursLike, read_neighbours
from saereg.inputs.placement import place_areas
from saereg.sim.steps import By, Generator, PerGroup, Step, call, group_codes, per_group, table_of


def normal(mean: PerGroup = 0.0, sd: PerGroup = 1.0, *, by: By = None) -> Generator:
    """Normal draws."""

    def generate(frame: pd.DataFrame, rng: np.random.Generator) -> Array:
        codes = group_codes(frame, by)
        spread = per_group(sd, frame, by, codes, "sd")
        if (spread < 0).any():
            raise InputError(f"sd must not be negative, but is {spread.min():g}.")
        return rng.normal(per_group(mean, frame, by, codes, "mean"), spread)[codes]

    return generate


def draw(distribution: Any, *, by: By = None) -> Generator:
    """Draws from a frozen SciPy distribution, or from a function ``(rng, size) -> values``."""
    if not (hasattr(distribution, "rvs") or callable(distribution)):
        raise InputError(
            "distribution must be a SciPy distribution, or a function of rng and size."
        )

    def generate(frame: pd.DataFrame, rng: np.random.Generator) -> Array:
        codes = group_codes(frame, by)
        size = int(codes.max()) + 1
        if hasattr(distribution, "rvs"):
            return np.asarray(distribution.rvs(size=size, random_state=rng))[codes]
        return np.asarray(distribution(rng, size))[codes]

    return generate


def sar1(W: NeighboursLike, rho: float, sd: float = 1.0, *, by: str = "area") -> Generator:
    """Area effects ``u = rho W u + ε``, with `sd` that of ε. W is as in `cor_sar1`."""
    from scipy.sparse import identity
    from scipy.sparse.linalg import spsolve

    neighbours = read_neighbours(W, standardize=True)
    sd = positive(sd, "sd", zero=True)
    rho = _checked_rho(rho)

    def generate(frame: pd.DataFrame, rng: np.random.Generator) -> Array:
        codes, present = pd.factorize(table_of(frame).labels(by, "by"))
        weights, _, places = place_areas(neighbours, present, by, "the data")
        size = weights.shape[0]
        operator = (identity(size) - rho * weights).tocsc()
        return spsolve(operator, rng.normal(0, sd, size))[places[codes]]

    return generate


def ar1(rho: float, sd: float = 1.0, *, by: By = "area", time: str = "time") -> Generator:
    """Stationary effects ``v_t = rho v_(t-1) + ε`` in each group, with `sd` that of ε.

    `time` holds whole numbers; gaps count as periods.
    """
    rho = _checked_rho(rho)
    sd = positive(sd, "sd", zero=True)

    def generate(frame: pd.DataFrame, rng: np.random.Generator) -> Array:
        codes = np.zeros(len(frame), dtype=np.intp) if by is None else group_codes(frame, by)
        times = table_of(frame).numbers(time, "time")
        if not (times == np.round(times)).all():
            raise InputError(f"Column {time!r} (time) must hold whole numbers.")
        periods, steps = np.unique(times, return_inverse=True)
        paths = rng.normal(0, sd / np.sqrt(1 - rho**2), (len(periods), codes.max() + 1))
        for at, kept in enumerate(rho ** np.diff(periods).astype(int)):
            paths[at + 1] = kept * paths[at] + np.sqrt(1 - kept**2) * paths[at + 1]
        return paths[steps, codes]

    return generate


def _checked_rho(rho: object) -> float:
    if not (isinstance(rho, int | float | np.floating) and -1 < rho < 1):
        raise InputError(f"rho must lie between -1 and 1, not {rho!r}.")
    return float(rho)


def contaminate(
    column: str,
    values: Generator | float,
    *,
    share: float | None = None,
    number: int | None = None,
    labels: Sequence[Any] | None = None,
    by: str | None = None,
    within: str | None = None,
    flag: str | None = None,
) -> Step:
    """A step that replaces a column by outlying values in some rows or whole areas.

    Parameters
    ----------
    values
        A generator such as ``normal(20, 5)``, or a number.
    share, number, labels
        Which rows or groups, one of: each with this probability; this many at random; those
        with these labels in the column `by`.
    by
        The column whose groups are contaminated whole, such as "area".
    within
        A boolean column: only rows where it is true can be contaminated.
    flag
        The name of a boolean column to mark the contaminated rows in.
    """
    n_given = sum(choice is not None for choice in (share, number, labels))
    if n_given != 1 or (labels is not None and by is None):
        raise InputError(
            "contaminate takes exactly one of share, number and labels; labels needs by."
        )
    share = None if share is None else fraction(share, "share", ends=True)
    number = None if number is None else whole(number, "number", 0)

    def step(frame: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        table = table_of(frame)
        codes = group_codes(frame, by)
        eligible = (
            np.ones(len(frame), dtype=bool)
            if within is None
            else table.numbers(within, "within") > 0
        )
        if share is not None:
            hit = (rng.uniform(size=codes.max() + 1) < share)[codes]
        elif number is not None:
            candidates = np.unique(codes[eligible])
            if number > len(candidates):
                raise InputError(f"number={number} is more than the {len(candidates):,} there are.")
            hit = np.isin(codes, rng.choice(candidates, number, replace=False))
        else:
            hit = frame[by].isin(labels).to_numpy()
            absent = set(labels or ()) - set(frame[by][hit])
            if absent:
                raise InputError(f"Column {by!r} has no label {listing(sorted(absent))}.")
        outlying = call(values, frame, {"rng": rng}) if callable(values) else values
        contaminated = hit & eligible
        changed = {column: np.where(contaminated, outlying, table.numbers(column, "column"))}
        flags = {} if flag is None else {flag: contaminated}
        return frame.assign(**changed, **flags)

    return step


def measurement_error(column: str, sd: PerGroup, *, by: By = None, name: str | None = None) -> Step:
    """A step that adds a noisy copy of a column, and its error variance for `x_var`.

    They are called `name` (by default ``<column>_noisy``) and ``<name>_var``.
    """
    noisy = f"{column}_noisy" if name is None else name

    def step(frame: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        codes = group_codes(frame, by)
        variance = per_group(sd, frame, by, codes, "sd")[codes] ** 2
        values = table_of(frame).numbers(column, "column") + normal(0, sd, by=by)(frame, rng)
        return frame.assign(**{noisy: values, f"{noisy}_var": variance})

    return step
