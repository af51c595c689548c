"""Declaring a `Survey`: what it keeps, and what it refuses."""

import pickle

import households
import numpy as np
import pandas as pd
import polars as pl
import pytest
from households import jackknife_factors, recorded_factors, with_replicates
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import saereg as sae

pytestmark = pytest.mark.filterwarnings("error::saereg.DataWarning")
DESIGN = {"weights": "weight", "strata": "stratum", "cluster": "psu"}


@pytest.fixture
def data():
    return households.table("sample")


def by_education(survey, **options):
    return sae.direct("income", survey, "educ", **options)


def test_the_description(data):
    survey = sae.Survey(data, **DESIGN, fpc="stratum_psus")
    assert repr(survey).startswith(
        "Survey of 907 units from a population of 10,787: 10 strata, 112"
    )
    assert repr(survey).endswith("finite-population correction")
    assert "185 units (a subset of 907)" in repr(survey.subset(data.educ == "top"))
    assert "80 acs replicates" in repr(households.survey("acs"))
    assert repr(sae.Survey(data)) == "Survey of 907 units: equal weights"


@pytest.mark.parametrize("design", ["strata_clusters_fpc", "brr", "jkn"])
@pytest.mark.parametrize("statistic", ["total", "gini", "median"])
def test_a_subset_or_a_missing_value_keeps_the_design(data, design, statistic):
    survey, top = households.survey(design), data.educ == "top"
    expected = by_education(survey, statistic=statistic).loc[["top"]]
    twice = survey.subset(data.educ != "low").subset(top.sample(frac=1, random_state=0))
    for part in (survey.subset(top.to_numpy()), twice):
        assert_frame_equal(by_education(part, statistic=statistic), expected)
    with pytest.warns(sae.DataWarning, match="left out"):
        gappy = households.survey(design, data.assign(income=data.income.where(top)))
        assert_frame_equal(by_education(gappy, statistic=statistic), expected)


def test_zero_weights_count_in_the_design_only(data):
    top = data.educ == "top"
    with pytest.warns(sae.DataWarning, match="zero in 722 rows"):
        survey = sae.Survey(data.assign(weight=data.weight * top), **DESIGN)
    expected = by_education(sae.Survey(data, **DESIGN), statistic="total").loc[["top"]]
    assert_frame_equal(by_education(survey, statistic="total"), expected)


