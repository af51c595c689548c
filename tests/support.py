"""Assertions and data shared by the tests."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose


def assert_matches_record(fit, record, rtol):
    """Every quantity that an R record holds."""
    for member in ("params", "bse", "variance"):
        for name, value in record.get(member, {}).items():
            assert_allclose(getattr(fit, member)[name], value, rtol=rtol, err_msg=name)
    for name in ("eblup", "reblup", "reblupbc"):
        if name in record:
            assert_allclose(fit.predict(name)[name], record[name], rtol=rtol, err_msg=name)
    for name in ("analytic", "pseudo"):
        if name in record:
            assert_allclose(fit.mse(name)[name], record[name], rtol=rtol, err_msg=name)
    assert fit.converged


def outside(name):
    """A data set of R's sae package, which its licence keeps out of this repository."""
    path = Path(os.environ.get("SAEREG_OUTSIDE_DATA", "outside")) / f"{name}.csv"
    if not path.exists():
        pytest.skip("set SAEREG_OUTSIDE_DATA to a folder with the data sets of R's sae package")
    return pd.read_csv(path)


def simulated_areas(seed, n=40, sigma2=4.0, outliers=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"area": [f"a{i:05}" for i in range(n)], "var": rng.uniform(0.5, 5, n)})
    data["x1"], data["x2"] = rng.normal(10, 2, n), rng.uniform(size=n)
    data["truth"] = 50 + 2 * data.x1 - 3 * data.x2 + rng.normal(0, sigma2**0.5, n)
    data.loc[: outliers - 1, "truth"] += 25
    data["y"] = data.truth + rng.normal(0, np.sqrt(data["var"]))
    return data


def row_standardised(edges, labels):
    w = np.zeros((len(labels), len(labels)))
    w[labels.get_indexer(edges.iloc[:, 0]), labels.get_indexer(edges.iloc[:, 1])] = 1
    return w / np.maximum(w.sum(axis=1, keepdims=True), 1)


def simulated_population(seed, n_areas=30, size=100, n=6, shift=0.0, spread=0.0):
    """A sample and the population's means; 5% of units get an extra N(shift, spread²) error."""
    rng = np.random.default_rng(seed)
    count = n_areas * size
    units = pd.DataFrame({"area": np.arange(count) // size, "x": rng.normal(3, 1, count)})
    errors = rng.normal(0, 2, count) + (rng.uniform(size=count) < 0.05) * rng.normal(
        shift, spread, count
    )
    units["y"] = 10 + 2 * units.x + rng.normal(0, 1.5, n_areas)[units.area] + errors
    return units.groupby("area").head(n), units.groupby("area").mean().assign(N=size).reset_index()


def with_noise(data, n_columns, seed=0):
    noise = np.random.default_rng([seed, 1]).normal(size=(len(data), n_columns))
    return data.join(pd.DataFrame(noise, data.index).add_prefix("noise"))
