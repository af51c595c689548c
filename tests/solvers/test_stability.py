"""Bad starts and gross outliers, after Warnholz's stability study, checked densely."""

import numpy as np
import pandas as pd
import pytest
from dense import area_model
from numpy.testing import assert_allclose
from scipy import sparse

import saereg as sae
from saereg.covariance.area import AreaStructure
from saereg.covariance.spatial import SpatialField
from saereg.solvers.robust_effects import robust_effects


def chain(size):
    w = np.eye(size, k=1) + np.eye(size, k=-1)
    return w / w.sum(axis=1, keepdims=True)


@pytest.mark.filterwarnings("ignore::saereg.BoundaryWarning")
@pytest.mark.parametrize("outliers", [0, 4])
@pytest.mark.parametrize("spatial", [False, True])
@pytest.mark.parametrize("n_periods", [1, 5])
@pytest.mark.parametrize("seed", range(4))
def test_equations_or_boundary_conditions_hold(seed, n_periods, spatial, outliers):
    rng = np.random.default_rng(seed)
    area, period = np.divmod(np.arange(40 * n_periods), n_periods)
    data = pd.DataFrame({"x": rng.normal(0, 4, len(area)), "var": np.linspace(25, 225, 40)[area]})
    w, panel = chain(40) if spatial else None, n_periods > 1
    model = area_model(data.assign(y=0.0), ["x"], area=area, period=period if panel else None, w=w)
    truth = {"sigma2_u": 100, "rho_space": 0.5, "sigma2_time": 100, "rho_time": 0.5}
    data["y"] = 100 + 10 * data.x + np.linalg.cholesky(model.v(truth)) @ rng.normal(size=len(area))
    data["y"] += 10_000 * np.isin(area, rng.choice(40, outliers, replace=False))
    model.y = data.y.to_numpy()
    correlation = sae.cor_ar1(n_periods) if panel else None
    if spatial:
        correlation = sae.cor_sar1_ar1(w, n_periods) if panel else sae.cor_sar1(w)
    start = {"sigma2_u": 1, "sigma2_time": 1} if panel else 1
    fit = sae.rfh("y ~ x", data, "var", correlation=correlation, start=start)

    assert fit.converged
    theta = dict(fit.variance)
    values = model.robust_equations(fit.params, theta, 1.345)
    if theta["sigma2_u"] == 0:
        assert values.pop("sigma2_u") < 0
    else:
        effects = np.concatenate(fit._record.model.effects)
        assert_allclose(model.effect_equations(fit.params, theta, effects, 1.345), 0, atol=1e-8)
    assert_allclose(list(values.values()), 0, atol=1e-5)


def test_an_effect_whose_equation_has_no_root_is_released():
    # A hub with a noisy estimate, all of whose neighbours are clipped at a wider bound.
    w = np.zeros((6, 6))
    w[0, 1:], w[1:, 0] = 0.2, 1
    sampling_var = np.array([1e6, 1, 1, 1, 1, 1])
    residuals = np.array([0.0, 50, 50, 50, 50, 50])
    field = SpatialField(sparse.csr_array(w))
    structure = AreaStructure.of(sampling_var, np.ones(6, bool), residuals, space=field)
    found = robust_effects(structure.at(np.array([4, 0.6])), residuals, 1.345)
    assert found.released.tolist() == [True] + [False] * 5
    assert found.score < 1e-8
    assert 0 < found.parts[0][0] < 50
