"""auto against simulated truth, with users' learners, and on little or awkward data."""

import pickle

import dense_latent as dense
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestClassifier
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import saereg as sae
from saereg.models.latent.learners.regression import LINEAR, Training, log_link

pytestmark = pytest.mark.filterwarnings("error::saereg.DataWarning")
FORMULA = "y ~ x + z + g + (1 | area)"


def population(kind, seed=0, n_areas=40, size=150, n=15):
    rng, count = np.random.default_rng(seed), n_areas * size
    area = np.arange(count) // size
    units = pd.DataFrame(
        {
            "area": area,
            "x": rng.normal(rng.normal(0, 0.6, n_areas)[area]),
            "z": rng.normal(size=count),
        }
    )
    units = units.assign(
        g=rng.choice(["a", "b"], count), region=np.array(["north", "south"])[area % 2]
    )
    eta = 0.6 * units.x + 0.3 * (units.g == "b") + rng.normal(0, 0.25, n_areas)[area]
    y = {
        "linear": lambda: 500 + 30 * rng.normal(eta),
        "curved": lambda: rng.normal(eta - units.x**2, 0.5),
        "steps": lambda: rng.normal(eta + 3 * ((units.x > 0.5) & (np.abs(units.z) < 0.7)), 0.3),
        "skewed": lambda: 1000 * np.exp(rng.normal(eta, 0.7)),
        "zeros": lambda: rng.gamma(2, np.exp(eta / 2)) * (rng.logistic(size=count) < 2 * eta),
        "counts": lambda: rng.poisson(np.exp(eta) * rng.gamma(2, 0.5, count)),
        "shares": lambda: rng.binomial(1, special.expit(2 * eta - 1)),
    }[kind]()
    units = units.assign(y=y)
    return units[units.index % size < n], units.drop(columns="y"), units.groupby("area").y.mean()


def error(fit, truth):
    return np.sqrt(((fit.estimates().estimate - truth) ** 2).mean())


@pytest.mark.parametrize(
    ("kind", "link"),
    [
        ("linear", "identity"),
        ("curved", "identity"),
        ("skewed", "log"),
        ("zeros", "log"),
        ("counts", "log"),
        ("shares", "logit"),
    ],
)
@pytest.mark.slow
def test_it_finds_the_link_beats_the_direct_estimates_and_covers(kind, link):
    found = []
    for seed in range(5):
        sample, census, truth = population(kind, seed)
        fit = sae.auto(FORMULA, sample, census)
        assert f"{link} link" in str(fit.summary()).splitlines()[0]
        found.append(fit.estimates().assign(truth=truth))
    table = pd.concat(found)
    assert 0.9 <= table.truth.between(table.lower, table.upper).mean() <= 0.995
    assert (table.estimate - table.truth).std() < 0.8 * (table.direct - table.truth).std()
    assert ((table.estimate - table.truth) / table.se).std() == pytest.approx(1, abs=0.25)


@pytest.mark.slow
def test_it_loses_little_to_the_true_model_and_gains_much_on_a_wrong_one():
    def ratio(kind):
        draws = [population(kind, seed) for seed in range(6)]
        ours = [error(sae.auto(FORMULA, sample, census), truth) for sample, census, truth in draws]
        return np.mean(ours) / np.mean(
            [error(sae.bhf(FORMULA, s, census=c), truth) for s, c, truth in draws]
        )

    assert ratio("linear") < 1.05
    assert ratio("curved") < 0.6


@pytest.mark.parametrize("form", [LINEAR, log_link(1.4)])
def test_a_learner_solves_its_penalised_equations(form):
    rng, areas = np.random.default_rng(0), np.repeat(np.arange(6), 8)
    x, weights, y = (
        np.c_[np.ones(48), rng.normal(size=48)],
        rng.uniform(0.5, 2, 48),
        rng.gamma(2, size=48),
    )
    training, ridge, found = (
        Training(y, weights, areas, np.arange(6), form, 3.0),
        np.array([0, 2.0]),
        None,
    )
    for _ in range(20):
        found = training.regress(x, ridge, found, 1.0, 5)
    mean = form.mean(x @ found.beta + found.effects[areas])
    scores = weights * (y - mean) * (1 if form is LINEAR else mean ** (1 - 1.4))
    assert_allclose(scores @ x, ridge * found.beta, atol=1e-6)
    assert_allclose(np.bincount(areas, scores), 3 * found.effects, atol=1e-6)


def test_no_area_is_predicted_by_a_fit_that_saw_it():
    class Memory:
        """Knows the response of any row that it was fitted to."""

        def fit(self, x, y):
            self.seen = dict(zip(x["x"], y, strict=True))

        def predict(self, x):
            return [self.seen.get(value, 0.0) for value in x["x"]]

    sample, census, _ = population("linear")
    learners = sae.auto(FORMULA, sample, census, learners=[Memory()]).learners
    assert learners.held_out_error["Memory"] == pytest.approx(np.sqrt((sample.y**2).mean()))
    assert learners.weight.sum() == pytest.approx(1)


