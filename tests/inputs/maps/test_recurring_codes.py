"""Distinct areas that share a code, against the pieces of one area; and labels of two columns."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib import colormaps
from matplotlib.colors import Normalize
from numpy.testing import assert_allclose

import saereg as sae

pytestmark = pytest.mark.filterwarnings(
    "error::saereg.DataWarning", "ignore::saereg.BoundaryWarning"
)
KEYS = ["state", "county"]


def counties():
    """Four states of 4 x 4 counties, side by side, whose codes start anew in each."""
    rng, at = np.random.default_rng(0), np.arange(64)
    data = pd.DataFrame({"state": at // 16 + 1, "county": 2 * (at % 16) + 1, "v": 0.3})
    return data.assign(code=1000 * data.state + data.county, y=at / 16 + rng.normal(size=64))


def outlines(data=None, columns=KEYS):
    data = counties() if data is None else data
    cells = [shapely.box(at // 4, at % 4, at // 4 + 1, at % 4 + 1) for at in range(len(data))]
    return geopandas.GeoDataFrame(data[columns], geometry=cells)


DATA = counties()
FIRST = DATA[DATA.state == 1]


def mapped(data, shapes, area="county"):
    figure = sae.fh("y ~ 1", data, "v", area=area).plot("map", shapes=shapes)
    return figure.axes[0].collections[0].get_facecolor()


def spatial(data, shapes, area="county"):
    return sae.fh("y ~ 1", data, "v", area=area, correlation=sae.cor_sar1(shapes)).variance


def assert_paints(figure, values):
    scale = Normalize(*figure.axes[2].get_xlim())
    found = figure.axes[0].collections[0].get_facecolor()
    assert len(found) == len(values)
    assert_allclose(found[values.notna()], colormaps["viridis"](scale(values.dropna())))
    assert_allclose(found[values.isna(), :3], 200 / 255)


@pytest.mark.parametrize("use", [mapped, spatial])
@pytest.mark.parametrize("name", ["state", "uf"])
def test_codes_that_recur_in_other_states(use, name):
    shapes = outlines().rename(columns={"state": name})
    for given in (shapes, shapes.set_index(name)):
        with pytest.warns(sae.DataWarning, match=f"repeats 16 labels.*values of '{name}'"):
            use(FIRST, given)
    assert_allclose(use(FIRST, shapes.groupby(name).get_group(1)), use(FIRST, outlines(FIRST)))


@pytest.mark.parametrize("use", [mapped, spatial])
def test_codes_that_recur_without_a_column_of_states(use):
    shapes = outlines(columns=["county"])
    with pytest.warns(sae.DataWarning, match="repeats 16 labels.*in separate places"):
        use(FIRST, shapes)
    use(FIRST, shapes.dissolve("county"))


@pytest.mark.parametrize("use", [mapped, spatial])
@pytest.mark.parametrize("name", ["state", "uf"])
def test_one_name_that_recurs(use, name):
    shapes = outlines(DATA.assign(county=DATA.code.replace(4011, 1003)))
    with pytest.warns(sae.DataWarning, match=r"repeats 1 label \(1003\)"):
        use(FIRST, shapes.rename(columns={"state": name, "county": "code"}), "code")


def test_states_so_narrow_that_the_counties_of_one_code_touch():
    data = DATA.assign(state=DATA.index // 4, county=DATA.index % 4 + 1)
    with pytest.warns(sae.DataWarning, match="repeats 4 labels.*'state'"):
        mapped(data[:4], outlines(data))


def with_islands():
    shapes = outlines(columns=["state", "code"]).assign(kind="mainland")
    islands = shapes.assign(kind="island", geometry=shapes.scale(0.7, 0.7).translate(0, 9))
    return pd.concat([shapes, islands], ignore_index=True)


def halved():
    shapes = outlines(columns=["state", "code"])
    halves = [shapes.scale(0.5, 1).translate(shift) for shift in (-0.25, 0.25)]
    return pd.concat(shapes.assign(geometry=h, part=at) for at, h in enumerate(halves))


def with_exclaves():
    shapes = outlines(columns=["state", "code"])
    dots = shapes.scale(0.1, 0.1)
    hosts = shapes.assign(geometry=shapes.difference(dots), kind="main")
    guests = shapes.assign(
        geometry=dots, code=np.roll(DATA.code.to_numpy().reshape(4, 16), 2, 1).ravel()
    )
    return pd.concat([hosts, guests.assign(kind="exclave")])


def for_each_year():
    return pd.concat(outlines(columns=["code"]).assign(year=year) for year in (2020, 2021))


@pytest.mark.parametrize("use", [mapped, spatial])
@pytest.mark.parametrize("shapes", [with_islands, halved, with_exclaves, for_each_year])
def test_the_pieces_of_one_area_pass(use, shapes):
    found = use(DATA, shapes(), "code")
    if use is spatial:
        assert_allclose(found, use(DATA, shapes().dissolve("code"), "code"), rtol=1e-6)
    else:
        assert len(found) == 128


@pytest.mark.parametrize("use", [mapped, spatial])
def test_zones_may_straddle_the_borders_of_states(use):
    zones = DATA.assign(zone=(DATA.index // 4 + 1) // 2 * 2 + DATA.index % 4 // 2 + 1)
    assert (zones.groupby("zone").state.nunique() > 1).sum() == 6
    use(zones.drop_duplicates("zone"), outlines(zones, [*KEYS, "zone"]), "zone")


def test_a_real_map_in_single_polygons_passes():
    sids = sae.datasets.load_sids().assign(y=lambda d: d.deaths_74 / d.births_74, v=1e-6)
    shapes = sae.datasets.load_sids_shapes().explode(index_parts=True)
    assert len(shapes) > 100
    mapped(sids, shapes.assign(n=shapes.index.get_level_values(-1)))


@pytest.mark.slow
def test_a_fit_labelled_by_two_columns():
    fit = sae.fh("y ~ 1", DATA.set_index(KEYS)[::-1], "v")
    expected = fit.estimates().estimate[::-1]
    shapes = outlines()
    padded = shapes.assign(county=shapes.county.map("{:03}".format))
    renamed = shapes.rename(columns={"state": "STATEFP", "county": "COUNTYFP"})
    for options in (
        {"shapes": padded},
        {"shapes": shapes.set_index(KEYS)},
        {"shapes": shapes, "area": KEYS[::-1]},
        {"shapes": renamed, "area": ["STATEFP", "COUNTYFP"]},
    ):
        assert_paints(fit.plot("map", **options), expected)
        assert_paints(sae.plot(fit.estimates().reset_index(), "map", **options), expected)
    with pytest.raises(sae.InputError, match="recur in several areas.*column 'state' too"):
        fit.plot("map", shapes=shapes.drop(columns="state"))
    assert_allclose(
        spatial(DATA.set_index(KEYS), shapes, None),
        spatial(DATA, outlines(columns=["code"]), "code"),
    )


def test_the_data_supply_the_state_of_a_fit_labelled_by_county():
    fit = sae.fh("y ~ 1", FIRST, "v", area="county")
    expected = fit.estimates().estimate.reset_index(drop=True).reindex(range(64))
    assert_paints(fit.plot("map", shapes=outlines(), area=KEYS), expected)
    with pytest.raises(sae.InputError, match="labelled by 'county' alone"):
        sae.plot(fit.estimates(), "map", shapes=outlines(), area=KEYS)


def test_tables_with_three_labels():
    units = pd.concat([DATA.assign(y=DATA.y + step) for step in (-0.1, 0.1)]).assign(nation="A")
    table = sae.direct("y", units, ["nation", *KEYS])
    assert_paints(sae.plot(table, "map", shapes=outlines()), DATA.y)
    years = pd.concat([units.assign(year=1), units.assign(year=2, y=-units.y)])
    table = sae.direct("y", years, [*KEYS, "year"])
    assert_paints(sae.plot(table, "map", shapes=outlines(), time=2), -DATA.y)
