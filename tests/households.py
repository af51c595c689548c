"""The simulated household survey, declared in each of the ways that R's results were recorded."""

import functools
import json
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

import saereg as sae

FOLDER = Path(__file__).parent / "reference" / "households"
LINE = 7500


@functools.cache
def _read(name):
    return pd.read_csv(FOLDER / f"{name}.csv")


def table(name):
    return _read(name).copy()


def record(name):
    return json.loads((FOLDER / "expected" / f"{name}.json").read_text())


def assert_near(ours, theirs, tolerance, message=""):
    """Relative to the largest value, with the same gaps."""
    ours, theirs = np.asarray(ours, dtype=float), np.asarray(theirs, dtype=float)
    assert_array_equal(np.isnan(ours), np.isnan(theirs), message)
    size = np.nanmax(np.abs(theirs), initial=0)
    assert_allclose(ours, theirs, rtol=0, atol=tolerance * size, err_msg=message)


def with_replicates(data, factors):
    """Adds the columns rep1, rep2, ... from factors with a row for each unit."""
    columns = [f"rep{number + 1}" for number in range(np.shape(factors)[1])]
    full = np.asarray(factors) * data.weight.to_numpy()[:, None]
    return data.join(pd.DataFrame(full, data.index, columns))


def recorded_factors(data, prefix):
    return table("replicates").set_index("psu").filter(regex=f"^{prefix}").loc[data.psu].to_numpy()


def jackknife_factors(data, strata):
    first = data.assign(group=strata).drop_duplicates("psu")
    sampled = first.groupby("group").psu.transform("size").to_numpy()
    same_stratum = np.asarray(strata)[:, None] == first.group.to_numpy()
    factors = np.where(same_stratum, sampled / (sampled - 1), 1.0)
    return np.where(data.psu.to_numpy()[:, None] == first.psu.to_numpy(), 0.0, factors)


STAGES = {
    "weights": {},
    "clusters": {"cluster": "psu"},
    "strata_fpc": {"strata": "stratum", "fpc": "stratum_size"},
    "strata_clusters": {"strata": "stratum", "cluster": "psu"},
    "strata_clusters_fpc": {"strata": "stratum", "cluster": "psu", "fpc": "stratum_psus"},
    **{
        f"lonely_{rule}": {"strata": "stratum_lonely", "cluster": "psu", "lonely": rule}
        for rule in ("adjust", "average", "certainty")
    },
}
REPLICATES = {
    "acs": lambda data: recorded_factors(data, "sdr"),
    "bootstrap": lambda data: recorded_factors(data, "boot"),
    "brr": lambda data: recorded_factors(data, "brr"),
    "fay": lambda data: 0.3 + 0.7 * recorded_factors(data, "brr"),
    "jk1": lambda data: jackknife_factors(data, np.zeros(len(data))),
    "jkn": lambda data: jackknife_factors(data, data.stratum),
}


def survey(name, data=None):
    data = table("sample") if data is None else data
    if name in STAGES:
        return sae.Survey(data, weights="weight", **STAGES[name])
    options = {"fay": {"fay": 0.3}, "jkn": STAGES["strata_clusters_fpc"]}.get(name, {})
    data = with_replicates(data, REPLICATES[name](data))
    return sae.Survey(data, weights="weight", replicates="rep", replicate_type=name, **options)


FORMULA = "income ~ assets + age + urban + educ + (1 | area)"
TWO_FOLD = FORMULA.replace("area", "area/subarea")


def ebp(formula=FORMULA, data=None, census=None, **options):
    data, census = (table(n) if v is None else v for n, v in (("sample", data), ("census", census)))
    return sae.ebp(formula, data, census, **{"line": LINE, **options})


def values(fit):
    """The estimates with a column for each indicator."""
    return pd.DataFrame({name: fit[name].predict().ebp for name in fit.indicators})
