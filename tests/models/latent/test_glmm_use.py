"""What users do with a fit of glmm, and what it refuses."""

import pickle
import re

import dense_latent as dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import saereg as sae
from saereg import sim
from saereg.models.latent import averaging
from saereg.models.latent.families.base import FAMILIES
from saereg.models.latent.families.poisson import Poisson
from saereg.models.latent.terms.base import KINDS, Term, TermStructure

pytestmark = pytest.mark.filterwarnings("error::saereg.DataWarning")
LINKS, MAP = dense.grid_map((6, 6))
COUNTS = "cases ~ x + offset(log(e))"


def counts(seed=0, n_periods=6, spatial=0.5, loose=0.0):
    rng = np.random.default_rng(seed)
    data = dense.panel_rows(36, n_periods)
    data = data.assign(
        x=rng.normal(size=len(data)), e=rng.uniform(5, 30, len(data)), region=data.area // 12
    )
    effects = spatial * rng.multivariate_normal(np.zeros(36), dense.besag(LINKS))[data.area]
    eta = 0.3 * data.x + 0.05 * data.t + effects + rng.normal(0, loose, len(data))
    return data.assign(cases=rng.poisson(data.e * np.exp(eta)), risk=np.exp(eta))


DATA = counts()


def poisson(terms="bym2(area) + rw1(t)", data=DATA, **options):
    options.setdefault("W", MAP if re.search("bym2|icar", terms) else None)
    return sae.glmm(f"{COUNTS} + {terms}", data, **{"family": "poisson", **options})


@pytest.fixture(scope="module")
def fit():
    return poisson()


def test_the_table_has_each_rows_risk(fit):
    table = fit.estimates()
    assert table.index.names == ["area", "t"]
    assert_allclose(table.direct, DATA.cases / DATA.e)
    assert_allclose(table.direct_se, DATA.cases**0.5 / DATA.e)
    assert DATA.risk.between(table.lower.to_numpy(), table.upper.to_numpy()).mean() > 0.88
    assert_allclose(fit.fittedvalues, table.estimate * DATA.e.to_numpy(), rtol=1e-5)
    assert list(fit.variance.index) == ["sigma2[bym2(area)]", "phi[bym2(area)]", "sigma2[rw1(t)]"]


def test_effects_by_term_add_up_to_the_random_part(fit):
    effects = fit.random_effects
    total = effects["bym2(area)"][DATA.area].to_numpy() + effects["rw1(t)"][DATA.t].to_numpy()
    assert_allclose(fit.predict().re, total, atol=1e-10)
    assert effects["rw1(t)"].sum() == pytest.approx(0, abs=1e-10)


def test_an_interaction_with_unordered_periods_labels_the_rows():
    table = poisson("bym2(area) + iid(area):iid(t)").estimates()
    assert table.index.equals(pd.MultiIndex.from_frame(DATA[["area", "t"]]))


@pytest.mark.parametrize("has_census", [False, True])
@pytest.mark.slow
def test_categories_keep_their_order_in_tables(has_census):
    ages = ["young", "middling", "old"]
    data = DATA.assign(age=pd.Categorical.from_codes(DATA.t % 3, ages))
    census = data.sample(frac=3, replace=True, random_state=0) if has_census else None
    census = census if census is None else pd.concat([census, data])

    def fitted(kind):
        return sae.glmm(
            "risk ~ (1 | area) + (1 | age)",
            data.astype({"age": kind}),
            area=["area", "age"],
            census=census if census is None else census.astype({"age": kind}),
        )

    found, as_text = fitted(data.age.dtype), fitted(str)
    table = found.estimates()
    assert list(found.random_effects["age"].index) == ages
    assert list(table.index.get_level_values("age")) == ages * 36
    assert_allclose(table.direct, data.groupby(["area", "age"]).risk.mean()[table.index])
    assert_allclose(table.astype(float), as_text.estimates().loc[table.index].astype(float), 1e-4)
    by_age = [each.aggregate("age").estimate[ages] for each in (found, as_text)]
    assert_allclose(*by_age, 1e-4)


def test_new_rows_are_labelled_by_area_if_each_is_a_whole_one():
    fit = sae.glmm("risk ~ (1 | area)", DATA)
    found = fit.predict(newdata=pd.DataFrame({"area": [7, 3, 99]}))
    assert list(found.index) == [7, 3, 99]
    pd.testing.assert_frame_equal(found.head(2), fit.predict().loc[[7, 3]])
    assert fit.predict(newdata=DATA).index.equals(DATA.index)


def test_the_summary_has_intervals_and_priors():
    text = " ".join(str(poisson(prior={"rw1(t)": 0.25}).summary()).split())
    assert "sigma2[rw1(t)]: its root is exponential with mean 0.25" in text
    assert "Rate ratio" in text
    assert "97.5%" in text


