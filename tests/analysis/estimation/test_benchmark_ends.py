"""Benchmarks at an end of the range: a region without cases, or with nothing else."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import saereg as sae

pytestmark = pytest.mark.filterwarnings(
    "error::saereg.DataWarning",
    "ignore:.*too noisy for transform",
    "error::RuntimeWarning",
    "ignore::saereg.BoundaryWarning",
)
METHODS = ["ratio", "difference", "mse"]


def rare_cases():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"region": np.arange(30) // 10, "n": 60, "v": 2e-4})
    data["cases"] = rng.binomial(60, rng.uniform(0.01, 0.1, 30)) * (data.region > 0)
    return data.assign(rate=data.cases / 60, others=60 - data.cases)


DATA = rare_cases()
FITS = {
    "logit": lambda: sae.logit_area("cases ~ 1", DATA, "n"),
    "arcsin": lambda: sae.fh("rate ~ 1", DATA, "v", transform="arcsin", effective_size="n"),
    "log": lambda: sae.fh("I(rate + 0.004) ~ 1", DATA, "v", transform="log"),
    "original": lambda: sae.fh("rate ~ 1", DATA, "v"),
}


def with_first(fit, target, method="ratio", **options):
    """The table before and after the first region is given this target."""
    before = fit.estimates(**options)
    targets = before.estimate.groupby(DATA.region).mean().to_dict() | {0: target}
    return before, fit.benchmark(targets, "n", "region", method, **options)


@pytest.mark.parametrize(
    ("name", "method"),
    [*((name, m) for name in ("logit", "arcsin", "log") for m in METHODS), ("original", "ratio")],
)
def test_a_region_of_zero(name, method):
    before, after = with_first(FITS[name](), 0, method)
    pd.testing.assert_frame_equal(after[10:], before[10:])
    before, after = before[:10], after[:10]
    assert (after.estimate == 0).all()
    assert_allclose(after.mse, before.mse + before.estimate**2)
    assert (after.lower <= 0).all() if name == "original" else (after.lower == 0).all()
    # A sample without cases does not show that there are none.
    assert (after.upper > before.estimate).all()
    assert (after.upper <= before.upper + before.estimate).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_region_of_one_mirrors_a_region_of_zero(method):
    zero = with_first(FITS["logit"](), 0, method)[1][:10]
    one = with_first(sae.logit_area("others ~ 1", DATA, "n"), 1, method)[1][:10]
    assert (one.estimate == 1).all()
    assert_allclose(1 - one[["upper", "lower"]], zero[["lower", "upper"]], atol=1e-4)


def test_intervals_near_zero_approach_those_at_zero():
    fit = FITS["logit"]()
    with pytest.warns(sae.DataWarning, match="Check its units"):
        near = with_first(fit, 1e-8)[1]
    assert_allclose(near.upper, with_first(fit, 0)[1].upper, rtol=1e-5)


def test_changes_of_both_signs_keep_their_contrasts():
    fit = sae.fh("I(rate - 0.04) ~ 1", DATA, "v")
    with pytest.raises(sae.InputError, match="Use 'difference'"):
        fit.benchmark(0)
    estimate = fit.estimates().estimate
    assert_allclose(fit.benchmark(0, method="difference").estimate, estimate - estimate.mean())


def test_a_zero_that_the_sample_rules_out():
    fit = sae.fh("I(rate + 0.3) ~ 1", DATA, "v")
    with pytest.warns(sae.DataWarning, match="target of zero for 0 is far from the estimates"):
        with_first(fit, 0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_a_region_without_poverty(method, tmp_path):
    rng, area = np.random.default_rng(0), np.repeat(np.arange(30), 100)
    census = pd.DataFrame({"area": area, "region": area // 10, "x": rng.normal(size=3000)})
    noise = 0.15 * rng.normal(size=30)[area] + 0.5 * rng.normal(size=3000)
    sample = census.assign(income=np.exp(9 + 0.4 * census.x + noise))[::5]
    fit = sae.ebp("income ~ x + (1 | area)", sample, census, indicators="head_count", line=2_000)
    regions = fit.predict()["ebp"].to_numpy().reshape(3, 10).mean(1) * [0, 1.01, 1.02]
    wanted = {"target": dict(enumerate(regions)), "by": "region", "method": method}
    options = {"B": 5, "rng": 0, "progress": False}
    table = fit["head_count"].benchmark(**wanted, **options)
    assert_allclose(table.estimate.to_numpy().reshape(3, 10).mean(1), regions)
    assert table.upper[:10].between(0.005, 0.2).all()
    # The CV of an estimate of zero is infinite.
    for name in ("a.xlsx", "a.html", "a.csv"):
        fit["head_count"].export(tmp_path / name, benchmark=wanted, **options)
    for kind in ("cv", "estimates"):
        sae.plot(table, kind).savefig(tmp_path / "a.png", dpi=20)