@pytest.mark.slow
def test_trees_and_a_pipeline_join_the_stack():
    sample, census, truth = population("steps")
    trees = HistGradientBoostingRegressor(max_iter=40, learning_rate=0.2, min_samples_leaf=8)
    survey = sae.Survey(sample.assign(w=1 + sample.index % 2), weights="w")
    fit = sae.auto(
        FORMULA,
        survey,
        census,
        learners={"trees": trees, "squares": make_pipeline(PolynomialFeatures(), Ridge())},
    )
    assert fit.learners.weight.idxmax() == "trees"
    assert "squares" in str(fit.summary())
    assert error(fit, truth) < 0.8 * error(fit.update(learners=None), truth)
    assert not hasattr(trees, "n_iter_")


def test_row_order_changes_nothing_even_with_random_learners():
    sample, census, _ = population("shares")
    forest = [RandomForestClassifier(5, min_samples_leaf=10)]
    fit = sae.auto(FORMULA, sample, census, learners=forest)
    shuffled = (table.sample(frac=1, random_state=0) for table in (sample, census))
    assert_frame_equal(
        sae.auto(FORMULA, *shuffled, learners=forest).estimates().sort_index(), fit.estimates()
    )
    assert_frame_equal(pickle.loads(pickle.dumps(fit)).estimates(), fit.estimates())


def test_a_bad_learner_is_named():
    sample, census, _ = population("shares")
    with pytest.warns(sae.DataWarning, match="'LinearRegression' predicts from -"):
        sae.auto(FORMULA, sample, census, learners=[LinearRegression()])
    for learner, message in [
        (Ridge(alpha=-1), "'mine' failed with Invalid"),
        (Ridge, r"Pass Ridge\(\)"),
        (3, "'mine' lacks fit"),
    ]:
        with pytest.raises(sae.InputError, match=message):
            sae.auto(FORMULA, sample, census, learners={"mine": learner})


def test_a_streamed_census_gives_the_same(tmp_path, monkeypatch):
    sample, census, _ = population("skewed")
    expected = sae.auto(FORMULA, sample, census)
    census.to_parquet(tmp_path / "census.parquet")
    monkeypatch.setattr("saereg.inputs.populations.census._MOST_CHUNK_ROWS", 1000)
    streamed = sae.auto(FORMULA, sample, tmp_path / "census.parquet")
    assert_frame_equal(streamed.estimates(), expected.estimates())
    assert "region south" in str(streamed.summary())


def test_maps_and_crossed_terms_and_new_rows():
    sample, census, truth = population("skewed")
    fit = sae.auto(
        "y ~ x + I(z^2) + bym2(area) + (1 | g)", sample, census, W=dense.grid_map((5, 8))[1]
    )
    assert list(fit.random_effects) == ["bym2(area)", "g"]
    rest = census.drop(sample.index)
    totals = (
        fit.predict(newdata=rest).posterior.groupby(rest.area).sum()
        + sample.groupby("area").y.sum()
    )
    assert_allclose(fit.estimates().estimate, totals / 150, rtol=0.01)
    assert error(fit, truth) < (sample.groupby("area").y.mean() - truth).std()


def test_the_plots_show_the_curve_and_the_calibration():
    fit = sae.auto(FORMULA, *population("curved")[:2])
    x, shape = fit.plot("shapes").axes[0].lines[1].get_data()
    assert np.corrcoef(shape, 0.6 * x - x**2)[0, 1] > 0.97
    predicted, observed = fit.plot("calibration").axes[0].lines[1].get_data()
    assert np.polyfit(predicted, observed, 1)[0] == pytest.approx(1, abs=0.1)


def test_units_far_outside_the_sample_get_a_warning():
    sample, census, _ = population("linear")
    with pytest.warns(
        sae.DataWarning, match="2.0% of census lies far outside the sample's range of 'z'"
    ):
        sae.auto(FORMULA, sample, census.assign(z=census.z.mask(census.index % 50 == 49, 30)))


def test_an_area_of_zeros_may_be_zero():
    sample, census, _ = population("zeros")
    table = sae.auto(FORMULA, sample.assign(y=sample.y * (sample.area > 0)), census).estimates()
    assert table.lower[0] == 0 < table.lower.median()


@pytest.mark.parametrize("kind", ["linear", "skewed", "zeros", "counts", "shares"])
@pytest.mark.slow
def test_eight_areas_of_five_units_are_enough_and_one_unit_each_is_not(kind):
    covered = []
    for seed in range(6):
        sample, census, truth = population(kind, seed, n_areas=8, n=5)
        table = sae.auto(FORMULA, sample, census).estimates()
        covered.append(truth.between(table.lower, table.upper).mean())
    assert np.mean(covered) > 0.85
    with pytest.raises(sae.InputError, match="two units"):
        sae.auto(FORMULA, *population(kind, n=1)[:2])
