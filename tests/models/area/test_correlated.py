"""The spatial, temporal and spatio-temporal estimators."""

import numpy as np
import pandas as pd
import pytest
from dense import area_model
from numpy.testing import assert_allclose
from support import assert_matches_record, outside, row_standardised

import saereg as sae
from saereg.models.area import probing, second_order

KINDS = ["sar", "ar", "sar_ar"]


@pytest.fixture
def fitter(areas, areas_neighbours, panel, panel_neighbours):
    """Fit one kind of model to the reference data, or to a damaged copy; also give it densely."""

    def fit(model, kind, awkward=False, **options):
        data, edges = (areas, areas_neighbours) if kind == "sar" else (panel, panel_neighbours)
        labels = pd.Index(data.area.unique())
        if awkward and kind == "sar":
            # A smooth surface keeps rho_space inside its range once rows are gone.
            smoother = np.linalg.inv(np.eye(60) - 0.8 * row_standardised(edges, labels))
            data = data.assign(y=data.y + smoother @ np.random.default_rng(0).normal(0, 3, 60))
        if awkward:
            data = data.sample(frac=0.85, random_state=1)
            data = data if kind == "sar" else data[data.year != 2013]
            data = data.assign(y=data.y.mask((data.area == "A007") | (data.index % 11 == 0)))
        structure = {"area": labels.get_indexer(data.area)}
        if "sar" in kind:
            structure["w"] = row_standardised(edges, labels)
        if kind == "sar":
            options |= {"correlation": sae.cor_sar1(edges)}
        else:
            structure["period"] = data.year.to_numpy()
            correlation = sae.cor_ar1() if kind == "ar" else sae.cor_sar1_ar1(edges)
            options |= {"correlation": correlation, "time": "year"}
        covariates = ["x1", "x2"] if kind == "sar" else ["x"]
        fitted = model(f"y ~ {' + '.join(covariates)}", data, "var", area="area", **options)
        return fitted, area_model(data, covariates, **structure)

    return fit


def all_effects(fit):
    """u for the dense model: every area of W, then each row's time effect."""
    by_area = fit._record.model.effects[0]
    if isinstance(fit.random_effects, pd.Series):
        return by_area
    return np.concatenate([by_area, fit.random_effects["time_effect"]])


