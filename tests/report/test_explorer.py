"""The report with a map, as a file and in a browser; and the plots that compare areas."""

import shutil

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import saereg as sae

HOSTILE = '</script><img src=x onerror="document.title=1">Åland'


def counties():
    sids, shapes = (
        sae.datasets.load_sids(),
        sae.datasets.load_sids_shapes().replace({"county": {"Ashe": HOSTILE}}),
    )
    sids = sids.replace({"county": {"Ashe": HOSTILE}})
    rows = [
        sids.assign(year=1900 + y, deaths=sids[f"deaths_{y}"], births=sids[f"births_{y}"] / 1000)
        for y in (74, 79)
    ]
    formula = "deaths ~ offset(log(births)) + (1 | county)"
    return sae.glmm(formula, pd.concat(rows), family="poisson", time="year").update(
        ". ~ . + year"
    ), shapes


@pytest.fixture(scope="module")
def mapped():
    return counties()


@pytest.fixture
def page(mapped, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    program = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if program is None:
        pytest.skip("needs Chromium or Chrome")
    mapped[0].export(tmp_path / "report.html", shapes=mapped[1])
    with (
        playwright.sync_playwright() as driver,
        driver.chromium.launch(executable_path=program) as browser,
    ):
        page, faults = browser.new_context(offline=True).new_page(), []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: faults.append(message.text))
        page.on(
            "request",
            lambda request: (
                request.url.startswith(("file:", "data:")) or faults.append(request.url)
            ),
        )
        page.goto((tmp_path / "report.html").as_uri())
        yield page
        assert faults == []


def text_of(fit, county, year):
    row = fit.estimates().loc[county, year]
    return f"{county}, {year}: {row.estimate:.3f} (95% interval {row.lower:.3f} to {row.upper:.3f})"


@pytest.mark.slow
def test_a_reader_explores_by_pointer_and_by_keyboard(page, mapped):
    fit, shapes = mapped
    page.locator('path[aria-label^="Wake,"]').hover()
    assert page.inner_text("#tip") == page.inner_text("#readout") == text_of(fit, "Wake", 1979)
    page.select_option("#layer", "1974")
    page.mouse.move(0, 0)
    page.focus("#layer")
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    assert page.inner_text("#readout") == text_of(fit, shapes.county[0], 1974)
    page.keyboard.press("ArrowRight")
    assert page.inner_text("#readout") == text_of(fit, shapes.county[1], 1974)

    page.keyboard.press("Escape")
    page.keyboard.type("ALAND 79")
    shown = page.locator("table.estimates tbody tr:visible")
    assert shown.locator("th").all_text_contents() == [HOSTILE, "1979"]
    assert page.title().startswith("Small area")
    page.fill("#search", "")
    for expected in (fit.estimates().estimate.idxmin(), fit.estimates().estimate.idxmax()):
        page.get_by_role("button", name="Estimate").click()
        assert shown.first.locator("th").all_text_contents() == list(map(str, expected))
    page.emulate_media(media="print")
    assert page.is_visible("#chart")
    assert not page.is_visible("#search")


def many_areas(n_points):
    """3,000 areas with ragged borders."""
    rng = np.random.default_rng(0)
    angles = np.linspace(0, 2 * np.pi, n_points)
    radii = 0.45 + 0.05 * rng.random((3000, n_points))
    x, y = np.divmod(np.arange(3000)[:, None], 40)
    outlines = shapely.polygons(
        np.stack([x + radii * np.cos(angles), y + radii * np.sin(angles)], axis=-1)
    )
    names = [f"County number {at}" for at in range(3000)]
    data = pd.DataFrame(
        {
            "county": names,
            "y": 8 + np.sin(x[:, 0] / 9) + rng.normal(size=3000),
            "v": rng.uniform(0.1, 2, 3000),
        }
    )
    return data, geopandas.GeoDataFrame({"county": names}, geometry=outlines)


@pytest.mark.slow
def test_three_thousand_detailed_outlines_stay_small(tmp_path):
    data, shapes = many_areas(400)
    sae.fh("y ~ 1", data, "v", area="county").export(tmp_path / "report.html", shapes=shapes)
    assert (tmp_path / "report.html").read_text("utf-8").count('tabindex="0"') == 3000
    assert (tmp_path / "report.html").stat().st_size < 5_000_000


@pytest.mark.slow
def test_a_map_needs_html_and_a_poverty_map_has_a_layer_for_each_indicator(mapped, tmp_path):
    with pytest.raises(sae.InputError, match="End the name in '.html'"):
        mapped[0].export(tmp_path / "report.csv", shapes=mapped[1])
    census = sae.datasets.load_synthetic_census()[::20]
    sample = sae.datasets.load_synthetic_census(with_income=True)[::100]
    fit = sae.ebp("income ~ assets + (1 | county)", sample, census, indicators=["mean", "gini"])
    fit.export(tmp_path / "report.html", shapes=sae.datasets.load_sids_shapes(), B=5)
    assert "<option selected>mean</option><option>gini</option>" in (
        tmp_path / "report.html"
    ).read_text("utf-8")


def test_a_map_hatches_just_the_imprecise_areas(mapped):
    fit, shapes = mapped
    cv = fit.estimates().xs(1979, level="year").cv
    figure = fit.plot("map", shapes=shapes, cv_threshold=0.25)
    (hatched,) = (drawn for drawn in figure.axes[0].collections if drawn.get_hatch())
    imprecise = shapes.set_index("county").geometry[cv.index[cv > 0.25]]
    assert 0 < len(imprecise) < 100
    assert len(hatched.get_paths()) in (len(imprecise), len(imprecise.explode()))
    assert "CV above 25%" in [text.get_text() for text in figure.legends[0].texts]


@pytest.mark.slow
def test_the_plots_draw_the_tables(mapped):
    fit, shapes = mapped
    chances = fit.exceedance(2).xs(1974, level="year")
    drawn = fit.plot("exceedance", threshold=2, time=1974).axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, np.sort(chances))
    assert (
        fit.plot("exceedance", threshold=2, shapes=shapes)
        .axes[0]
        .get_title("left")
        .endswith("above 2, 1979")
    )
    ends = np.array(fit.plot("ranks").axes[0].collections[0].get_segments())[:, :, 0]
    expected = fit.ranks(rng=0).xs(1979, level="year").sort_values("rank")
    np.testing.assert_array_equal(ends, expected[["lower", "upper"]])
    line = fit.plot("trends", areas=["Wake"]).axes[0].lines[0]
    np.testing.assert_allclose(line.get_ydata(), fit.estimates().estimate["Wake"])
    assert len(fit.plot("trends", areas=shapes.county[:20]).axes) == 20
