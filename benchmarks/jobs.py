"""The timed jobs and their budgets."""

from collections.abc import Callable
from dataclasses import dataclass

import inputs

import saereg as sae

FORMULA = "y ~ x1 + x2"


@dataclass(frozen=True)
class Job:
    """`run(*prepare())` is timed; it returns the fit."""

    name: str
    seconds: float
    prepare: Callable
    run: Callable
    gigabytes: float | None = None


def then(fit, *steps):
    for step in steps:
        step(fit)
    return fit


def robust(data, correlation=None):
    return sae.rfh(FORMULA, data, "var")


def areas(n):
    return lambda: (inputs.areas(n),)


JOBS = [
    Job(
        "rfh 274, fit + predict + pseudo",
        0.010,
        areas(274),
        lambda d: then(robust(d), sae.predict, sae.mse),
    ),
    Job("rfh 1,000, fit + pseudo", 0.010, areas(1000), lambda d: then(robust(d), sae.mse)),
    Job(
        "rfh 274, 100 bootstrap refits",
        0.25,
        areas(274),
        lambda d: then(robust(d), lambda f: f.mse("boot", rng=0)),
    ),
    Job("rfh 1,000,000, fit + pseudo", 4, areas(1_000_000), lambda d: then(robust(d), sae.mse), 1),
    Job(
        "fh 1,000, fit + analytic",
        0.006,
        areas(1000),
        lambda d: then(sae.fh(FORMULA, d, "var"), sae.mse),
    ),
    Job(
        "fh 30,000, fit + analytic",
        0.040,
        areas(30_000),
        lambda d: then(sae.fh(FORMULA, d, "var"), sae.mse),
    ),
]
