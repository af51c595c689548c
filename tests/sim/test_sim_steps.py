import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import saereg as sae
from saereg import sim

NESTED = (
    sim.units(12, 30)
    .generate(x=sim.normal(), u=sim.normal(by="area"), e=sim.normal())
    .response(y="x + 2 * u + e")
    .compute_population(truth=sim.area_mean("y"))
)


def draws(pipeline, column, count):
    return np.array([pipeline.draw(seed)[column] for seed in range(count)])


def test_stages_run_in_their_own_order_and_pipelines_never_change():
    def mark(name):
        return lambda frame: frame.assign(log=frame.get("log", "") + name)

    base = sim.areas(2)
    pipeline = base.compute_aggregate(mark("g")).aggregate(mark("f")).compute_sample(mark("e"))
    pipeline = pipeline.sample(mark("d")).compute_population(mark("c")).response(mark("b"))
    pipeline = pipeline.generate(mark("a")).generate(mark("A"))
    assert pipeline.draw().log[0] == "aAbcdefg"
    assert pipeline.draw(until="sample").log[0] == "aAbcd"
    assert list(base.draw()) == ["area"]


def test_a_step_that_writes_into_its_frame_harms_nothing():
    def spoil(frame):
        frame.loc[0, "v"] += 1
        return frame

    data = pd.DataFrame({"v": [0]})
    assert sim.population(data).generate(spoil).run(3).data.v.tolist() == [1, 1, 1]
    assert data.v[0] == 0


def test_display_shows_one_draw():
    assert repr(NESTED).startswith("One draw: 360 rows, 7 columns")
    assert "<table" in NESTED._repr_html_()


def test_freeze_and_added_steps_leave_other_draws_alone():
    frozen = sim.areas(5).generate(x=sim.normal()).freeze(0).generate(u=sim.normal())
    assert frozen.draw(1).x.equals(frozen.draw(2).x)
    assert not frozen.draw(1).u.equals(frozen.draw(2).u)
    assert (frozen.draw(0).u != frozen.draw(0).x).all()
    sampled = NESTED.sample(sim.sample_number(9))
    assert_frame_equal(sampled.generate(z=sim.normal()).draw(1).drop(columns="z"), sampled.draw(1))


def test_generators_have_their_distributions():
    frame = (
        sim.units(2, 4000)
        .generate(
            a=sim.normal([0, 10], 0, by="area"),
            b=sim.normal("a", 2),
            c=sim.draw(stats.expon(scale=3)),
            d=sim.draw(lambda rng, size: rng.uniform(size=size), by="area"),
        )
        .draw(0)
    )
    assert stats.kstest(frame.b - frame.a, stats.norm(0, 2).cdf).pvalue > 0.01
    assert stats.kstest(frame.c, stats.expon(scale=3).cdf).pvalue > 0.01
    assert frame.groupby("area").d.nunique().tolist() == [1, 1]


@pytest.mark.slow
def test_correlated_generators_have_their_covariances():
    w = np.array([[0, 1, 0], [0.5, 0, 0.5], [0, 1, 0]])
    root = np.linalg.inv(np.eye(3) - 0.6 * w)
    spatial = sim.areas(3).generate(u=sim.sar1({3: [2], 2: [1, 3], 1: [2]}, 0.6, 2))
    assert_allclose(np.cov(draws(spatial, "u", 1500).T), 4 * root @ root.T, rtol=0.12)
    gappy = sim.panel(20_000, 4).generate(lambda f: f[f.time != 3], v=sim.ar1(-0.7, 2))
    lags = np.abs(np.subtract.outer([1, 2, 4], [1, 2, 4]))
    assert_allclose(
        np.cov(gappy.draw(0).v.to_numpy().reshape(-1, 3).T), 4 * (-0.7) ** lags / 0.51, atol=0.25
    )


def test_contamination_and_measurement_error():
    frame = NESTED.generate(
        sim.contaminate("u", 50, number=2, by="area", flag="far"),
        sim.contaminate("e", sim.normal(-50), share=0.5, within="far"),
        sim.contaminate("x", 7, labels=[3], by="area"),
        sim.measurement_error("x", 3),
    ).draw(0)
    assert frame.area[frame.u == 50].nunique() == 2
    assert frame.far.sum() == 60
    assert 15 < (frame.e < -40).sum() == (frame.e[frame.far] < -40).sum() < 45
    assert (frame.x == 7).equals(frame.area == 3)
    assert (frame.x_noisy - frame.x).var() == pytest.approx(frame.x_noisy_var[0], rel=0.25)


@pytest.mark.parametrize(
    ("steps", "size"),
    [
        ([sim.sample_number(7)], 7),
        ([sim.sample_number({1: 1, 2: 3, 3: 6}, by="area")], 10),
        ([sim.sample_fraction(0.5, by="area", prob="size")], 9),
        ([sim.sample_clusters(2, "area", prob="area")], 12),
        ([sim.sample_clusters(2, "area"), sim.sample_number(3, by="area")], 6),
    ],
)
@pytest.mark.slow
def test_weights_are_inverse_inclusion_probabilities(steps, size):
    pipeline = sim.units(3, 6).generate(size="unit ** 2 + 5").sample(*steps)
    data = pipeline.run(500, rng=0).data
    assert (data.groupby("repetition").size() == size).all()
    units = data.groupby(["area", "unit"]).weight.agg(["first", "size"])
    assert len(units) == 18
    assert_allclose(units["size"] / 500, 1 / units["first"], atol=0.07)