def test_row_order_units_and_a_pickle_change_nothing(fit):
    other = poisson(
        data=DATA.assign(x=1e4 * DATA.x + 1e6, t=DATA.t * 5 + 1990).sample(frac=1, random_state=0)
    )
    assert_allclose(other.estimates().sort_index().upper, fit.estimates().upper, rtol=1e-6)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).estimates(), fit.estimates())


def test_regions_and_benchmarks(fit):
    total = fit.aggregate(weights="e", statistic="total").iloc[0]
    assert total.estimate == pytest.approx(DATA.cases.sum(), rel=2e-3)
    # With a flat intercept, a Poisson total is known as well as its count.
    assert total.se == pytest.approx(DATA.cases.sum() ** 0.5, rel=0.03)
    assert len(fit.aggregate(["region", "t"], "e")) == 18
    assert np.average(fit.benchmark(1.2, "e").estimate, weights=DATA.e) == pytest.approx(1.2)


def test_update_adds_and_drops_terms(fit):
    other = fit.update(". ~ . - rw1(t) + t + (1 | area:t)")
    assert list(other.params.index) == ["Intercept", "x", "t"]
    assert list(other.variance.index) == ["sigma2[bym2(area)]", "phi[bym2(area)]", "sigma2[area:t]"]
    with pytest.raises(sae.InputError, match="removes ar1"):
        fit.update(". ~ . - ar1(t)")


def test_compare_prefers_the_true_model(fit):
    table = sae.compare(true=fit, flat=fit.update(". ~ . - x"), other=fit.update(data=DATA[1:]))
    assert table.waic["true"] == fit.waic
    assert table.waic_diff["flat"] > 4 * table.waic_diff_se["flat"] > 0
    assert np.isnan(table.waic["other"])
    assert not hasattr(sae.fh("risk ~ x", DATA, "e"), "waic")


@pytest.mark.parametrize(
    "kind", ["qq", "effects", "estimates", "paths", "cv", "scatter", "agreement"]
)
@pytest.mark.slow
def test_plots(kind):
    figure = poisson("(1 | area) + s(x) + iid(area):ar1(t)", method="bayes").plot(kind)
    titles = [ax.get_title("left") for ax in figure.axes]
    assert titles == ["area", "s(x)", "iid(area):ar1(t)"] if kind == "effects" else any(titles)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "html"])
@pytest.mark.slow
def test_exports(fit, suffix, tmp_path):
    fit.export(tmp_path / f"out.{suffix}")
    if suffix == "html":
        assert "cases per unit of e" in (tmp_path / "out.html").read_text("utf-8")
    else:
        read = pd.read_csv if suffix == "csv" else pd.read_excel
        assert_allclose(read(tmp_path / f"out.{suffix}").estimate, fit.estimates().estimate)


def test_diagnostics_pass_a_true_model_and_find_two_faults(fit):
    sound = fit.diagnostics()
    assert (sound.tests.p_value > 0.01).all()
    assert sound.tests.statistic["overdispersion"] == pytest.approx(1, abs=0.25)
    assert sound.normality.p_value["Quantile residuals"] > 0.01
    loose = poisson(data=counts(loose=0.3))
    assert "negative_binomial" in " ".join(loose.diagnostics().notes)
    assert (
        loose.update(family="negative_binomial").diagnostics().tests.p_value["overdispersion"]
        > 0.01
    )
    assert "bym2()" in " ".join(poisson("(1 | area)").diagnostics(W=MAP).notes)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_familys_derivatives_and_distribution_follow_from_its_density(family):
    family = FAMILIES[family]()
    is_discrete, size = (
        family.takes in ("shares", "counts"),
        9.0 if family.takes == "shares" else 1.0,
    )
    y = (
        np.arange(10 if family.takes == "shares" else 99.0)
        if is_discrete
        else np.arange(-30, 60, 0.002) + 0.001
    )
    y = y[y > 0] if family.takes == "amounts" else y
    dispersion, h = 0.3 if family.parameter else 1.0, 1e-2

    def at(function, eta):
        return function(np.full(len(y), eta), y, np.full(len(y), size), dispersion)

    logs = [at(family.kernel, 0.4 + k * h) for k in range(-2, 3)]
    score, weight, third = at(family.derivatives, 0.4)
    assert_allclose(score, (logs[3] - logs[1]) / (2 * h), rtol=1e-3, atol=1e-3)
    assert_allclose(-weight, np.diff(logs, 2, axis=0)[1] / h**2, rtol=1e-3, atol=1e-3)
    assert_allclose(-third, np.diff(logs, 3, axis=0).mean(axis=0) / h**3, rtol=1e-3, atol=1e-3)
    chances = np.exp(logs[2] + family.normaliser(y, np.full(len(y), size), dispersion)) * (
        y[1] - y[0]
    )
    assert_allclose(chances.cumsum(), at(family.probability_up_to, 0.4), atol=2e-3)
    mean = family.link.backward(np.array(0.4))
    assert chances @ (y - size * mean) ** 2 == pytest.approx(
        size * family.variance(mean, dispersion), rel=1e-3
    )


