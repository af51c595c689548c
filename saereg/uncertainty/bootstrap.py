"""The parametric bootstrap: simulate, refit from the prepared arrays, predict."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from saereg._arguments import seed_sequence, whole
from saereg._arrays import Array, Seed
from saereg._parallel import map_batches
from saereg.exceptions import ConvergenceWarning, InputError, warn
from saereg.solvers.penalty.linear import CollapseError


class Resamplable(Protocol):
    """What the bootstrap asks of a fitted model."""

    @property
    def converged(self) -> bool: ...

    @property
    def parameter_values(self) -> Array: ...

    def simulate(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """A response drawn from the model, and the true values of its targets."""

    def refit(self, response: Array) -> "Resamplable": ...

    def predict(self, predictor: str, c: float | None = None) -> Array: ...


@dataclass(frozen=True)
class Replicates:
    """Parameter draws (B, p + q), NaN where a refit failed, and each predictor's MSE."""

    parameters: Array
    mse: dict[str, Array]
    n_failed: int


def parametric_bootstrap(
    model: Resamplable,
    source: Resamplable,
    predictors: tuple[str, ...],
    c: float | None,
    n_replicates: int,
    rng: Seed,
    n_jobs: int,
    progress: bool | None,
) -> Replicates:
    """Refit `model` to data drawn from `source`, each replicate on a random stream of its own."""
    seeds = seed_sequence(rng).spawn(whole(n_replicates, "B"))
    work = functools.partial(_replicate, model, source, predictors, c)
    draws, sums = [], dict.fromkeys(predictors, np.zeros(1))
    for batch_draws, batch_sums in map_batches(
        work, seeds, n_jobs=n_jobs, progress=progress, label="Bootstrap"
    ):
        draws += batch_draws
        sums = {name: sums[name] + batch_sums[name] for name in predictors}

    n_failed = sum(draw is None for draw in draws)
    report_failures(n_failed, len(draws), "bootstrap")
    failed = np.full(len(model.parameter_values), np.nan)
    return Replicates(
        np.array([failed if draw is None else draw for draw in draws]),
        {name: total / (len(draws) - n_failed) for name, total in sums.items()},
        n_failed,
    )


def report_failures(n_failed: int, n_refits: int, kind: str) -> None:
    """Warn of failed refits, and refuse a result that rests on none."""
    if n_failed == n_refits:
        raise InputError(
            f"All {n_refits} {kind} refits failed. Raise max_iter or simplify the model."
        )
    if n_failed:
        warn(
            f"{n_failed} of {n_refits} {kind} refits failed and were left out.",
            ConvergenceWarning,
        )


def _replicate(
    model: Resamplable,
    source: Resamplable,
    predictors: tuple[str, ...],
    c: float | None,
    seeds: Sequence[np.random.SeedSequence],
) -> tuple[list[Array | None], dict[str, Array]]:
    draws: list[Array | None] = []
    sums = dict.fromkeys(predictors, np.zeros(1))
    for seed in seeds:
        response, truth = source.simulate(np.random.default_rng(seed))
        try:
            refitted = model.refit(response)
            usable = refitted.converged
        except (np.linalg.LinAlgError, CollapseError):
            usable = False
        draws.append(refitted.parameter_values if usable else None)
        if usable:
            sums = {name: sums[name] + (refitted.predict(name, c) - truth) ** 2 for name in sums}
    return draws, sums
