"""Real data sets for examples and tests; ``data/README.md`` gives sources and licences."""

from pathlib import Path

import pandas as pd

__all__ = ["load_corn", "load_corn_means", "load_milk", "load_poverty"]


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


def _read(name: str) -> pd.DataFrame:
    package = Path(__file__).resolve().parent
    # A wheel carries the files inside the package; a checkout keeps them beside it.
    folder = package / "data" if (package / "data").is_dir() else package.parent / "data"
    return pd.read_csv(folder / f"{name}.csv")
