import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import saereg as sae


@pytest.fixture
def several(units):
    """Without the area that has a single unit."""
    return units[units.groupby("area").y.transform("size") > 1].sample(frac=1, random_state=0)


def test_weighted_means_agree_with_the_survey_package(units, recorded):
    with pytest.warns(sae.DataWarning, match="missing for 1 area"):
        frame = sae.direct("y", units, "area", weights="weight")
    record = recorded("direct_weighted")
    assert list(frame) == ["direct", "sampling_var", "n", "cv"]
    assert list(frame.dropna().index) == record["area"]
    assert_allclose(frame.dropna().direct, record["direct"], rtol=1e-8)
    assert_allclose(frame.dropna().sampling_var, record["sampling_var"], rtol=1e-8)


def test_unweighted_means_and_totals_with_sizes(several, units_means):
    sizes, groups = units_means.set_index("area").N, several.groupby("area").y
    big_n = sizes[groups.size().index]
    variance = groups.var() / groups.size() * (1 - groups.size() / big_n)
    for given in (sizes, sizes.to_dict(), units_means[["area", "N"]], "N"):
        data = several.join(sizes, on="area")
        assert_allclose(sae.direct("y", data, "area", pop_size=given).sampling_var, variance)
    totals = sae.direct("y", several, "area", pop_size=sizes, statistic="total")
    assert_allclose(totals.direct, big_n * groups.mean())
    assert_allclose(totals.sampling_var, big_n**2 * variance)


def test_horvitz_thompson_totals(several):
    frame = sae.direct("y", several, "area", weights="weight", statistic="total")
    expanded = (several.y * several.weight).groupby(several.area)
    assert_allclose(frame.direct, expanded.sum())
    assert_allclose(frame.sampling_var, expanded.var() * expanded.size())


def test_medians(several):
    frame, groups = sae.direct("y", several, "area", statistic="median"), several.groupby("area").y
    assert_allclose(frame.direct, groups.median())
    mad = groups.apply(stats.median_abs_deviation, scale="normal")
    assert_allclose(frame.sampling_var, mad**2 / groups.size())
    several["copies"] = several.weight.round().astype(int)
    weighted = sae.direct("y", several, "area", weights="copies", statistic="median")
    repeated = several.loc[several.index.repeat(several.copies)]
    assert_allclose(weighted.direct, repeated.groupby("area").y.median())


def test_pooled_variances_go_straight_into_fh(units, units_means):
    frame = sae.direct("y", units, "area", variance="pooled")
    within = ((units.y - units.groupby("area").y.transform("mean")) ** 2).sum() / (len(units) - 30)
    assert_allclose(frame.sampling_var, within / frame.n)
    table = sae.fh(
        "direct ~ x1 + z", units_means.join(frame, on="area"), "sampling_var", area="area"
    )
    assert table.estimates().sampled.sum() == 30
    assert sae.fh("direct ~ 1", frame, "sampling_var", area="area").nobs == 30


def test_bad_input(several):
    for options, message in [
        ({"statistic": "total"}, "weights= or pop_size="),
        ({"statistic": "mode"}, "'median'"),
        ({"weights": "z"}, "zero or negative"),
        ({"pop_size": "x1"}, "varies within"),
        ({"pop_size": {"A001": 100}}, "lacks 'A002'"),
        ({"pop_size": dict.fromkeys(several.area, 2)}, "smaller than the sample"),
    ]:
        with pytest.raises(sae.InputError, match=message):
            sae.direct("y", several, "area", **options)
    with pytest.warns(sae.DataWarning, match="left out"):
        frame = sae.direct("y", several.assign(y=several.y.mask(several.index == 0)), "area")
    assert np.isfinite(frame.direct).all()