@pytest.mark.parametrize(
    ("kind", "method"),
    [("sar", "reml"), ("sar", "ml"), ("ar", "reml"), ("ar", "ml"), ("sar_ar", "reml")],
)
def test_fh_agrees_with_r(fitter, recorded, kind, method):
    fit, _ = fitter(sae.fh, kind, method=method)
    assert_matches_record(fit, recorded(f"fh_{kind}_{method}"), 1e-4 if kind == "ar" else 1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_rfh_agrees_with_saerobust(fitter, recorded, kind):
    assert_matches_record(fitter(sae.rfh, kind)[0], recorded(f"rfh_{kind}"), 1e-5)


def test_grapes():
    grapes = outside("grapes").assign(row=np.arange(1, 275))
    correlation = sae.cor_sar1(outside("grapes_neighbours"))
    fit = sae.rfh("grapehect ~ area + workdays", grapes, "var", area="row", correlation=correlation)
    assert_allclose(fit.params, [-3.931006, -0.0117552, 0.5163282], rtol=1e-5)
    assert_allclose(fit.variance, [65.51708, 0.5456033], rtol=1e-5)
    expected = outside("grapes_expected")[["sar_reblup", "sar_pseudo"]]
    assert_allclose(fit.mse()[["reblup", "pseudo"]], expected, rtol=1e-5)


def test_spacetime():
    data = outside("spacetime")
    data["rank"] = data.Area.rank(method="dense")
    correlation = sae.cor_sar1_ar1(outside("spacetime_neighbours"))
    fit = sae.fh("Y ~ X1 + X2", data, "Var", area="rank", time="Time", correlation=correlation)
    assert_allclose(fit.params, [1.775803, -2.001735, -1.285523], rtol=1e-5)
    assert_allclose(fit.variance, [4.79587e-4, 0.646074, 4.96112e-4, 0.204703], rtol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("k", [0.9, 2.0])
def test_rfh_on_gaps_and_unsampled_areas_satisfies_the_dense_equations(fitter, kind, k):
    fit, model = fitter(sae.rfh, kind, awkward=True, k=k)
    solution = (fit.params.to_numpy(), dict(fit.variance), all_effects(fit), k)
    assert_allclose(list(model.robust_equations(*solution[:2], k).values()), 0, atol=1e-6)
    assert_allclose(model.effect_equations(*solution), 0, atol=1e-8)
    weights, mse = model.pseudolinear(*solution)
    assert_allclose(fit.weights(), weights, atol=1e-9)
    assert_allclose(fit.estimates().estimate, weights @ model.y[model.seen], rtol=1e-9)
    assert_allclose(fit.mse().pseudo, mse, rtol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["reml", "ml"])
def test_fh_on_gaps_and_unsampled_areas_matches_the_dense_model(fitter, kind, method):
    fit, model = fitter(sae.fh, kind, awkward=True, method=method)
    theta, restricted = dict(fit.variance), method == "reml"

    def height(values):
        return model.log_likelihood(values, restricted)

    assert_allclose(fit.llf, height(theta), rtol=1e-10)
    assert_allclose([model.slope(height, theta, name) for name in theta], 0, atol=1e-6)
    assert_allclose(fit.cov_params(), model.gls(theta)[1], rtol=1e-8)
    assert_allclose(fit.estimates().estimate, model.eblup(theta), rtol=1e-10)
    assert_allclose(fit.estimates().mse, model.second_order_mse(theta, restricted), rtol=1e-6)


def test_the_spatial_mse_is_the_same_in_chunks(fitter, monkeypatch):
    at_once = fitter(sae.fh, "sar", awkward=True, method="ml")[0].mse()
    monkeypatch.setattr(second_order, "MOST_AREAS_AT_ONCE", 0)
    monkeypatch.setattr(probing, "_CHUNK_ENTRIES", 1)
    assert_allclose(fitter(sae.fh, "sar", awkward=True, method="ml")[0].mse(), at_once, rtol=1e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_adjusted_likelihood(fitter, kind):
    fit, model = fitter(sae.fh, kind, method="adjusted_ml")

    def height(theta):
        return model.log_likelihood(theta, False) + np.log(theta["sigma2_u"])

    theta = dict(fit.variance)
    assert_allclose([model.slope(height, theta, name) for name in theta], 0, atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_infinite_k_is_maximum_likelihood(fitter, kind):
    robust, classical = fitter(sae.rfh, kind, k=np.inf)[0], fitter(sae.fh, kind, method="ml")[0]
    for member in ("params", "bse", "variance", "fittedvalues"):
        assert_allclose(getattr(robust, member), getattr(classical, member), rtol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_draws_have_the_model_covariance(fitter, kind):
    fit, model = fitter(sae.fh, kind)
    rng = np.random.default_rng(0)
    draws = np.array([fit._record.model.simulate(rng)[0] for _ in range(4000)])
    white = np.linalg.solve(np.linalg.cholesky(model.v(dict(fit.variance))), draws.T)
    # Each entry has a Monte Carlo error of 0.016, or 0.022 on the diagonal.
    assert_allclose(np.cov(white), np.eye(len(white)), atol=0.09)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_bootstrap_is_near_the_analytic_mse(fitter, kind):
    frame = fitter(sae.fh, kind, awkward=True)[0].mse(["analytic", "boot"], B=150, rng=0)
    assert (frame.boot / frame.analytic).mean() == pytest.approx(1, abs=0.08)


@pytest.mark.parametrize("model", [sae.fh, sae.rfh])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("scale", [1e-7, -1e9])
@pytest.mark.slow
def test_row_order_and_units_do_not_matter(fitter, model, kind, scale):
    fit, _ = fitter(model, kind)
    data = fit._record.call.arguments["data"]
    other = data.assign(y=scale * (data.y + 1e4), var=scale**2 * data["var"])
    after = fit.update(data=other.sample(frac=1, random_state=0)).estimates().sort_index()
    assert_allclose(after.estimate / scale - 1e4, fit.estimates().estimate, rtol=1e-7)
    assert_allclose(after.mse / scale**2, fit.estimates().mse, rtol=1e-6)


@pytest.mark.parametrize("model", [sae.fh, sae.rfh])
@pytest.mark.parametrize("kind", KINDS)
def test_no_variation_gives_zero_variances_and_no_correlation(fitter, model, kind):
    fit, dense = fitter(model, kind)
    data = fit._record.call.arguments["data"].assign(y=dense.x @ np.arange(1, dense.x.shape[1] + 1))
    with pytest.warns(sae.BoundaryWarning) as caught:
        flat = fit.update(data=data.assign(y=data.y + 0.01 * np.sin(np.arange(len(data)) ** 2)))
    assert "is not estimated" in str(caught[-1].message)
    assert flat.converged
    assert (flat.variance.filter(like="sigma2") == 0).all()
    assert flat.variance.filter(like="rho").isna().all()
    assert_allclose(flat.params, np.arange(1, dense.x.shape[1] + 1), atol=0.01)
    assert (flat.estimates().mse > 0).all()


@pytest.mark.parametrize("model", [sae.fh, sae.rfh])
@pytest.mark.parametrize("kind", KINDS)
def test_a_zero_sampling_variance_keeps_the_direct_estimate(fitter, model, kind):
    fit, _ = fitter(model, kind)
    data = fit._record.call.arguments["data"].copy()
    data.loc[[2, 30], "var"] = 0
    with pytest.warns(sae.DataWarning, match="zero"):
        table = fit.update(data=data).estimates()
    assert table.iloc[[2, 30]][["estimate", "mse"]].to_numpy().tolist() == [
        [data.y[2], 0],
        [data.y[30], 0],
    ]
    nearly = fit.update(data=data.assign(var=data["var"].clip(1e-6))).estimates()
    assert_allclose(table.estimate, nearly.estimate, rtol=1e-5)


@pytest.mark.parametrize("model", [sae.fh, sae.rfh])
def test_a_spatial_correlation_stops_at_the_edge_if_its_equation_points_past_it(
    areas, areas_neighbours, model
):
    labels, data = pd.Index(areas.area), areas.sample(frac=0.85, random_state=1)
    data = data[(data.area != "A007") & (data.index % 11 > 0)]
    options = {"method": "ml"} if model is sae.fh else {}
    with pytest.warns(sae.BoundaryWarning, match="rho_space is at the edge"):
        fit = model(
            "y ~ x1 + x2",
            data,
            "var",
            area="area",
            correlation=sae.cor_sar1(areas_neighbours),
            **options,
        )
    w = row_standardised(areas_neighbours, labels)
    dense = area_model(data, area=labels.get_indexer(data.area), w=w)
    values = dense.robust_equations(fit.params, dict(fit.variance), np.inf if options else 1.345)
    assert fit.variance["rho_space"] == -0.999
    assert values.pop("rho_space") < 0
    assert_allclose(list(values.values()), 0, atol=1e-6)


def test_a_correlation_at_the_edge_is_reported(panel):
    rng = np.random.default_rng(0)
    swing = rng.normal(0, 10, 24).repeat(6) * (-1.0) ** panel.year
    data = panel.assign(y=panel.x + swing + rng.normal(0, 3, 24).repeat(6))
    with pytest.warns(sae.BoundaryWarning, match="rho_time is at the edge"):
        fit = sae.fh("y ~ x", data, "var", area="area", time="year", correlation=sae.cor_ar1())
    assert fit.converged
    assert fit.variance["rho_time"] == -0.999


@pytest.mark.parametrize("kind", ["ar", "sar_ar"])
def test_new_periods_are_forecast_as_unsampled_rows_are_estimated(fitter, panel, kind):
    fit, _ = fitter(sae.fh, kind)
    future = panel[panel.year == 2016].assign(year=2018, y=np.nan)
    together = fit.update(data=pd.concat([panel, future])).predict()["eblup"]
    forecast = fit.predict(newdata=pd.concat([panel, future]))["eblup"]
    assert_allclose(forecast, together, rtol=1e-8)
    assert forecast.index.equals(together.index)


def test_paths_plot(fitter):
    fit, _ = fitter(sae.rfh, "sar_ar", awkward=True)
    figure = fit.plot("paths", areas=["A007", "a002"])
    assert [ax.get_title("left") for ax in figure.axes] == ["A007", "A002"]
    drawn = figure.axes[1].lines[0].get_ydata()
    assert_allclose(drawn, fit.estimates().loc["A002"].sort_index().estimate)
    with pytest.raises(sae.InputError, match="'nowhere'"):
        fit.plot("paths", areas="nowhere")
