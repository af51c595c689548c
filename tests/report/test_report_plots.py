"""What the plots draw, and what they leave alone."""

import itertools
import pickle
import subprocess
import sys

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from saereg.exceptions import InputError
from saereg.report.plots.agreement import agreement_plot
from saereg.report.plots.cv import cv_plot
from saereg.report.plots.qq import qq_plot

PLOTS = {
    "qq": lambda values: qq_plot({"Residuals": values}),
    "agreement": lambda values: agreement_plot(values, (values / 2).to_frame("eblup")),
    "cv": lambda values: cv_plot(pd.DataFrame({"direct": values, "eblup": values / 2})),
}
each_plot = pytest.mark.parametrize("plot", PLOTS.values(), ids=PLOTS)


def sample(n=60):
    """Return tame values, but for four outliers that crowd together."""
    values = np.linspace(0.5, 1.0, n)
    values[:4] = [4.0, 4.01, 4.02, 4.03]
    return pd.Series(values, index=[f"Area {i}" for i in range(n)])


def names(ax):
    return [text for text in ax.texts if isinstance(text, mpl.text.Annotation)]


@each_plot
@pytest.mark.parametrize("n", [60, 3000])
def test_outliers_are_named_inside_the_panel_without_overlap(plot, n):
    figure = plot(sample(n))
    figure.draw_without_rendering()
    ax = figure.axes[0]
    assert {text.get_text() for text in names(ax)} == {f"Area {i}" for i in range(4)}
    boxes = [text.get_window_extent() for text in names(ax)]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(ax.bbox.contains(*corner) for box in boxes for corner in box.corners())


@each_plot
def test_awkward_labels_and_missing_values(plot):
    values = sample().astype("Float64")
    values.iloc[10] = pd.NA
    values.index = pd.MultiIndex.from_tuples([("$x^$", pd.Timestamp("2020"))] * len(values))
    figure = plot(values)
    figure.draw_without_rendering()  # raises if the name is read as mathtext
    assert {text.get_text() for text in names(figure.axes[0])} == {r"\$x^\$, 2020-01-01"}


@each_plot
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values", [[2.5], [0.0, 0.0], [np.nan] * 2, [np.inf] * 2])
def test_degenerate_values_draw_without_warnings(plot, values):
    figure = plot(pd.Series(values))
    figure.draw_without_rendering()
    limits = [(*ax.get_xlim(), *ax.get_ylim()) for ax in figure.axes]
    assert limits
    assert np.isfinite(limits).all()
    assert all(left < right and bottom < top for left, right, bottom, top in limits)


@each_plot
def test_settings_and_input_are_left_alone(plot):
    values, settings = sample(), mpl.rcParams.copy()
    figure = plot(values)
    assert figure.canvas.manager is None
    assert dict.__eq__(mpl.rcParams, settings)
    pd.testing.assert_series_equal(values, sample())


def test_figures_pickle():
    figure = pickle.loads(pickle.dumps(PLOTS["qq"](sample())))
    assert figure._repr_png_().startswith(b"\x89PNG")


@pytest.mark.slow
def test_matplotlib_loads_on_first_use_and_pyplot_never():
    script = """
import sys
import pandas as pd
from saereg.report.plots import agreement
from saereg.report.plots import cv
from saereg.report.plots import qq
from saereg.report.tables import summary
assert "matplotlib" not in sys.modules
assert qq.qq_plot({"a": pd.Series([1.0, 3.0])})._repr_png_().startswith(b"\\x89PNG")
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_qq_pairs_sorted_values_with_normal_quantiles():
    ax = qq_plot({"Residuals": pd.Series([1.0, np.nan, -1.0, 0.5])}).axes[0]
    x, y = ax.lines[0].get_data()
    assert y.tolist() == [-1.0, 0.5, 1.0]
    np.testing.assert_allclose(stats.norm.cdf(x), np.array([0.625, 1.625, 2.625]) / 3.25)
    assert ax.get_title("left") == "Residuals"
    # The largest of three normal values has the distribution function Phi ** 3.
    band = ax.collections[0].get_paths()[0].vertices
    assert stats.norm.cdf(band[:, 1].max()) ** 3 == pytest.approx(0.975)


def test_qq_says_when_the_variance_is_zero():
    figure = qq_plot({"Zeros": pd.Series([0.0, 0.0]), "Empty": pd.Series([], dtype=float)})
    assert ["variance is zero" in ax.texts[0].get_text() for ax in figure.axes] == [True, True]


def test_agreement_matches_areas_by_label_and_draws_the_limits():
    direct = pd.Series({"a": 10.0, "b": 20.0, "c": 30.0, "d": np.nan})
    predictions = pd.DataFrame({"eblup": [5.0, 27, 19, 11], "linear": 1.0}, index=list("dcba"))
    first, _ = agreement_plot(direct, predictions).axes
    points, *levels = first.lines
    assert points.get_xydata().tolist() == [[28.5, 3], [19.5, 1], [10.5, -1]]
    assert [line.get_ydata()[0] for line in levels] == pytest.approx([1, 1 - 3.92, 1 + 3.92])


def test_cv_sorts_by_the_direct_cv_with_unsampled_areas_last():
    cv = pd.DataFrame({"direct": [np.nan, 0.3, -0.2], "eblup": [0.4, 0.1, 0.15]}, index=list("abc"))
    left, right = cv_plot(cv).axes
    assert [text.get_text() for text in left.get_xticklabels()] == ["c", "b", "a"]
    np.testing.assert_allclose(left.lines[1].get_ydata(), [15, 10, 40])
    assert "1 unsampled" in left.get_xlabel()
    assert [text.get_text() for text in right.get_xticklabels()] == ["direct", "eblup"]


def test_enormous_cvs_are_counted_but_do_not_set_the_scale():
    figure = cv_plot(pd.DataFrame({"direct": [*np.linspace(0.1, 0.3, 10), 500, np.inf]}))
    assert 30 < figure.axes[0].get_ylim()[1] < 40
    assert figure.legends[0].texts[-1].get_text() == "above the scale (2)"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qq_plot({}), "`panels` is empty"),
        (lambda: qq_plot({"a": pd.Series(["x"])}), "must hold numbers"),
        (lambda: cv_plot(pd.DataFrame()), "`cv` is empty"),
        (lambda: agreement_plot(sample(), pd.DataFrame()), "no columns"),
        (lambda: agreement_plot(pd.Series([1, 2], [0, 0]), pd.DataFrame({"a": [1]})), "repeats"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
