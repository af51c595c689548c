"""Replicate weights: their scales, what is noticed of wrong ones, and their memory."""

import re
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from households import jackknife_factors, with_replicates
from pandas.testing import assert_frame_equal
from scipy.linalg import hadamard

import saereg as sae
from saereg.survey import replicates

pytestmark = pytest.mark.filterwarnings("error::saereg.DataWarning")
STAGES = {"strata": "stratum", "cluster": "psu"}


def clustered(n_strata=20, n_psus=3, size=6):
    rng, psu = np.random.default_rng(0), np.repeat(np.arange(n_strata * n_psus), size)
    y = 10 + rng.normal(size=n_strata * n_psus)[psu] + 2 * rng.normal(size=len(psu))
    weight = rng.uniform(50, 170, len(psu))
    return pd.DataFrame({"stratum": psu // n_psus, "psu": psu, "weight": weight, "y": y})


def variance(data, factors=None, kind=None, **design):
    """That of the total, for which the jackknives and BRR equal the stages' formula."""
    if factors is not None:
        data = with_replicates(data, factors)
    if "rep1" in data:
        design = {"replicates": "rep", "replicate_type": kind, **design}
    survey = sae.Survey(data, weights="weight", **design)
    return sae.direct("y", survey, statistic="total").sampling_var.iloc[0]


def by_definition(data, factors, scale):
    return np.sum(scale * ((data.weight * data.y).to_numpy() @ (factors - 1)) ** 2)


def factors_of(kind, data):
    if kind in ("jk1", "jkn", "jk2"):
        factors = jackknife_factors(data, data.stratum * (kind != "jk1"))
        return factors[:, ::2] if kind == "jk2" else factors
    signs, rows = hadamard(32)[1:], np.arange(len(data))
    if kind == "acs":
        return 1 + 2**-1.5 * (signs[rows % 31] - signs[(rows + 1) % 31])
    return 1.0 + signs[data.stratum] * (2 * (data.psu.to_numpy()[:, None] % 2) - 1)


def drawn(data, n_draws, count=400):
    """How often each unit's PSU is among `n_draws` from its stratum."""
    rng, m = np.random.default_rng(1), data.psu.nunique() // data.stratum.nunique()
    counts = [rng.multinomial(n_draws, [1 / m] * m, count).T for _ in data.stratum.unique()]
    return np.concatenate(counts)[data.psu] * m / n_draws


def test_the_paired_jackknife_needs_no_strata():
    data = clustered(n_psus=2)
    assert variance(data, factors_of("jk2", data), "jk2") == pytest.approx(variance(data, **STAGES))
    with pytest.raises(sae.InputError, match="'jk2'; for two, replicate_scale=0.5"):
        variance(data, factors_of("jk2", data), "jkn")
    both = variance(data, factors_of("jkn", data), "jkn", replicate_scale=0.5)
    assert both == pytest.approx(variance(data, **STAGES))


@pytest.mark.parametrize(
    ("kind", "n_strata", "n_psus", "strata"),
    [("jk1", 1, 4, None), ("jkn", 6, 4, "stratum"), ("jk2", 6, 2, "stratum"), ("jk2", 6, 2, None)],
)
def test_a_jackknifes_correction_counts_psus_and_not_rows(kind, n_strata, n_psus, strata):
    data = clustered(n_strata, n_psus, 8)
    data["M"] = 10 * n_psus * (n_strata if strata is None else 1)
    expected = 0.9 * variance(data, **STAGES)
    found = variance(data, factors_of(kind, data), kind, strata=strata, fpc="M")
    assert found == pytest.approx(expected)


def test_a_jackknife_of_random_groups_counts_rows():
    data = clustered(1, 20).assign(weight=4, N=480)
    factors = factors_of("jk1", data)
    expected = 0.75 * by_definition(data, factors, 19 / 20)
    assert variance(data, factors, "jk1", fpc="N") == pytest.approx(expected)


@pytest.mark.parametrize("n_psus", [2, 3, 10])
def test_a_stratified_jackknife_declared_as_jk1(n_psus):
    data = clustered(n_psus=n_psus)
    factors = factors_of("jkn", data)
    with pytest.warns(sae.DataWarning, match="within their stratum alone.*'jkn' with strata="):
        variance(data, factors, "jk1")
    for remedy in ({"kind": "jkn", "strata": "stratum"}, {"replicate_scale": 1 - 1 / n_psus}):
        found = variance(data, factors, **{"kind": "jk1", **remedy})
        assert found == pytest.approx(variance(data, **STAGES))


@pytest.mark.parametrize(("real", "declared"), [("jkn", "jk2"), ("jk2", "jk1"), ("brr", "jk2")])
def test_pairs_declared_as_another_type(real, declared):
    data = clustered(n_psus=2)
    with pytest.warns(sae.DataWarning, match=f"replicate_type='{declared}' do"):
        variance(data, factors_of(real, data), declared)


@pytest.mark.parametrize("n_psus", [2, 3, 6])
def test_a_bootstrap_that_was_not_rescaled(n_psus):
    data = clustered(n_psus=n_psus)
    variance(data, drawn(data, n_psus - 1), "bootstrap")
    with pytest.warns(sae.DataWarning, match="as much as rescaled ones") as caught:
        variance(data, drawn(data, n_psus), "bootstrap")
    advised = float(re.search(r"replicate_scale=(.*)\.$", str(caught[0].message))[1])
    assert advised == pytest.approx(n_psus / (n_psus - 1) / 399, rel=0.05)
    variance(data, drawn(data, n_psus), "bootstrap", replicate_scale=advised)


def test_averaged_bootstrap_weights_take_their_scale():
    data = clustered()
    factors = drawn(data, 2, 2500).reshape(len(data), 100, 25).mean(axis=2)
    with pytest.warns(sae.DataWarning, match=r"replicate_scale=.*about 0\.2[3-7]"):
        variance(data, factors, "bootstrap")
    found = variance(data, factors, replicate_scale=0.25)
    assert found == pytest.approx(by_definition(data, factors, 0.25))
    totals = (data.weight * data.y).to_numpy() @ factors
    assert variance(data, factors, "bootstrap", replicate_scale=0.25) == pytest.approx(
        25 * totals.var()
    )
    survey = sae.Survey(
        with_replicates(data, factors), weights="weight", replicates="rep", replicate_scale=0.25
    )
    with pytest.warns(sae.DataWarning, match="needs two PSUs, so it is missing for 60 areas"):
        sae.direct("y", survey, "psu")


def test_a_scale_for_each_replicate():
    data = clustered().assign(stratum=lambda d: np.minimum(d.stratum, 15))
    factors, scales = factors_of("jkn", data), [2 / 3] * 45 + [14 / 15] * 15
    found = variance(data, factors, replicate_scale=scales)
    assert found == pytest.approx(variance(data, **STAGES))
    for wrong, message in [(scales[1:], "each of the 60"), (0, "positive"), ("4/80", "positive")]:
        with pytest.raises(sae.InputError, match=message):
            variance(data, factors, replicate_scale=wrong)
    with pytest.raises(sae.InputError, match="describe the columns in replicates="):
        variance(data, replicate_scale=1)


@pytest.mark.parametrize(
    ("kind", "n_psus", "lost"),
    [
        *[("jk1", 3, 1), ("jk1", 3, 30), ("jkn", 3, 1), ("jkn", 3, 6), ("jk2", 2, 1)],
        *[("brr", 2, 1), ("brr", 2, 4), ("acs", 2, 1)],
    ],
)
def test_the_last_columns_are_missing(kind, n_psus, lost):
    data = clustered(n_psus=n_psus)
    factors, strata = factors_of(kind, data), "stratum" if kind == "jkn" else None
    variance(data, factors, kind, strata=strata)
    with pytest.warns(sae.DataWarning, match="some columns seem to be missing"):
        variance(data, factors[:, :-lost], kind, strata=strata)


@pytest.mark.parametrize("lost", [1, 17, 32])
def test_a_list_of_columns_skips_a_number(lost):
    data = clustered(n_psus=2)
    names = [f"rep{number}" for number in range(1, 33) if number != lost]
    with pytest.warns(
        sae.DataWarning, match=f"run to 32, but replicates= is missing number {lost}"
    ):
        variance(data, factors_of("brr", data), "brr", replicates=names)


def test_units_that_were_sure_to_be_drawn_need_no_replicate():
    data = clustered()
    factors = factors_of("jkn", data)[:, :-3]
    expected = variance(data[data.stratum < 19], **STAGES)
    sure = data.assign(weight=data.weight.where(data.stratum < 19, 1))
    assert variance(sure, factors, "jkn", strata="stratum") == pytest.approx(expected)
    found = variance(data, factors, "jkn", strata="stratum", lonely="certainty")
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "options"), [("acs", {}), ("fay", {"fay": 0.5}), (None, {"replicate_scale": 4 / 32})]
)
def test_some_replicate_weights_may_be_negative(kind, options):
    data = clustered()
    factors = factors_of("acs", data)
    factors[3, 5] = -0.1
    found = variance(data, factors, kind, **options)
    assert found == pytest.approx(by_definition(data, factors, 4 / 32))
    factors[3] = -0.1
    with pytest.raises(sae.InputError, match=r"Every replicate weight is negative in 1 row \(3\)"):
        variance(data, factors, kind, **options)