def test_a_new_term_and_a_new_family_need_only_their_classes():
    try:

        class Quartered(Term):
            name = "quartered"
            structure = property(
                lambda self: TermStructure.proper(4 * sparse.eye_array(self.extent.size))
            )

        class Twin(Poisson):
            name = "twin"

        ours = poisson("quartered(area)", family="twin", method="reml")
    finally:
        del KINDS["quartered"], FAMILIES["twin"]
    assert ours.variance.iloc[0] == pytest.approx(
        4 * poisson("(1 | area)", method="reml").variance.iloc[0], rel=1e-4
    )


def test_the_star_agrees_with_the_lattice(monkeypatch):
    data = counts(n_periods=1)
    exact = poisson("bym2(area)", data).estimates()
    monkeypatch.setattr(averaging, "_VERY_COSTLY", 0)
    fit = poisson("bym2(area)", data)
    assert "a star" in str(fit.summary())
    assert ((fit.estimates().upper - exact.upper) / exact.se).abs().max() < 0.1


def test_a_prior_that_holds_a_variance_down_gets_a_warning():
    with pytest.warns(sae.ConvergenceWarning, match="larger mean in prior="):
        poisson("(1 | area)", prior={"area": 0.01})


def test_collapsed_weights_get_a_warning(monkeypatch):
    monkeypatch.setattr(averaging, "_WIDEST", 1e-4)
    monkeypatch.setattr(
        averaging, "_t_points", lambda n, d: (1e5 * np.eye(n, d, -1), -50.0 * (np.arange(n) == 0))
    )
    with pytest.warns(sae.ConvergenceWarning, match="Very few values"):
        poisson()


def test_a_simulation_takes_it_for_areas_and_for_units():
    areas = sim.areas(30).generate(y=sim.normal(sd=2), var=1.0)
    drawn = areas.compute_aggregate(sim.fit(sae.glmm, "y ~ (1 | area)", sampling_var="var")).draw(1)
    assert_allclose(
        drawn.glmm, sae.glmm("y ~ (1 | area)", drawn, sampling_var="var").estimates().estimate
    )


def changed(column, value):
    return DATA.assign(**{column: DATA[column].mask(DATA.index == 4, value)})