def test_area_means_agree_with_direct_and_keep_unsampled_areas():
    pipeline = NESTED.sample(sim.sample_number([0] + [5] * 11, by="area")).aggregate(
        sim.area_means(known="x")
    )
    everyone, sample, result = (
        pipeline.draw(0, until) for until in ("compute_population", "sample", None)
    )
    expected = sae.direct(
        "y", sample, "area", weights="weight", pop_size=everyone.groupby("area").size()
    )
    assert_allclose(result[["y", "y_var", "n"]][1:], expected[["direct", "sampling_var", "n"]])
    assert_allclose(result[["truth", "x"]], everyone.groupby("area")[["y", "x"]].mean())
    assert result.n[0] == 0
    assert np.isnan(result.y[0])


def test_the_fit_step_gives_what_the_models_give():
    pipeline = (
        NESTED.response(poor="y < 0")
        .sample(sim.sample_number([0] + [8] * 11, by="area"))
        .aggregate(sim.area_means(known="x"))
        .compute_aggregate(
            sim.fit(sae.rfh, "y ~ x", sampling_var="y_var", name={"R": "reblup", "BC": "reblupbc"}),
            sim.fit(
                sae.bhf,
                "y ~ x + (1 | area)",
                mse={"level": 0.5},
                extract=lambda fit: dict(fit.variance),
            ),
            sim.fit(sae.logit_unit, "poor ~ x + (1 | area)", mse=False),
        )
    )
    everyone, sample, result = (
        pipeline.draw(0, until) for until in ("compute_population", "sample", None)
    )
    assert_allclose(
        result[["BC", "BC_mse"]],
        sae.rfh("y ~ x", result, "y_var").mse("integrated")[["reblupbc", "integratedbc"]],
    )
    unit = sae.bhf("y ~ x + (1 | area)", sample, census=everyone)
    assert_allclose(result[["bhf", "bhf_upper"]], unit.estimates(0.5)[["estimate", "upper"]])
    assert_allclose(result.sigma2_e, unit.variance["sigma2_e"])
    assert_allclose(
        result.logit_unit,
        sae.logit_unit("poor ~ x + (1 | area)", sample, census=everyone).predict().ebp,
    )


def test_the_fit_step_takes_one_indicator_of_ebp():
    formula, options = "income ~ x + (1 | area)", {"line": 1.0, "indicators": "head_count"}
    sampled = (
        NESTED.response(income=lambda frame: np.exp(frame.y / 4))
        .sample(sim.sample_number(8, by="area"))
        .aggregate(sim.area_means(known="x"))
    )
    pipeline = sampled.compute_aggregate(sim.fit(sae.ebp, formula, mse={"B": 5}, **options))
    everyone, sample, result = (
        pipeline.draw(0, until) for until in ("compute_population", "sample", None)
    )
    assert_allclose(result.ebp, sae.ebp(formula, sample, everyone, **options).predict().ebp)
    assert (result.ebp_mse > 0).all()
    with pytest.raises(sae.InputError, match="needs a single indicator"):
        sampled.compute_aggregate(sim.fit(sae.ebp, formula, line=1.0)).draw(0)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: NESTED.generate(sim.normal()), r"generate\(name=...\)"),
        (lambda: NESTED.generate("x"), "must be a function"),
        (lambda: NESTED.generate(z=sim.normal(by="aera")), "Did you mean 'area'"),
        (lambda: NESTED.generate(z=sim.normal([1, 2], by="area")), "each of the 12 groups"),
        (lambda: NESTED.sample(sim.sample_number(31, by="area")), "31 from a stratum of 30"),
        (lambda: sim.population({"weight": [70.0]}), "Rename it"),
        (lambda: NESTED.response(z="2 * xx"), "'xx' is not defined"),
        (lambda: NESTED.sample(sim.sample_number("unit", by="area")), "constant within"),
        (lambda: NESTED.response(y=np.nan), "'y'.*is missing"),
        (lambda: sim.ar1(1), "between -1 and 1"),
        (lambda: sim.contaminate("e", 1), "exactly one of"),
        (lambda: sim.fit(sae.fh, "y ~ x", sampling_variance="v"), "Did you mean 'sampling_var'"),
    ],
)
def test_bad_steps(build, message):
    with pytest.raises(sae.InputError, match=message):
        build().draw()


def test_a_pipeline_keeps_its_own_values_and_reads_a_named_index():
    values = np.zeros(2)
    pipeline = sim.population(
        pd.DataFrame({"area": ["a", "b"], "y": 1.0}).set_index("area")
    ).generate(v=values)
    values[:] = 9
    assert pipeline.aggregate(sim.area_means()).draw()[["area", "v"]].to_numpy().tolist() == [
        ["a", 0],
        ["b", 0],
    ]
