import numpy as np
import pytest
from dense_units import UnitModel
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from support import simulated_areas

import saereg as sae

# Raw units keep λ's meaning the same when an area is deleted by hand.
PENALTIES = [None, sae.ElasticNet(0.5, standardize=False)]


def jackknife(parts, deleted):
    (g, estimate), m = parts, len(deleted)
    bias = sum(other[0] - g for other in deleted)
    return g + (m - 1) / m * (sum((other[1] - estimate) ** 2 for other in deleted) - bias)


def assert_bounds(fit, plain, variance, gamma, m, residual_norm):
    beta = fit.params[1:]
    b = (
        0.5 * (0.5 * beta.abs().sum() + (beta**2).sum()) / residual_norm
        if hasattr(fit, "lam")
        else 0
    )
    added = {
        "none": 0,
        "spread": (1 - gamma) ** 2 * variance * b**2 / m,
        "worst_case": variance * b**2,
    }
    for bound, term in added.items():
        assert_allclose(fit.mse("jackknife", bound=bound).jackknife, plain + term, rtol=1e-6)


@pytest.mark.parametrize("penalty", PENALTIES)
def test_fh_equals_deleting_each_area_by_hand(areas, penalty):
    areas = areas.head(25)
    d, x = areas["var"].to_numpy(), np.column_stack([np.ones(25), areas.x1, areas.x2])

    def parts(fit):
        sigma2 = fit.variance["sigma2_u"]
        gamma = sigma2 / (sigma2 + d)
        return gamma * d, gamma * areas.y + (1 - gamma) * (x @ fit.params)

    fit = sae.fh("y ~ x1 + x2", areas, "var", penalty=penalty)
    plain = jackknife(
        parts(fit), [parts(fit.update(data=areas.drop(index=at))) for at in range(25)]
    )
    variance = fit.variance["sigma2_u"] + d
    norm = np.sqrt(((areas.y - x @ fit.params) ** 2 / variance).sum())
    assert_bounds(fit, plain, variance, 1 - d / variance, 25, norm)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.slow
def test_bhf_equals_deleting_each_area_by_hand(units, units_means, penalty):
    model = UnitModel(units, units_means.assign(N=1e15))

    def parts(fit):
        return model.g1(dict(fit.variance)), model.area_means(dict(fit.variance), fit.params)

    fit = sae.bhf("y ~ x1 + x2 + z + (1 | area)", units, pop_means=units_means, penalty=penalty)
    deleted = [fit.update(data=units[units.area != area]) for area in units.area.unique()]
    plain = jackknife(parts(fit), [parts(other) for other in deleted])
    sigma2_u, sigma2_e = fit.variance
    variance = sigma2_u + sigma2_e / np.where(model.counts > 0, model.counts, np.inf)
    residuals = model.y - model.x @ fit.params
    norm = np.sqrt(residuals @ np.linalg.solve(model.v(dict(fit.variance)), residuals))
    assert_bounds(fit, plain, variance, (model.counts > 0) * sigma2_u / variance, 30, norm)


@pytest.mark.slow
def test_workers_do_not_change_the_numbers(areas):
    fit = sae.fh("y ~ x1 + x2", areas, "var", penalty=sae.Lasso(2))
    assert_frame_equal(fit.mse(n_jobs=2), fit.mse(), check_exact=True)


def test_an_area_that_a_coefficient_depends_on_counts_as_a_failed_refit(areas):
    fit = sae.fh("y ~ x1 + I(area == 'A001')", areas, "var")
    with pytest.warns(sae.ConvergenceWarning, match="1 of 60 jackknife refits"):
        assert np.isfinite(fit.mse("jackknife").jackknife).all()


def test_refusals(areas, areas_neighbours):
    spatial = sae.fh(
        "y ~ x1", areas, "var", area="area", correlation=sae.cor_sar1(areas_neighbours)
    )
    with pytest.raises(sae.InputError, match="'analytic', 'boot'"):
        spatial.mse("jackknife")
    with pytest.raises(sae.InputError, match="belongs to the jackknife"):
        spatial.mse(bound="none")
    with pytest.raises(sae.InputError, match="limited to 20,000.*'boot'"):
        sae.fh("y ~ x1", simulated_areas(0, n=20_001), "var").mse("jackknife")