REFUSED = {
    "is negative in 1 row": lambda: poisson(data=changed("cases", -1)),
    "not a whole number": lambda: poisson(data=DATA.assign(cases=DATA.cases / DATA.e)),
    "exposure 'e' of offset(log(e)) is zero": lambda: poisson(data=changed("e", 0)),
    "exposure in offset(log(e)) is missing": lambda: poisson(data=changed("e", np.nan)),
    "write offset(log(I(9 * e)))": lambda: poisson("(1 | area) + offset(I(9 * e))"),
    "has no cases": lambda: poisson(data=DATA.assign(cases=0)),
    "only one level": lambda: poisson("(1 | area) + (1 | k)", DATA.assign(k="a")),
    "(1 | area) and (1 | k) cannot be told apart": lambda: poisson(
        "(1 | area) + (1 | k)", DATA.assign(k=-DATA.area)
    ),
    "bym2(area) and (1 | area) cannot": lambda: poisson("bym2(area) + (1 | area)"),
    "bym2(area) and icar(area) cannot": lambda: poisson("bym2(area) + icar(area)"),
    "and the fixed terms cannot": lambda: poisson("factor(t) + rw1(t)"),
    "and the residual cannot": lambda: sae.glmm("risk ~ (1 | area:t)", DATA),
    "and chance cannot": lambda: sae.glmm("I(x > 0) ~ (1 | area:t)", DATA, family="binomial"),
    "Pass them, or a map, as W=": lambda: poisson(W=None),
    "no term uses it": lambda: poisson("(1 | area)", W=MAP),
    "W lacks 1 area": lambda: poisson(data=changed("area", 99)),
    "has no random term": lambda: poisson("t"),
    "which bhf has": lambda: poisson("(1 + x | area)"),
    "An interaction joins": lambda: poisson("bym2(area):rw1(t)"),
    "takes one column and no options": lambda: poisson("s(x, k=5)"),
    "is not a random term. Write (1 | a)": lambda: poisson("(1 | log(area))"),
    "is INLA's way": lambda: poisson("f(area, model='bym2', graph=g)"),
    "one or more of 'area', 't'": lambda: poisson("(1 | area) + (1 | t)", census=DATA),
    "needs 5 distinct values": lambda: poisson("s(region)"),
    "Did you mean 'rw1(t)'": lambda: poisson(prior={"rw(t)": 1}),
    "has no priors": lambda: poisson(prior={"rw1(t)": 1}, method="reml"),
    "Use one of 'binomial'": lambda: poisson(family="Poisson"),
    "has its own variance": lambda: poisson(sampling_var="e"),
    "is zero or negative": lambda: poisson(data=changed("cases", 0), family="gamma"),
    "takes 3 to 60 periods": lambda: poisson("iid(area):rw2(t)", counts(n_periods=61)),
    "the limit is 2,000,000": lambda: poisson(
        "iid(k):iid(j)", counts(n_periods=40).eval("k = index").eval("j = k")
    ),
    "has no bootstrap": lambda: poisson("(1 | area)").bootstrap(),
    "with compare()": lambda: sae.step(poisson("(1 | area)")),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(sae.InputError, match=re.escape(message)):
        REFUSED[message]()


ELSEWHERE = [
    lambda: sae.bhf("risk ~ x + (1 | area) + (1 | t)", DATA),
    lambda: sae.bhf("risk ~ x + (1 | region:t)", DATA),
    lambda: sae.logit_unit("cases ~ x + (1 | area)", DATA),
    lambda: sae.logit_unit("I(x > 0) ~ offset(risk) + (1 | area)", DATA),
    lambda: sae.logit_unit("I(x > 0) ~ (1 | area) + (1 | t)", DATA),
]


@pytest.mark.parametrize("call", ELSEWHERE)
def test_other_models_show_the_call_that_works(call):
    with pytest.raises(sae.InputError) as error:
        call()
    shown = re.search(r"glmm\('.*', data[^)]*\)", str(error.value))[0]
    assert eval(shown, {"glmm": sae.glmm, "data": DATA}).converged


def test_r_squared_counts_the_units_own_variance():
    rng = np.random.default_rng(0)
    area, x = rng.integers(0, 100, 5000), rng.normal(size=5000)
    eta = 0.5 * x + rng.normal(0, 0.5, 100)[area]
    units = pd.DataFrame({"area": area, "x": x, "amount": rng.gamma(2, np.exp(eta))})
    units["yes"] = rng.logistic(size=5000) < eta
    for family, y, own in [("binomial", "yes", np.pi**2 / 3), ("gamma", "amount", np.log(1.5))]:
        found = sae.glmm(f"{y} ~ x + (1 | area)", units, family=family).rsquared
        assert found == pytest.approx(0.25 / (0.5 + own), rel=0.2)
    found = sae.glmm("yes ~ x + (1 | area)", units, family="binomial").rsquared
    assert found == pytest.approx(sae.logit_unit("yes ~ x + (1 | area)", units).rsquared, rel=0.02)


def test_a_tail_too_heavy_for_the_gamma_family_gets_a_warning():
    with pytest.warns(sae.DataWarning, match="heavier tail.*auto"):
        sae.glmm("income ~ education + (1 | state)", sae.datasets.load_workers(), family="gamma")


@pytest.mark.parametrize("shape", [0.3, 1, 10])
@pytest.mark.slow
def test_gamma_amounts_get_none(shape):
    for seed in range(5):
        data = DATA.assign(y=np.random.default_rng(seed).gamma(shape, DATA.risk))
        assert "heavier" not in str(sae.glmm("y ~ x + (1 | area)", data, family="gamma").summary())


def test_a_linear_model_of_answers_has_a_note():
    def summary(**options):
        return str(sae.glmm("I(cases > 15) ~ x + (1 | area)", DATA, **options).summary())

    assert "family='binomial'" in summary()
    assert "family='binomial'" not in summary(family="binomial")


def test_advice_leads_to_what_works(fit):
    with pytest.warns(sae.DataWarning, match="default interval.$"):
        fit.estimates(B=10)
    with pytest.warns(sae.DataWarning, match="pass weights='N'"):
        fit.benchmark(1.2)
    met = fit.benchmark(1.2, weights="N").estimate
    assert np.average(met, weights=DATA.e) == pytest.approx(1.2)


def test_an_effective_size_is_not_published_as_a_sample_size(tmp_path):
    table = pd.DataFrame({"area": range(20), "p": np.linspace(0, 0.6, 20), "size": 20.5, "N": 300})
    options = {"family": "binomial", "effective_size": "size", "pop_size": "N"}
    sae.glmm("p ~ (1 | area)", table, **options).export(tmp_path / "shares.xlsx")
    sheet = pd.read_excel(tmp_path / "shares.xlsx")
    assert "sample_size" not in sheet
    assert (sheet.population_size == 300).all()
