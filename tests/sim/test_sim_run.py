import shutil
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import saereg as sae
from saereg import sim

KNOWN = sim.areas(4).generate(e=sim.normal(0.5, 2)).response(truth="10.0", y="truth + e")
KNOWN = KNOWN.compute_aggregate(y_mse="9.0", y_lower="y - 2", y_upper="y + 2")
FITTED = (
    sim.areas(15)
    .generate(u=sim.normal(), e=sim.normal())
    .response(truth="5 + u", y="truth + e", v="1.0")
)
FITTED = FITTED.compute_aggregate(
    sim.fit(sae.rfh, "y ~ 1", sampling_var="v", mse={"type": "boot", "B": 3})
)


@pytest.mark.slow
def test_measures_and_their_monte_carlo_errors():
    results = KNOWN.generate(
        lambda f: pd.concat([f.assign(copy=i) for i in range(50)]), e=sim.normal(0.5, 2)
    )
    table = results.run(100, rng=0).measures(by="copy")
    # 4 areas x 100 repetitions per row; the 50 rows are independent repeats of the whole study.
    expected = {
        "bias": 0.5,
        "relative_bias": 0.05,
        "mse": 4.25,
        "rrmse": 4.25**0.5 / 10,
        "coverage": 0.6677,
    }
    expected |= {"mse_bias": 9 / 4.25 - 1, "rmse_bias": 3 / 4.25**0.5 - 1}
    for name, value in expected.items():
        error = table[f"{name}_se"].mean()
        assert table[name].mean() == pytest.approx(value, abs=3 * error / 50**0.5), name
        assert table[name].std() == pytest.approx(error, rel=0.3), name


def test_plots():
    results = KNOWN.run(10, rng=0)
    dots = results.plot("mse").axes[0].lines[1].get_xdata()
    assert_allclose(dots, results.measures().mse)
    assert [
        ax.get_title("left") for ax in sim.plot({"a": results, "b": results}, "coverage").axes
    ] == ["a", "b"]


def test_plots_take_axes_and_a_title():
    results, page = KNOWN.run(10, rng=0), Figure()
    left, right = page.subplots(1, 2)
    assert results.plot("mse", ax=left, title="Errors") is page
    assert left.get_title("left") == "Errors"
    assert_allclose(left.lines[1].get_xdata(), results.measures().mse)
    assert sim.plot({"a": results, "b": results}, title="Both").get_suptitle() == "Both"
    with pytest.raises(sae.InputError, match="each scenario: 2, not 1"):
        sim.plot({"a": results, "b": results}, ax=right)


def test_repetitions_depend_on_the_seed_and_their_number_alone():
    many = FITTED.run(12, rng=1)
    assert_frame_equal(FITTED.run(12, rng=1, n_jobs=2).data, many.data, check_exact=True)
    assert_frame_equal(FITTED.run(5, rng=1).data, many.data.head(75), check_exact=True)
    assert many.data.u.is_unique
    assert set(many.warnings.category) == {"BoundaryWarning"}


def test_failed_repetitions_are_recorded():
    def fragile(frame):
        return frame if frame.e[0] > 0 else 1 / 0

    with pytest.warns(sae.ConvergenceWarning, match="of 30 repetitions failed.*ZeroDivisionError"):
        results = KNOWN.compute_sample(fragile).run(30, rng=0)
    first = KNOWN.run(30, rng=0).data.query("area == 1")
    assert results.failures.repetition.tolist() == first.repetition[first.e <= 0].tolist()
    assert results.measures().repetitions.tolist() == [(first.e > 0).sum()] * 4


def test_an_interrupted_run_resumes(tmp_path):
    calls = []

    def count(frame):
        calls.append(1)
        if len(calls) == 8:
            raise KeyboardInterrupt
        return frame

    pipeline = KNOWN.compute_sample(count)
    with pytest.raises(KeyboardInterrupt):
        pipeline.run(10, rng=5, folder=tmp_path)
    assert sim.load(tmp_path).data.repetition.max() == 7
    assert_frame_equal(
        pipeline.run(10, folder=tmp_path).data, KNOWN.run(10, rng=5).data, check_exact=True
    )
    assert len(calls) == 8 + 1 + 3
    with pytest.raises(sae.InputError, match="another rng"):
        pipeline.run(10, rng=6, folder=tmp_path)
    with pytest.raises(sae.InputError, match="does not reproduce"):
        pipeline.response(y="2 * y").run(10, folder=tmp_path)


