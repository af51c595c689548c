"""The MSEs from selected inverses against those from a pass over every column."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, spatial

import saereg as sae
from saereg.covariance import sandwich, spatial_factor
from saereg.covariance.spatial import SpatialField
from saereg.models.area import probing
from saereg.models.area.differenced import differenced_terms
from saereg.models.area.second_order import second_order_terms

pytestmark = pytest.mark.filterwarnings(
    "ignore::saereg.BoundaryWarning", "ignore::saereg.DataWarning"
)


def nearest_neighbours(n_areas, rng, n_islands=0):
    """Not symmetric, and in two separate parts."""
    points = rng.uniform(size=(n_areas, 2))
    points[: n_areas // 5, 0] += 5
    others = spatial.KDTree(points).query(points, 5)[1][:, 1:]
    rows = np.arange(n_areas).repeat(4)
    links = (rows >= n_islands) & (others.ravel() >= n_islands)
    w = sparse.csr_array(
        (np.ones(links.sum()), (rows[links], others.ravel()[links])), (n_areas,) * 2
    )
    return sparse.csr_array(sparse.diags(1 / np.maximum(w.sum(axis=1), 1)) @ w)


def simulate(n_areas, n_periods=1, rho=0.5, sd=1.0, wild=8.0, exact=False):
    """With islands, outliers, scattered unsampled cells and an unsampled region."""
    rng = np.random.default_rng(0)
    w = nearest_neighbours(n_areas, rng, n_islands=7)
    effects = np.linalg.solve(np.eye(n_areas) - rho * w.toarray(), rng.normal(0, sd, n_areas))
    area, year = np.divmod(np.arange(n_areas * n_periods), n_periods)
    data = pd.DataFrame({"area": area, "year": year, "x": rng.normal(size=len(area))})
    data["var"] = rng.uniform(0.3, 3, len(area))
    data.loc[[20, 21], "var"] = 0 if exact else 0.01
    in_time = rng.normal(size=(n_areas, n_periods)).cumsum(axis=1).ravel() * 0.6 * (n_periods > 1)
    data["y"] = data.x + effects[area] + in_time + rng.normal(0, np.sqrt(data["var"]))
    data.loc[[20, 50, 90], "y"] += wild
    data.loc[
        (rng.uniform(size=len(area)) < 0.15) & (data.index > 21) | (area >= n_areas - 9), "y"
    ] = np.nan
    return data, w


def fit(model, data, w, **options):
    if data.year.any():
        options |= {"time": "year", "correlation": sae.cor_sar1_ar1(w)}
    return model("y ~ x", data, "var", area="area", **{"correlation": sae.cor_sar1(w), **options})


SETTINGS = {
    "plain": {},
    "rho 0.95": {"rho": 0.95},
    "rho 0.99": {"rho": 0.99},
    "negative": {"rho": -0.8},
    "small effects": {"sd": 0.4, "wild": 0},
    "exact areas": {"exact": True},
    "panel": {"n_periods": 4},
    "panel, rho 0.95": {"n_periods": 3, "rho": 0.95},
    "panel, no area effects": {"n_periods": 3, "sd": 0},
}
MODELS = {"reml": (sae.fh, {}), "ml": (sae.fh, {"method": "adjusted_ml"}), "robust": (sae.rfh, {})}


def both_routes(monkeypatch, *arguments, **options):
    tables = []
    for most in (0, np.inf):
        monkeypatch.setattr(probing, "MOST_SPATIAL_CELLS", most)
        tables.append(fit(*arguments, **options).mse(progress=False))
    return tables


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("name", SETTINGS)
@pytest.mark.slow
def test_both_routes_agree(name, model, monkeypatch):
    data, w = simulate(160 if "panel" in name else 450, **SETTINGS[name])
    function, options = MODELS[model]
    fast, exact = both_routes(monkeypatch, function, data, w, **options)
    assert_allclose(fast, exact, rtol=1e-5)
    assert name.endswith("effects") or not fast.equals(exact)


@pytest.mark.parametrize("method", ["reml", "adjusted_ml"])
def test_terms_that_dwarf_g1_are_right_relative_to_themselves(method):
    """Their sum with g1 can cross zero, where no relative accuracy is possible. It is flagged."""
    found = fit(sae.fh, *simulate(450, sd=0, wild=0), method=method)
    model = found._record.model
    fast = differenced_terms(
        model.structure, model.solution.theta, model.covariance, np.ones(2, bool), False
    )
    exact = second_order_terms(model.covariance, 450, False)
    ours, theirs = (t.correction(np.linalg.inv(t.traces / 2), np.zeros(2)) for t in (fast, exact))
    assert np.abs(theirs).max() > 3 * model.known_parameter_mse.max() / 2
    assert_allclose(ours, theirs, rtol=0, atol=1e-4 * np.abs(theirs).max())
    with pytest.warns(sae.BoundaryWarning) as caught:
        found.mse()
    assert any("unreliable" in str(w.message) or "not positive" in str(w.message) for w in caught)


def test_a_gross_outlier_keeps_its_digits(monkeypatch):
    assert_allclose(*both_routes(monkeypatch, sae.rfh, *simulate(400, wild=1e7)), rtol=1e-5)


@pytest.mark.parametrize("scale", [1e-3, 1e3])
def test_the_scales_of_w_and_y_do_not_matter(scale, monkeypatch):
    data, w = simulate(400)
    data = data.assign(y=data.y * scale**2, var=data["var"] * scale**4)
    correlation = sae.cor_sar1(w * scale, standardize=False)
    assert_allclose(*both_routes(monkeypatch, sae.fh, data, w, correlation=correlation), rtol=1e-5)


def test_a_factor_too_large_leaves_the_integrated_mse(monkeypatch):
    monkeypatch.setattr(sandwich, "MOST_ENTRIES", 100)
    found = fit(sae.fh, *simulate(450))
    with pytest.raises(sae.InputError, match="type='integrated' or type='boot'"):
        found.mse()
    assert_allclose(found.estimates().mse, found.mse("integrated").integrated)


@pytest.mark.parametrize("rho", [0.4, 0.98])
def test_conjugate_gradients_give_the_same_robust_effects(rho, monkeypatch):
    data, w = simulate(500, rho=rho, wild=1e4)
    found = []
    for fewest in (0, np.inf):
        monkeypatch.setattr(spatial_factor, "_FEWEST_AREAS", fewest)
        found.append(fit(sae.rfh, data, w))
    assert all(each.converged for each in found)
    assert_allclose(found[0].random_effects, found[1].random_effects, rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize("shape", ["map", "islands", "hub"])
def test_the_factor_grows_little_faster_than_the_map(shape):
    def entries(n_areas):
        w = nearest_neighbours(
            n_areas, np.random.default_rng(0), n_areas // 2 * (shape == "islands")
        )
        if shape == "hub":
            w = sparse.lil_array(w)
            w[0, :: n_areas // 40] = 0.01
            w[0, 0] = 0
        return SpatialField(sparse.csr_array(w)).plan.n_entries

    assert entries(10_000) < 16 * entries(1_000)
