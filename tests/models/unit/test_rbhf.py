import numpy as np
import pytest
from dense_units import UnitModel
from numpy.testing import assert_allclose
from support import simulated_population

import saereg as sae

FORMULA = "y ~ x1 + x2 + z + (1 | area)"


@pytest.mark.parametrize(("k", "c"), [(0.9, 1.5), (1.345, 3), (2.5, 3)])
def test_satisfies_the_dense_equations(units, units_means, k, c):
    units = units.sample(frac=1, random_state=0)
    units.loc[::17, "y"] += 20
    fit = sae.rbhf(FORMULA, units, pop_means=units_means, pop_size="N", k=k)
    model = UnitModel(units, units_means)
    solution = (fit.params.to_numpy(), dict(fit.variance), fit.random_effects.to_numpy(), k)
    assert_allclose(list(model.robust_equations(*solution[:2], k).values()), 0, atol=1e-6)
    frame = fit.mse(c=c)
    for name, (weights, mse) in model.robust_parts(*solution, c).items():
        assert_allclose(frame[name], weights @ units.y, rtol=1e-9)
        assert_allclose(frame[name.replace("reblup", "pseudo")], mse, rtol=1e-7)
        if c == 3:
            assert_allclose(fit.weights(name), weights, atol=1e-9)
    assert_allclose(model.effect_equations(*solution), 0, atol=1e-8)
    assert_allclose(fit.fittedvalues, model.x @ solution[0] + model.z @ solution[2])


def test_infinite_k_is_maximum_likelihood(units, units_means):
    population = {"pop_means": units_means, "pop_size": "N"}
    robust = sae.rbhf(FORMULA, units, k=np.inf, **population)
    classical = sae.bhf(FORMULA, units, method="ml", **population)
    for member in ("params", "bse", "variance", "fittedvalues"):
        assert_allclose(getattr(robust, member), getattr(classical, member), rtol=1e-7)
    assert_allclose(robust.predict().reblup, classical.predict().eblup, rtol=1e-8)
    boot = robust.mse("boot", "reblup", B=200, rng=0).boot
    assert (boot / classical.mse().analytic).mean() == pytest.approx(0.96, abs=0.06)


def errors(n_samples, **contamination):
    found = {"eblup": [], "reblup": [], "reblupbc": []}
    for seed in range(n_samples):
        sample, means = simulated_population(seed, **contamination)
        for model, names in ((sae.bhf, ["eblup"]), (sae.rbhf, ["reblup", "reblupbc"])):
            frame = model("y ~ x + (1 | area)", sample, pop_means=means, pop_size="N").predict(
                names
            )
            for name in names:
                found[name].append(frame[name] - means.y)
    return {name: np.array(values) for name, values in found.items()}


@pytest.mark.filterwarnings("ignore::saereg.BoundaryWarning")
@pytest.mark.slow
def test_beats_bhf_when_five_percent_of_units_are_outliers():
    found = errors(40, spread=15)
    assert (found["reblup"] ** 2).mean() < 0.75 * (found["eblup"] ** 2).mean()


@pytest.mark.filterwarnings("ignore::saereg.BoundaryWarning")
@pytest.mark.slow
def test_bias_correction_reduces_the_bias_from_one_sided_outliers():
    found = errors(40, shift=15, spread=3)
    assert found["reblup"].mean() < 0.8 * found["reblup"].mean() < found["reblupbc"].mean() < 0


def test_random_slopes_are_refused(units):
    with pytest.raises(sae.InputError, match="Random slopes exist in bhf"):
        sae.rbhf("y ~ x1 + (1 + x1 | area)", units)
