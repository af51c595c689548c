"""`fh` and `rfh` with the sizes of samples and populations."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from support import row_standardised

import saereg as sae

SIZES = {"sample_size": "n", "pop_size": "N"}
pytestmark = pytest.mark.filterwarnings(
    "error::saereg.DataWarning", "ignore::saereg.BoundaryWarning"
)


def drawn(seed, n_areas=60, labels=None):
    """Skewed units whose spread grows with the level; small populations, three of them unsampled."""
    rng = np.random.default_rng(seed)
    x, sizes = rng.uniform(1, 4, n_areas), rng.choice([3, 8, 20, 200], n_areas)
    levels = 10 * x * np.exp(rng.normal(0, 0.15, n_areas))
    rows = []
    for at, (level, size) in enumerate(zip(levels, sizes, strict=True)):
        units = rng.gamma(4, level / 4, size)
        own = units[: rng.integers(1, min(size, 12) + 1) * (at >= 3)]
        mean = own.mean() if len(own) else np.nan
        variance = own.var(ddof=1) / len(own) if len(own) > 1 else np.nan
        rows.append((mean, variance, len(own), size, units.mean()))
    data = pd.DataFrame(rows, columns=["y", "v", "n", "N", "truth"])
    return data.assign(x=x, area=range(n_areas) if labels is None else labels)


def dense(data, fit, effects):
    """The best predictor of the finite populations' means and its errors, from their definition."""
    function = fit._record.description.variance_function
    cells, seen = fit._record.model.cells, (data.n > 0).to_numpy()
    per_unit = cells.typical * cells.spreads**2
    assert_allclose(per_unit[seen & (data.n > 1)], function(function.levels))
    spreads = np.sqrt(per_unit / np.median(per_unit[seen]))
    g = np.outer(spreads, spreads) * effects + np.diag(per_unit / data.N)
    d = ((1 - data.n / data.N) * per_unit / data.n)[seen]
    x, inverse = sm.add_constant(data.x.to_numpy()), np.linalg.inv(g[seen][:, seen] + np.diag(d))
    of_beta = np.linalg.inv(x[seen].T @ inverse @ x[seen])
    smoother = g[:, seen] @ inverse
    left = x - smoother @ x[seen]
    weights = smoother + left @ of_beta @ x[seen].T @ inverse
    return weights, g - smoother @ g[seen] + left @ of_beta @ left.T


@pytest.mark.parametrize("spatial", [False, True])
def test_against_the_dense_model(spatial, areas, areas_neighbours):
    data = drawn(0, labels=areas.area)
    correlation = sae.cor_sar1(areas_neighbours) if spatial else None
    fit = sae.fh("y ~ x", data, "v", area="area", correlation=correlation, **SIZES)
    w = row_standardised(areas_neighbours, pd.Index(data.area))
    root = np.eye(60) - fit.variance.get("rho_space", 0) * w
    weights, errors = dense(data, fit, fit.variance.sigma2_u * np.linalg.inv(root.T @ root))
    assert_allclose(fit.predict().eblup, weights @ data.y.dropna())
    assert_allclose(fit.weights(), weights, atol=1e-10)
    assert_allclose(fit.predict(newdata=data).eblup, fit.predict().eblup)
    # The bootstrap adds a little to the MSE at known variances.
    inexact, found = (data.n < data.N).to_numpy(), fit.mse("boot", B=150, rng=0).boot.to_numpy()
    assert 0.97 < np.mean(found[inexact] / errors.diagonal()[inexact]) < 1.2
    assert_allclose(found[~inexact], 0, atol=1e-20)
    cells, left = fit._record.model.cells, 1 - data.n / data.N
    divided = data.assign(c=cells.spreads, v=cells.typical / data.n.where(data.n > 0))
    formula = "I(y / c) ~ 0 + I(1 / c) + I(x / c)"
    plain = sae.fh(formula, divided, "v", area="area", correlation=correlation)
    for kind in ("analytic", "integrated"):
        of_model = left**2 * plain.mse(kind)[kind].to_numpy()
        expected = cells.spreads**2 * (of_model + left * cells.typical / data.N)
        assert_allclose(fit.mse(kind)[kind], expected, rtol=1e-3)
    shares = data.N / data.N.sum()
    nation = fit.aggregate().iloc[0]
    assert nation.estimate == pytest.approx(shares @ fit.predict().eblup.to_numpy())
    assert nation.mse == pytest.approx(shares @ errors @ shares, rel=0.15)


def test_the_variance_function_is_a_gamma_regression_on_the_level():
    data = drawn(1)
    fit = sae.fh("y ~ x", data, "v", **SIZES)
    function, used = fit._record.description.variance_function, data[data.n > 1]
    assert_allclose(function.levels, fit.predict("linear").linear[used.index], rtol=0.02)
    family = sm.families.Gamma(sm.families.links.Log())
    columns, df = sm.add_constant(np.log(function.levels)), used.n - 1
    glm = sm.GLM(used.n * used.v, columns, family, var_weights=np.minimum(df, 10)).fit(tol=1e-12)
    assert function.power == pytest.approx(min(glm.params.iloc[1], 2), abs=1e-5)
    ratios = used.n * used.v / function(function.levels)
    assert np.average(ratios, weights=df) == pytest.approx(1)
    assert f"m^{function.power:.2f} per unit" in str(fit.summary())
    assert len(fit.plot("variances").axes[0].collections[0].get_offsets()) == len(used)


