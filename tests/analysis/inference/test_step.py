import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import simulated_areas, simulated_population, with_noise

import saereg as sae

pytestmark = pytest.mark.filterwarnings("ignore::saereg.DataWarning")
TERMS = ["x1", "x2", "noise0", "noise1", "noise2"]


@pytest.fixture
def data():
    return with_noise(simulated_areas(0, n=80), 3)


def fh(terms, data, **options):
    return sae.fh(f"y ~ {' + '.join(terms) or 1}", data, "var", area="area", **options)


def best_subset(data, cost):
    subsets = [s for size in range(6) for s in itertools.combinations(TERMS, size)]
    return min(subsets, key=lambda s: -2 * fh(s, data, method="ml").llf + cost * len(s))


@pytest.mark.parametrize(("criterion", "cost"), [("aic", 2), ("kic", 3), ("bic", np.log(80))])
def test_every_direction_finds_the_best_subset_of_independent_covariates(data, criterion, cost):
    data["y"] += 0.6 * data.noise1
    expected = {"Intercept", *best_subset(data, cost)}
    for fit in (
        sae.step(fh(TERMS, data), criterion),
        sae.step(fh(TERMS, data), criterion, "backward"),
        sae.step(fh([], data), criterion, "forward", " + ".join(TERMS)),
        sae.step(fh(["noise0"], data), criterion, scope=f"~ . + {' + '.join(TERMS)}"),
    ):
        assert set(fit.params.index) == expected


def test_the_result_has_the_original_method_and_says_how_it_was_chosen(data):
    chosen = sae.step(fh(TERMS, data), "bic")
    kept = list(chosen.params.index[1:])
    assert_allclose(chosen.variance, fh(kept, data).variance)
    (note,) = chosen.summary().notes
    assert "- noise0" in note
    assert "ignore that selection" in note
    assert f"to {fh(kept, data, method='ml').bic:.2f}" in note


def test_models_are_compared_on_the_same_rows(data):
    """On its own rows, a model with a gappy covariate would win by having fewer."""
    data.loc[:29, "noise0"] = np.nan
    chosen = sae.step(fh(["x1"], data), "bic", scope="~ . + noise0")
    assert list(chosen.params.index) == ["Intercept", "x1"]
    assert chosen.nobs == 80
    assert f"to {fh(['x1'], data[30:], method='ml').bic:.2f}" in chosen.summary().notes[-1]


def test_interactions_and_the_lower_scope_keep_their_terms(data):
    data["y"] += 3 * data.noise0 * data.noise1
    chosen = sae.step(
        fh(["x1", "noise0 * noise1", "noise2"], data), "bic", scope={"lower": "noise2"}
    )
    assert set(chosen.params.index[1:]) == {"x1", "noise0", "noise1", "noise2", "noise0:noise1"}


def test_unit_level_and_logit_models_keep_their_effects_and_populations():
    sample, means = simulated_population(0)
    sample, means = with_noise(sample, 2), means.assign(noise0=0.0, noise1=0.0)
    fit = sae.bhf("y ~ x + noise0 + noise1 + (1 | area)", sample, pop_means=means, pop_size="N")
    expected = fit.update(". ~ x + (1 | area)").estimates()
    pd.testing.assert_frame_equal(sae.step(fit, "bic").estimates(), expected)
    logit = sae.logit_unit("I(y > 16) ~ x + noise0 + (1 | area)", sample)
    assert list(sae.step(logit, "bic").params.index) == ["Intercept", "x"]


def test_refusals(data):
    for fit, options, message in [
        (sae.rfh("y ~ x1", data, "var"), {}, "compares likelihoods"),
        (fh(TERMS, data, penalty=sae.Lasso(1)), {}, "selects the terms itself"),
        (fh(TERMS, data), {"criterion": "AIC"}, "'kic'"),
        (fh(TERMS, data), {"direction": "forward"}, "needs terms to add"),
        (fh(TERMS, data), {"scope": ["x1"]}, "largest model"),
        (fh(TERMS, data), {"scope": "~ . + x3"}, "no column 'x3'"),
        (fh(["x1"], data), {"scope": {"lower": "x2"}}, "which the fit lacks"),
    ]:
        with pytest.raises(sae.InputError, match=message):
            sae.step(fit, **options)


