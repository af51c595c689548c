"""Tests, errors of variances and R²; and what a notebook shows of a fit."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import simulated_areas, simulated_population, with_noise

import saereg as sae


def milk(model=sae.fh, **options):
    return model("direct ~ factor(major_area)", sae.datasets.load_milk(), "var", **options)


def test_the_figures_of_emdi_and_metafor():
    """FH_R2 of emdi 2.2.3, and se.tau2 of metafor 3.8-1, for ML."""
    fit = milk(method="ml")
    assert_allclose(fit.rsquared, 0.7145756944, rtol=1e-8)
    assert_allclose(fit.variance_se, 0.006794636818, rtol=1e-4)
    assert_allclose(fit.tvalues, fit.params / fit.bse)
    assert_allclose(fit.pvalues, 2 * stats.norm.sf(fit.tvalues.abs()))
    text = str(fit.summary())
    assert "R², Lahiri-Suntornchost" in text
    assert "0.715" in text
    assert "0.00679" in text
    assert "e-1" not in text


def ring(n):
    return np.roll(np.eye(n), 1, axis=1) + np.roll(np.eye(n), -1, axis=1)


def units(n_areas=120):
    sample = simulated_population(0, n_areas, size=12, n=12)[0]
    slopes = np.random.default_rng(1).normal(0, 0.7, n_areas)[sample.area]
    return sample.assign(part=sample.index % 12 // 4, sloped=sample.y + slopes * (sample.x - 1))


@pytest.mark.parametrize(
    "fit",
    [
        lambda: sae.fh("y ~ x1", simulated_areas(0, 150, 20), "var", method="pr"),
        lambda: sae.fh(
            "y ~ x1", simulated_areas(0, 150, 20), "var", correlation=sae.cor_sar1(ring(150))
        ),
        lambda: sae.bhf("y ~ x + (1 | area)", units()),
        lambda: sae.bhf("sloped ~ x + (1 + x | area)", units()),
        lambda: sae.logit_area("deaths_74 ~ 1", sae.datasets.load_sids(), "births_74"),
    ],
)
@pytest.mark.slow
def test_variance_errors_match_the_spread_of_refits(fit):
    fit = fit()
    spread = fit.bootstrap(200, rng=0, progress=False)[fit.variance.index].std()
    assert_allclose(fit.variance_se, spread, rtol=0.2)


@pytest.mark.filterwarnings("ignore::saereg.BoundaryWarning")
def test_a_variance_of_zero_has_no_error():
    data = simulated_areas(0).assign(var=lambda d: 5 * d["var"])
    assert sae.fh("y ~ x1 + x2", data, "var").variance_se.isna().all()


def test_the_marginal_r_squared_recovers_the_simulated_share():
    sample = simulated_population(0, n_areas=1000, size=10, n=10)[0]
    for model in (sae.bhf, sae.rbhf):
        assert model("y ~ x + (1 | area)", sample).rsquared == pytest.approx(4 / 10.25, abs=0.02)
    areas = simulated_areas(0, n=5000)
    for model in (sae.fh, sae.rfh):
        found = model("y ~ x1 + x2", areas, "var").rsquared
        assert found == pytest.approx(16.75 / 20.75, abs=0.02)
    sloped = sae.bhf("sloped ~ x + (1 + x | area)", units(600))
    assert sloped.rsquared == pytest.approx(4 / (10.25 + 0.49 * 5), abs=0.03)
    latent = 1.5 * sample.x - 4.5 + np.random.default_rng(0).logistic(size=len(sample))
    latent += np.random.default_rng(1).normal(size=1000)[sample.area]
    logit = sae.logit_unit("yes ~ x + (1 | area)", sample.assign(yes=latent > 0))
    assert logit.rsquared == pytest.approx(2.25 / (3.25 + np.pi**2 / 3), abs=0.03)


@pytest.mark.filterwarnings("ignore::saereg.BoundaryWarning")
def test_the_one_standard_error_rule_keeps_fewer_covariates():
    kept = {"cv": [], "cv_1se": []}
    for seed in range(5):
        data = with_noise(simulated_areas(seed, 60), 12, seed).drop(columns="truth")
        fits = {
            t: sae.fh("y ~ .", data, "var", area="area", penalty=sae.Lasso(tune=t)) for t in kept
        }
        assert fits["cv_1se"].lam > fits["cv"].lam
        assert "x1" in fits["cv_1se"].selected
        for name, fit in fits.items():
            kept[name] += fit.selected
    assert len(kept["cv_1se"]) < 0.7 * len(kept["cv"])
    assert "one-standard-error" in str(fits["cv_1se"].summary())


@pytest.mark.parametrize(("sigma2", "is_said"), [(0, True), (8, False)])
def test_the_summary_says_when_adjusted_ml_is_likely_to_cost(sigma2, is_said):
    fit = sae.fh("y ~ x1 + x2", simulated_areas(0, 60, sigma2), "var", penalty=sae.Lasso(0.1))
    assert any("adjusted ML" in note for note in fit.summary().notes) == is_said


@pytest.mark.filterwarnings("ignore::saereg.DataWarning")
def test_diagnostics_explain_equal_rows_and_skip_areas_without_a_cv():
    data = simulated_areas(0)
    data.loc[:9, "y"] = np.nan
    found = sae.fh("y ~ x1", data, "var").diagnostics()
    assert found.precision.share_under.tolist() == [1, 1]
    assert any("two rows of Normality are equal" in note for note in found.notes)


@pytest.mark.filterwarnings("ignore::saereg.BoundaryWarning")
def test_completion_lists_exactly_the_members_that_exist():
    unit = sae.bhf("y ~ x + (1 | area)", units(10))
    for fit in (milk(), milk(sae.rfh), milk(penalty="lasso"), milk(penalty=sae.Ridge(1)), unit):
        members = [name for name in dir(sae.Fit) if not name.startswith("_")]
        working = {name for name in members if hasattr(fit, name)}
        if not hasattr(fit, "bse"):
            working -= {"cov_params", "conf_int"}
        assert {name for name in dir(fit) if not name.startswith("_")} == working


@pytest.mark.slow
def test_a_notebook_shows_a_typo_without_our_internals(tmp_path):
    cell = 'sae.fh("direct ~ major_are", sae.datasets.load_milk(), "var")'
    command = [
        sys.executable,
        "-m",
        "IPython",
        "--no-banner",
        "-c",
        f"import saereg as sae; {cell}",
    ]
    settings = os.environ | {
        "IPYTHONDIR": str(tmp_path),
        "PYTHONPATH": str(Path(sae.__file__).parents[1]),
    }
    shown = subprocess.run(command, capture_output=True, text=True, env=settings).stdout
    assert "Did you mean 'major_area'" in shown
    assert cell in shown
    assert len(shown.splitlines()) <= 3
