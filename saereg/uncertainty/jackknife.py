"""The delete-one-area jackknife of Jiang, Lahiri and Wan (2002)."""

import functools
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from saereg._arrays import Array
from saereg._parallel import map_batches
from saereg.exceptions import InputError
from saereg.uncertainty.bootstrap import report_failures

MOST_AREAS = 20_000


class Deletable(Protocol):
    """What the jackknife asks of a fitted model."""

    @property
    def n_sampled_areas(self) -> int: ...

    @property
    def known_parameter_mse(self) -> Array: ...

    def predict(self, predictor: str, c: float | None = None) -> Array: ...

    def without(self, area: int) -> "Deletable | None":
        """The model on all the data with parameters estimated without one area; None on failure."""


def jackknife_mse(model: Deletable, n_jobs: int, progress: bool | None) -> tuple[Array, Array]:
    """The MSE with its bias correction, and without."""
    n_areas = model.n_sampled_areas
    if n_areas > MOST_AREAS:
        raise InputError(
            f"The jackknife refits once per area, and is limited to {MOST_AREAS:,} of them; "
            f"this fit has {n_areas:,}. Use type='boot' instead."
        )
    known, estimate = model.known_parameter_mse, model.predict("eblup")
    work = functools.partial(_delete, model, known, estimate)
    sums, n_refits = np.zeros((2, len(known))), 0
    for batch_sums, batch_refits in map_batches(
        work, range(n_areas), n_jobs=n_jobs, progress=progress, label="Jackknife"
    ):
        sums, n_refits = sums + batch_sums, n_refits + batch_refits
    report_failures(n_areas - n_refits, n_areas, "jackknife")
    bias, spread = sums * (n_areas - 1) / n_refits
    return known - bias + spread, known + spread


def _delete(
    model: Deletable, known: Array, estimate: Array, areas: Sequence[int]
) -> tuple[Array, int]:
    sums, n_refits = np.zeros((2, len(known))), 0
    for area in areas:
        if (reduced := model.without(area)) is not None:
            sums[0] += reduced.known_parameter_mse - known
            sums[1] += (reduced.predict("eblup") - estimate) ** 2
            n_refits += 1
    return sums, n_refits