def forward_by_hand(data, candidates):
    kept = []
    while True:
        tried = {c: fh([*kept, c], data, method="ml").bic for c in candidates if c not in kept}
        best = min(tried, key=tried.get)
        if tried[best] >= fh(kept, data, method="ml").bic:
            return kept
        kept.append(best)


@pytest.mark.filterwarnings("ignore::saereg.BoundaryWarning")
@pytest.mark.slow
def test_more_candidates_than_areas():
    data = with_noise(simulated_areas(0, n=30), 32)
    candidates = ["x1", "x2", *(f"noise{at}" for at in range(32))]
    expected = forward_by_hand(data, candidates)
    chosen = sae.step(fh([], data), "bic", "forward", " + ".join(candidates))
    assert set(chosen.params.index[1:]) == set(expected)
    assert "far too small with 34 candidates" in chosen.summary().notes[-1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("direction", ["forward", "both"])
def test_constant_and_collinear_candidates_are_passed_over(data, direction):
    """The gaps of a term that can never enter cost no rows, and those of the others do."""
    data = data.assign(copy=3 * data.x1 + 1, one=np.where(data.index < 70, np.nan, 1), word="a")
    data.loc[:9, "noise0"] = np.nan
    chosen = sae.step(fh([], data), "bic", direction, "x1 + copy + one + word + x2 + noise0")
    expected = forward_by_hand(data[10:], ["x1", "x2", "noise0"])
    assert set(chosen.params.index[1:]) == set(expected)
    note = chosen.summary().notes[-1]
    assert f"to {fh(expected, data[10:], method='ml').bic:.2f}" in note
    assert note.endswith("'one', 'word', 'copy'.")


@pytest.mark.filterwarnings("error::saereg.ConvergenceWarning", "ignore::saereg.BoundaryWarning")
def test_more_area_covariates_than_areas_in_a_unit_level_model():
    sample, _ = simulated_population(0)
    codes = pd.factorize(sample.area)[0] % 6
    own = pd.DataFrame(np.random.default_rng(0).normal(size=(6, 8))[codes]).add_prefix("w")
    sample = sample.reset_index(drop=True).assign(area=codes, one=1).join(own)
    fit = sae.bhf("y ~ 1 + (1 | area)", sample)
    assert "x" in sae.step(fit, "bic", "forward", " + ".join(["x", "one", *own])).params


def test_a_candidate_that_separates_the_cases_is_passed_over():
    sample, _ = simulated_population(0)
    fit = sae.logit_unit("case ~ 1 + (1 | area)", sample.assign(case=sample.y > 16))
    with pytest.warns(sae.ConvergenceWarning, match="passed over: 'case ~ y"):
        assert list(sae.step(fit, "bic", "forward", "x + y").params.index) == ["Intercept", "x"]


def test_gaps_that_leave_few_rows_to_compare(data):
    data.loc[:49, "noise0"] = np.nan
    with pytest.warns(sae.DataWarning, match="30 of the fit's 80 are left"):
        sae.step(fh(["x1"], data), scope="~ . + noise0")
    data.loc[50:, "noise1"] = np.nan
    with pytest.raises(sae.InputError, match="0 of the fit's 80 are left"):
        sae.step(fh(["x1"], data), scope="~ . + noise0 + noise1")


def test_a_mistake_among_unfit_candidates_is_still_refused(data):
    with pytest.raises(sae.InputError, match="log.*undefined"):
        sae.step(fh([], data.assign(one=1)), "aic", "forward", "one + log(noise0)")