def test_replicates_may_be_missing_outside_a_subsample():
    data = clustered()
    outside = (data.index % 2 == 0) | (data.psu % 6 == 0)
    factors = np.where(np.c_[outside], np.nan, 1)
    factors = factors * factors_of("jkn", data)
    data.loc[outside, "weight"] = 0
    with pytest.warns(sae.DataWarning, match="is zero in 210 rows"):
        assert variance(data, factors, "jkn", strata="stratum") == pytest.approx(
            variance(data, **STAGES)
        )


def test_zeros_that_were_read_as_a_tiny_number():
    data = clustered()
    data = with_replicates(data, drawn(data, 2, 50))
    design = {"weights": "weight", "replicates": "rep", "replicate_type": "bootstrap"}
    misread = data.copy()
    misread.iloc[:, 4:] = data.iloc[:, 4:].replace(0, 16.0**-65)
    found, expected = (
        sae.direct("y", sae.Survey(d.assign(area=d.psu % 30), **design), "area")
        for d in (misread, data)
    )
    assert_frame_equal(found, expected)


@pytest.mark.parametrize(
    "options", [{"statistic": "gini"}, {"statistic": "head_count", "line": "60% of median"}]
)
@pytest.mark.slow
def test_a_national_estimate_does_not_copy_the_replicates(options):
    rng = np.random.default_rng(4)
    data = pd.DataFrame({"weight": 40.0, "y": rng.lognormal(size=60_000)})
    data.loc[0, "y"] = np.nan
    data = with_replicates(data, rng.poisson(1, (len(data), 100)))
    survey = sae.Survey(data, weights="weight", replicates="rep", replicate_type="bootstrap")
    tracemalloc.start()
    with pytest.warns(sae.DataWarning, match="left out"):
        sae.direct("y", survey, **options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(data) * 100 * 8


@pytest.mark.parametrize("area", [None, "part"])
def test_replicates_taken_in_pieces_give_the_same(monkeypatch, area):
    warnings.filterwarnings("ignore", "A design variance|A small sample")
    data = clustered().assign(part=lambda d: np.searchsorted([0, 3, 40], d.psu))
    data = with_replicates(data, factors_of("jkn", data))
    survey = sae.Survey(data, weights="weight", replicates="rep", replicate_type="jkn")
    expected = sae.direct("y", survey, area, statistic="gini")
    monkeypatch.setattr(replicates, "_WEIGHTS_AT_ONCE", 500)
    assert_frame_equal(sae.direct("y", survey, area, statistic="gini"), expected)