def test_every_kind_of_column_survives_the_folder(tmp_path):
    frame = pd.DataFrame(
        {
            "float": [0.1 + 0.2, np.nan, -np.inf],
            "text": ["007", None, "ü"],
            "flag": [True, False, True],
            "count": pd.array([2**62, None, 0], dtype="Int64"),
            "level": pd.Categorical(["b", None, "a"], ["b", "a", "c"], ordered=True),
            "date": pd.to_datetime(["2020-01-31", None, "2021-01-01"]),
            "period": pd.period_range("2020Q1", periods=3, freq="Q"),
        }
    )
    results = sim.population(frame).run(2, folder=tmp_path)
    assert_frame_equal(sim.load(tmp_path).data, results.data, check_exact=True)


def test_a_folder_in_format_version_1_opens(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "stored_run", tmp_path / "run")
    results = sim.load(folder)
    assert results.data.to_dict("list") == {
        "repetition": [1, 1],
        "area": ["01", "02"],
        "y": [1.5, -2.0],
    }
    assert results.failures.to_numpy().tolist() == [[2, "ValueError: no"]]
    assert results.warnings.category.tolist() == ["BoundaryWarning"]
    (folder / "run.json").write_text('{"format": "saereg.sim", "version": 2}')
    with pytest.raises(sae.InputError, match="this version"):
        sim.load(folder)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_numbers(areas, units, units_means):
    robust = sae.rfh("y ~ x1 + x2", areas, "var")
    penalised = sae.bhf(
        "y ~ x1 + z + (1 | area)", units, pop_means=units_means, penalty=sae.Lasso(2)
    )
    jobs = [
        lambda n_jobs: FITTED.run(8, rng=0, n_jobs=n_jobs).data,
        lambda n_jobs: robust.mse("boot", B=20, rng=0, n_jobs=n_jobs),
        lambda n_jobs: penalised.mse("jackknife", n_jobs=n_jobs),
    ]
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster) as client, joblib.parallel_config(backend="dask"):
        for job in jobs:
            before = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
            assert_frame_equal(job(-1), job(1), check_exact=True)
            assert (
                sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
                > before
            )


def fitting_pipeline(**options):
    """The setup of tests/stored_fits, whose two repetitions release 0.1 wrote with rng=4."""
    return (
        sim.areas(12)
        .generate(x=sim.normal(), u=sim.normal(), e=sim.normal(), var=1.0, n=30)
        .response(
            y="x + u + e", k=lambda frame, rng: rng.binomial(30, 0.3 + 0.1 * np.tanh(frame.u))
        )
        .compute_aggregate(
            sim.fit(sae.fh, "y ~ x", sampling_var="var", **options),
            sim.fit(sae.rfh, "y ~ x", sampling_var="var", **options),
            sim.fit(sae.logit_area, "k ~ x", trials="n", **options),
        )
    )


@pytest.mark.slow
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_run_of_the_first_release_goes_on_with_its_own_intervals(tmp_path, n_jobs):
    folder = shutil.copytree(Path(__file__).parents[1] / "stored_fits", tmp_path / "run")
    stored = sim.load(folder).data
    with pytest.warns(sae.DataWarning, match="begun by saereg 0.1"):
        resumed = fitting_pipeline().run(4, folder=folder, n_jobs=n_jobs).data
    assert_frame_equal(resumed.head(24), stored)
    assert_frame_equal(resumed, fitting_pipeline(mse={"B": 100}).run(4, rng=4).data, rtol=1e-6)
    assert not np.allclose(resumed.rfh_upper, fitting_pipeline().run(4, rng=4).data.rfh_upper)