def test_labels_rows_and_kinds_of_frame_do_not_matter(data):
    expected = by_education(sae.Survey(data, **DESIGN))
    other = data.assign(
        psu=data.groupby("stratum").psu.rank(method="dense").astype(int).astype(str),
        half=data.stratum % 2,
        pair=(data.stratum // 2).astype("category"),
    ).sample(frac=1, random_state=1)
    for survey in (
        sae.Survey(other, **DESIGN | {"strata": ["pair", "half"]}),
        sae.Survey(pl.from_pandas(other.drop(columns="pair")), **DESIGN),
        pickle.loads(pickle.dumps(sae.Survey(other, **DESIGN))),
    ):
        assert_allclose(by_education(survey), expected)


def test_later_changes_do_not_reach_a_survey(data):
    data = with_replicates(data, recorded_factors(data, "brr"))
    survey = sae.Survey(data, weights="weight", replicates="rep", replicate_type="brr")
    before, shown = by_education(survey), survey.data
    for frame in (data, shown):
        frame.loc[:, ["income", "weight", "rep1"]] = 1.0
    assert_frame_equal(by_education(survey), before)


def test_weights_follow_from_the_population_sizes(data):
    survey = sae.Survey(data, strata="stratum", fpc="stratum_size")
    groups = data.groupby("stratum")
    n, size = groups.size(), groups.stratum_size.first()
    total = sae.direct("income", survey, statistic="total").iloc[0]
    assert_allclose(total.direct, size @ groups.income.mean())
    assert_allclose(total.sampling_var, (size * (size - n) / n) @ groups.income.var())


def test_a_stratum_that_is_counted_in_full_is_not_lonely():
    data = {"s": [1, 2, 2, 2], "N": [1, 30, 30, 30], "y": [50, 1, 2, 6]}
    table = sae.direct("y", sae.Survey(data, strata="s", fpc="N"), "s")
    assert_allclose(table.sampling_var, [0, 7 / 3 * 0.9])


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: {"weight": d.weight.mask(d.index == 3, -1)}, {}, r"negative in 1 row \(3\)"),
        (lambda d: {"weight": d.weight.mask(d.index == 3)}, {}, "missing or negative"),
        (lambda d: {"psu": d.psu.mask(d.index == 3)}, {}, r"\(cluster\) is missing in 1 row"),
        (lambda d: {}, {"strata": "stratum_lonely"}, "lonely PSU.*lonely='adjust'"),
        (lambda d: {}, {"strata": "psu", "cluster": "stratum"}, "swapped"),
        (lambda d: {}, {"lonely": "remove"}, "'certainty'"),
        (lambda d: {}, {"cluster": ["psu", "id"]}, "first stage"),
        (lambda d: {}, {"strata": "strata"}, "Did you mean 'stratum'"),
        (lambda d: {"M": 5}, {"fpc": "M"}, "smaller than the sample in 10 strata"),
        (lambda d: {"M": 0.1}, {"fpc": "M"}, "For a sampling fraction"),
        (lambda d: {"M": 100 + (d.index == 0)}, {"fpc": "M"}, r"varies within 1 stratum \(1\)"),
        (lambda d: {"M": np.nan}, {"fpc": "M"}, r"\(fpc\) is missing"),
        (lambda d: {}, {"replicate_type": "brr"}, "replicates="),
    ],
)
def test_a_faulty_design_is_refused(data, change, options, message):
    with pytest.raises(sae.InputError, match=message):
        sae.Survey(data.assign(**change(data)), **DESIGN | options)


def test_a_large_correction_with_a_second_stage_gets_a_warning(data):
    data["M"] = 2 * data.groupby("stratum").psu.transform("nunique")
    with pytest.warns(sae.DataWarning, match="up to 50% of the clusters.*too small"):
        sae.Survey(data, **DESIGN, fpc="M")
    sae.Survey(data.assign(weight=2), **DESIGN, fpc="M")


def as_factors(data):
    return data.assign(**{name: data[name] / data.weight for name in data.filter(like="rep")})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (as_factors, {}, "look like factors"),
        (
            lambda d: as_factors(d).assign(weight=d.weight / d.weight.mean()),
            {},
            "look like factors",
        ),
        (lambda d: d.assign(weight=d.weight * 3), {}, "do not go with the weights"),
        (lambda d: d.drop(columns="rep37"), {}, "missing number 37"),
        (lambda d: d.assign(rep5=d.rep5.mask(d.index == 2)), {}, r"'rep5'.*missing.*1 row \(2\)"),
        (lambda d: d.assign(rep5=-d.rep5), {}, "'rep5'.*negative"),
        (lambda d: d.assign(rep0=d.weight), {}, "full weights"),
        (lambda d: d.assign(a1=d.weight, a2=d.weight), {"replicates": "a"}, "equal the weights"),
        (lambda d: d, {"replicates": "repwt"}, "no columns named 'repwt'"),
        (lambda d: d, {"replicates": ["rep1", "rep99"]}, "no column 'rep99'"),
        (lambda d: d, {"replicates": ["rep1", "weight"]}, "another role"),
        (lambda d: d, {"replicates": np.ones((907, 3))}, "list the columns"),
        (lambda d: d, {"replicate_type": None}, "needs replicate_type"),
        (lambda d: d, {"replicate_type": "fay"}, "go together"),
        (lambda d: d, {"replicate_type": "fay", "fay": 50}, "between 0 and 1"),
        (lambda d: d, {"replicate_type": "jkn", "strata": "stratum"}, "one stratum"),
        (lambda d: d, {"weights": None}, "needs weights="),
    ],
)
def test_faulty_replicates_are_refused(data, change, options, message):
    data = change(with_replicates(data, recorded_factors(data, "brr")))
    usual = {"weights": "weight", "replicates": "rep", "replicate_type": "brr"}
    with pytest.raises(sae.InputError, match=message):
        sae.Survey(data, **usual | options)


