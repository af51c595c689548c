"""Data sets for examples and tests; ``data/README.md`` gives sources and licences.

All are real, except those named synthetic.
"""

from pathlib import Path

import pandas as pd

from saereg._synthetic import draw_survey, make_census
from saereg.exceptions import optional_module

__all__ = [
    "load_corn",
    "load_corn_means",
    "load_milk",
    "load_poverty",
    "load_sids",
    "load_sids_neighbours",
    "load_sids_shapes",
    "load_synthetic_census",
    "load_synthetic_survey",
]


def load_milk() -> pd.DataFrame:
    """Load expenditure on fresh milk in 43 US areas (Arora and Lahiri, 1997).

    Returns
    -------
    pandas.DataFrame
        One row per area: ``area``, ``major_area`` (a code from 1 to 4, so write
        ``C(major_area)`` in a formula), the sample size ``n``, the ``direct`` estimate, its
        standard error ``se`` and its sampling variance ``var``.

    Examples
    --------
    >>> load_milk().shape
    (43, 6)
    """
    return _read("milk")


def load_corn() -> pd.DataFrame:
    """Load crop areas of 37 land segments in Iowa (Battese, Harter and Fuller, 1988).

    Returns
    -------
    pandas.DataFrame
        One row per sampled segment: ``county``, the surveyed ``corn_hectares`` and
        ``soy_hectares``, and the satellite counts ``corn_pixels`` and ``soy_pixels``.

    See Also
    --------
    load_corn_means : The population these segments were drawn from.

    Examples
    --------
    >>> load_corn().shape
    (37, 5)
    """
    return _read("corn")


def load_corn_means() -> pd.DataFrame:
    """Load the population means of the 12 Iowa counties in `load_corn`.

    Returns
    -------
    pandas.DataFrame
        One row per county: ``county``, the mean ``corn_pixels`` and ``soy_pixels`` over all
        its segments, and the population size ``n_segments``.

    Examples
    --------
    >>> load_corn_means().shape
    (12, 4)
    """
    return _read("corn_means")


def load_poverty() -> pd.DataFrame:
    """Load 2015 poverty counts for the 50 US states and the District of Columbia.

    Returns
    -------
    pandas.DataFrame
        One row per ``state``, with

        - ``poor``, ``var``: the Census Bureau's survey estimate of the people below the
          poverty threshold in 2015, in thousands, and its sampling variance;
        - ``population``: residents in 2015, in thousands;
        - ``poverty_pct``, ``hs_grad_pct``, ``single_pct``, ``white_pct`` (2009) and
          ``urban_pct`` (2010): percentages;
        - ``violent_rate``, ``murder_rate``: crimes per 100,000 people in 2009.

    Examples
    --------
    The covariates are rates, so put the counts on the same footing:

    >>> states = load_poverty()
    >>> states["rate"] = states["poor"] / states["population"]
    >>> states["rate_var"] = states["var"] / states["population"] ** 2
    >>> len(states)
    51
    """
    return _read("poverty")


def load_sids() -> pd.DataFrame:
    """Load births and sudden infant deaths in North Carolina's 100 counties (Cressie, 1993).

    Returns
    -------
    pandas.DataFrame
        One row per county: ``county``, its ``fips`` code, and ``births``, ``deaths`` and
        ``nonwhite_births``, each with the suffix ``_74`` for 1974-78 and ``_79`` for 1979-84.

    Examples
    --------
    >>> int(load_sids()["deaths_74"].sum())
    667
    """
    return _read("sids")


def load_sids_neighbours() -> pd.DataFrame:
    """Load the neighbours of the counties in `load_sids`, as an edge list for `cor_sar1`.

    Examples
    --------
    >>> list(load_sids_neighbours())
    ['county', 'neighbour']
    """
    return _read("sids_neighbours")


def load_sids_shapes() -> pd.DataFrame:
    """Load the outlines of the counties in `load_sids` as a GeoDataFrame; needs the `geo` extra.

    Examples
    --------
    >>> list(load_sids_shapes())
    ['county', 'geometry']
    """
    geopandas = optional_module("geopandas", "geo", "Loading shapes")
    return geopandas.read_file(_folder() / "sids_shapes.geojson")


def load_synthetic_census(*, with_income: bool = False) -> pd.DataFrame:
    """Generate a synthetic census of households, the same on every call.

    Every figure is made up. The counties borrow the names and outlines of North Carolina's, so that
    `load_sids_shapes` can map them, but the figures have nothing to do with the real counties.

    Parameters
    ----------
    with_income : bool, default False
        Add every household's ``income``. A real census lacks it; here it is the truth to check
        estimates against.

    Returns
    -------
    pandas.DataFrame
        One row per household, with

        - ``id``: its number;
        - ``region``, ``county``, ``district``, ``psu``: where it lives, each nested in the one
          before. ``psu`` is the enumeration area;
        - ``urban``: 1 in an urban enumeration area, else 0;
        - ``members``: the number of people;
        - ``education``: the head's schooling, a factor with the levels ``none``, ``primary``,
          ``secondary`` and ``tertiary``;
        - ``employed``: 1 if the head has work, else 0;
        - ``assets``: an index from 0 to 10;
        - ``income``, on request: yearly income per member. About a fifth of the households are
          below 10,000.

    See Also
    --------
    load_synthetic_survey : A sample of these households, with their incomes.

    Examples
    --------
    >>> load_synthetic_census().shape
    (217044, 10)
    >>> truth = load_synthetic_census(with_income=True)
    >>> round(float((truth["income"] < 10_000).mean()), 3)
    0.2
    """
    census = make_census(_folder() / "sids_shapes.geojson")
    return census if with_income else census.drop(columns="income")


def load_synthetic_survey() -> pd.DataFrame:
    """Generate a synthetic survey of 4,000 households, the same on every call.

    Every figure is made up, and has nothing to do with the real counties whose names it bears. The
    households are a stratified two-stage sample of `load_synthetic_census`: 40 enumeration areas
    from the urban and the rural part of each of five regions, then 10 households from each. Both
    stages are simple random samples. Some counties have no sample, and some a single PSU.

    Returns
    -------
    pandas.DataFrame
        One row per household, with the columns of `load_synthetic_census` and

        - ``income``: yearly income per member;
        - ``stratum``: the region, and whether urban or rural;
        - ``psus_in_stratum``: the stratum's enumeration areas in the census, for the finite
          population correction;
        - ``weight``: the inverse of the household's probability of selection. Multiply it by
          ``members`` to count people.

    Examples
    --------
    >>> survey = load_synthetic_survey()
    >>> len(survey), survey["psu"].nunique(), survey["stratum"].nunique()
    (4000, 400, 10)
    """
    return draw_survey(load_synthetic_census(with_income=True))


def _folder() -> Path:
    package = Path(__file__).resolve().parent
    # A wheel carries the files inside the package; a checkout keeps them beside it.
    return package / "data" if (package / "data").is_dir() else package.parent / "data"


def _read(name: str) -> pd.DataFrame:
    return pd.read_csv(_folder() / f"{name}.csv", dtype={"fips": str})