@pytest.mark.parametrize(
    ("model", "options"), [(sae.fh, {}), (sae.rfh, {}), (sae.fh, {"transform": "log"})]
)
@pytest.mark.slow
def test_coverage_of_small_skewed_populations(model, options):
    hits = []
    for seed in range(40):
        data = drawn(seed)
        table = model("y ~ x", data, "v", **SIZES, **options).estimates()
        hits.append(data.truth.between(table.lower, table.upper)[data.n < data.N])
    assert 0.93 < pd.concat(hits).mean() < 0.97


@pytest.mark.parametrize("transform", [None, "log"])
@pytest.mark.parametrize("model", [sae.fh, sae.rfh])
def test_units_and_order_do_not_matter_and_full_counts_stay(model, transform):
    data = drawn(2)
    fit = model("y ~ x", data, "v", area="area", transform=transform, **SIZES)
    other = fit.update(data=data.assign(y=1e6 * data.y, v=1e12 * data.v)[::-1])
    table, columns = (
        pickle.loads(pickle.dumps(fit)).estimates(),
        ["estimate", "se", "lower", "upper"],
    )
    assert_allclose(other.estimates()[columns][::-1] / 1e6, table[columns], rtol=1e-4, atol=1e-9)
    full = data.n == data.N
    assert (table.estimate[full] == data.y[full]).all()
    assert table.sampled.tolist() == (data.n > 0).tolist()
    with pytest.warns(sae.DataWarning, match="without a sample"):
        each = fit.estimates(interval="each")
    assert ((each.upper - each.lower)[table.sampled & ~full] > 0).all()


def test_with_equal_variances_per_unit_it_is_the_plain_model(panel):
    data = panel.assign(n=np.arange(len(panel)) % 7 + 2).eval("v = 3 / n")
    options = {"area": "area", "time": "year", "correlation": sae.cor_ar1()}
    for model in (sae.fh, sae.rfh):
        plain = model("y ~ x", data, "v", **options)
        sized = plain.update(sample_size="n")
        assert_allclose(sized.estimates().astype(float), plain.estimates().astype(float), rtol=1e-4)


@pytest.mark.parametrize(
    "options",
    [{"penalty": "ridge"}, {"x_var": {"x": "xv"}}, {"transform": "arcsin"}, {"transform": "logit"}],
)
def test_other_options_stay_near_the_truth(options):
    data = drawn(3).eval("y = y / 100\n v = v / 10000\n truth = truth / 100").assign(xv=0.001)
    table = sae.fh("y ~ x", data, "v", **SIZES, **options).estimates(rng=0)
    seen = data.n > 0
    errors = [((estimate - data.truth)[seen] ** 2).mean() for estimate in (table.estimate, data.y)]
    assert errors[0] < 0.8 * errors[1]
    assert 0.5 < errors[0] / table.mse[seen].mean() < 2


def test_sub_areas():
    data = drawn(4).assign(region=np.arange(60) // 5)
    fit = sae.fh("y ~ x + (1 | region/area)", data, "v", **SIZES)
    by_type = [fit.aggregate("region", type=kind).mse for kind in ("analytic", "integrated")]
    assert_allclose(*by_type, rtol=0.35)


def test_a_finite_population_correction_is_not_applied_twice():
    data = drawn(5)
    plain = sae.fh("y ~ x", data, "v", **SIZES)
    corrected = plain.update(data=data.eval("v = v * (1 - n / N)"))
    assert corrected.estimates().mse.mean() == pytest.approx(plain.estimates().mse.mean(), rel=0.05)
    assert "given variances allow for" in str(corrected.summary())
    assert "given variances allow for" not in str(plain.summary())


def test_the_table_of_direct_feeds_it_and_the_workbook_shows_the_sizes(
    units, units_means, tmp_path
):
    direct = sae.direct("y", sae.Survey(units, weights="weight"), "area")
    assert "fh(sample_size='n') needs none" in direct.attrs["notes"][0]
    data = units_means.join(direct, on="area")
    fit = sae.fh("direct ~ x1", data, "sampling_var", area="area", **SIZES)
    fit.export(tmp_path / "fit.xlsx")
    sheet = pd.read_excel(tmp_path / "fit.xlsx")
    assert any(np.array_equal(column, data.N) for _, column in sheet.items())


def test_logs_of_noisy_estimates_name_the_remedy():
    data = drawn(6).dropna().eval("v = 4 * v")
    with pytest.warns(sae.DataWarning, match="too noisy for transform='log'.*sample_size="):
        fit = sae.fh("y ~ x", data, "v", transform="log")
    assert fit.update(sample_size="n").converged


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"pop_size": "N"}, "pop_size needs sample_size"),
        ({"n": 0}, SIZES, "'n' .sample_size. is missing, zero or negative in 57 areas"),
        ({"N": 2}, SIZES, "smaller than the sample"),
        ({"n": 1}, SIZES, "at least 3 areas need two units"),
        ({}, {"sample_size": "n", "effective_size": "n", "transform": "arcsin"}, "not both"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(sae.InputError, match=message):
        sae.fh("y ~ x", drawn(0).assign(**change), "v", **options)


def test_the_populations_can_be_named_n_as_weights():
    data = drawn(0).rename(columns={"N": "people"})
    fit = sae.fh("y ~ x", data, "v", sample_size="n", pop_size="people")
    met = fit.benchmark(25.0, weights="N").estimate
    assert np.average(met, weights=data.people) == pytest.approx(25)
