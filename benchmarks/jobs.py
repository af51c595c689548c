"""The timed jobs and their budgets."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import inputs

import saereg as sae

FORMULA = "y ~ x1 + x2"
UNIT_FORMULA = "y ~ x1 + x2 + (1 | area)"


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


def robust(data):
    return sae.rfh(FORMULA, data, "var")


def spatial(data, edges, model=sae.rfh):
    return model(FORMULA, data, "var", area="area", correlation=sae.cor_sar1(edges))


def temporal(data, edges):
    return sae.rfh(FORMULA, data, "var", area="area", time="year", correlation=sae.cor_ar1())


def spatio_temporal(data, edges):
    correlation = sae.cor_sar1_ar1(edges)
    return sae.rfh(FORMULA, data, "var", area="area", time="year", correlation=correlation)


def correlated(*size, **options):
    return lambda: inputs.correlated(*size, **options)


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
    Job("rfh spatial 274, fit", 0.06, correlated(274), spatial),
    Job("rfh spatial 1,000, fit", 0.3, correlated(1000), spatial),
    Job(
        "rfh spatial 3,000, fit + pseudo",
        5,
        correlated(3000),
        lambda *d: then(spatial(*d), sae.mse),
    ),
    Job("rfh spatial 30,000, fit", 60, correlated(30_000), spatial, 2),
    Job(
        "fh spatial 1,000, fit + analytic",
        0.8,
        correlated(1000),
        lambda *d: then(spatial(*d, sae.fh), sae.mse),
    ),
    Job("rfh temporal 40 x 10, fit", 0.02, correlated(40, 10, spatial=False), temporal),
    Job(
        "rfh temporal 3,000 x 10, fit + pseudo",
        2,
        correlated(3000, 10, spatial=False),
        lambda *d: then(temporal(*d), sae.mse),
    ),
    Job("rfh spatio-temporal 100 x 10, fit", 0.07, correlated(100, 10), spatio_temporal),
    Job("rfh spatio-temporal 3,000 x 10, fit", 3, correlated(3000, 10), spatio_temporal),
    Job(
        "bhf 20,000 units, fit + analytic",
        0.02,
        lambda: inputs.units(20_000, 200),
        lambda d, means: then(sae.bhf(UNIT_FORMULA, d, pop_means=means, pop_size="N"), sae.mse),
    ),
    Job(
        "bhf 1,000,000 units, fit",
        0.6,
        lambda: inputs.units(1_000_000, 2000),
        lambda d, _: sae.bhf(UNIT_FORMULA, d),
    ),
    Job(
        "bhf, Parquet census of 20,000,000",
        math.inf,
        lambda: (inputs.units(20_000, 200)[0], inputs.parquet_census(20_000_000, 200)),
        lambda d, path: then(sae.bhf(UNIT_FORMULA, d, census=path), sae.mse),
        1,
    ),
    Job(
        "fh lasso 50 x 15, tuned + jackknife",
        0.3,
        lambda: (inputs.many_covariates(50, 15),),
        lambda d: then(sae.fh("y ~ .", d, "var", area="area", penalty="lasso"), sae.mse),
    ),
    Job(
        "multilevel 200 units, 40 + 100, tuned",
        10,
        lambda: inputs.two_levels(50, 4, 40, 100),
        lambda *d: sae.multilevel(
            "y ~ . + (1 | area)", *d, unit_penalty="lasso", area_penalty="lasso"
        ),
    ),
    Job(
        "logit_unit 100,000 units, n_quad=1",
        1,
        lambda: inputs.units(100_000, 1000),
        lambda d, _: sae.logit_unit("poor ~ x1 + x2 + (1 | area)", d, n_quad=1),
    ),
    Job(
        "logit_area 100, 200 bootstrap refits",
        3,
        lambda: (inputs.counts(100),),
        lambda d: then(sae.logit_area("cases ~ x1 + x2", d, "n"), lambda f: f.mse(B=200, rng=0)),
    ),
]