@pytest.mark.parametrize(
    ("real", "declared"), [("fay", "brr"), ("acs", "brr"), ("jk1", "bootstrap"), ("brr", "jk1")]
)
def test_replicates_of_another_type_get_a_warning(real, declared):
    data = households.survey(real).data
    with pytest.warns(sae.DataWarning, match="Check the type"):
        sae.Survey(data, weights="weight", replicates="rep", replicate_type=declared)


def test_the_prefix_leaves_out_the_full_weights():
    data = households.survey("acs").data
    data.columns = data.columns.str.replace("rep", "PWGTP").str.replace("weight", "PWGTP")
    survey = sae.Survey(data, weights="PWGTP", replicates="PWGTP", replicate_type="acs")
    assert_frame_equal(by_education(survey), by_education(households.survey("acs")))


def test_a_stratified_jackknife_finds_its_scales_without_strata(data):
    data = with_replicates(data, jackknife_factors(data, data.stratum))
    survey = sae.Survey(data, weights="weight", replicates="rep", replicate_type="jkn")
    expected = by_education(sae.Survey(data, **DESIGN), statistic="total")
    assert_allclose(by_education(survey, statistic="total").sampling_var, expected.sampling_var)


def test_the_paired_jackknife(data):
    data["pair"], second = np.divmod(data.psu.rank(method="dense").astype(int) - 1, 2)
    factors = np.where(
        data.pair.to_numpy()[:, None] == np.arange(56), 2 * second.to_numpy()[:, None], 1
    )
    design = {"weights": "weight", "strata": "pair"}
    paired = sae.Survey(
        with_replicates(data, factors), **design, replicates="rep", replicate_type="jkn"
    )
    expected = by_education(sae.Survey(data, **design, cluster="psu"), statistic="total")
    assert_allclose(by_education(paired, statistic="total").sampling_var, expected.sampling_var)


@pytest.mark.parametrize("design", ["strata_clusters", "brr", "fay", "jk1", "bootstrap", "acs"])
def test_a_mean_inside_one_psu_has_no_variance(design):
    survey = households.survey(design)
    if design in households.REPLICATES:
        rounded = survey.data.assign(**(10 * survey.data.filter(regex="^rep|weight")).round())
        options = {"replicate_type": design, "fay": 0.3 if design == "fay" else None}
        survey = sae.Survey(rounded, weights="weight", replicates="rep", **options)
    with pytest.warns(sae.DataWarning, match="needs two PSUs, so it is missing for 112 areas"):
        assert sae.direct("income", survey, "psu").sampling_var.isna().all()


def test_a_bad_mask_is_refused(data):
    survey = sae.Survey(data, **DESIGN)
    for mask, message in [
        ("age > 50", "each of the 907 rows"),
        (data.age, "only true and false"),
        ((data.age > 50).astype("boolean").mask(data.index == 0), "fillna"),
        (pd.Series(True, data.index + 5), "index of mask"),
        (data.age > 500, "no row"),
    ]:
        with pytest.raises(sae.InputError, match=message):
            survey.subset(mask)


def test_models_that_cannot_use_a_design_refuse_it(data):
    survey, formula = sae.Survey(data, **DESIGN), "urban ~ age + (1 | area)"
    for call in (
        lambda: sae.fh("income ~ age", survey, "weight"),
        lambda: sae.rfh("income ~ age", survey, "weight"),
        lambda: sae.rbhf(formula, survey),
        lambda: sae.multilevel(formula, survey, data),
        lambda: sae.logit_unit(formula, survey),
        lambda: sae.logit_area("urban ~ age", survey, "size"),
    ):
        with pytest.raises(sae.InputError, match=r"is a Survey.*bhf.*direct\(\)"):
            call()
    with pytest.raises(sae.InputError, match="its own weights"):
        sae.direct("income", survey, "area", weights="weight")
