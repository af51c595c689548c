"""The nodes of a spatial model, chosen by how normal their weight is, against a fine lattice."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay

import saereg as sae
from saereg.covariance import spatial_factor
from saereg.uncertainty import nodes

pytestmark = pytest.mark.filterwarnings("ignore::saereg.BoundaryWarning")


def posterior_on_map(model, n, sigma2, rho):
    """For areas at random places, every fifteenth without a sample."""
    rng = np.random.default_rng(0)
    starts, neighbours = Delaunay(rng.uniform(size=(n, 2))).vertex_neighbor_vertices
    counts = np.diff(starts)
    weights = sparse.csr_array((np.repeat(1 / counts, counts), neighbours, starts))
    effects = spsolve(sparse.csc_array(sparse.identity(n) - rho * weights), rng.normal(size=n))
    data = pd.DataFrame({"area": range(n), "x": rng.normal(size=n), "var": rng.uniform(1, 6, n)})
    data["y"] = data.x + math.sqrt(sigma2) * effects + rng.normal(0, np.sqrt(data["var"]))
    data.loc[::15, "y"] = np.nan
    edges = pd.DataFrame({"from": np.repeat(range(n), counts), "to": neighbours})
    fit = model("y ~ x", data, "var", area="area", correlation=sae.cor_sar1(edges))
    return fit._record.model.posterior


@pytest.mark.parametrize(
    ("model", "n", "sigma2", "rho"),
    [
        (sae.fh, 100, 30.0, 0.3),
        (sae.fh, 100, 4.0, -0.95),
        (sae.fh, 100, 4.0, 0.99),
        (sae.fh, 100, 0.3, 0.5),
        (sae.fh, 100, 0.0, 0.0),
        (sae.fh, 400, 16.0, 0.5),
        (sae.rfh, 100, 10.0, 0.6),
        (sae.rfh, 100, 0.0, 0.0),
        pytest.param(sae.fh, 1500, 4.0, 0.5, marks=pytest.mark.slow),
        pytest.param(sae.fh, 1500, 0.3, 0.5, marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_the_chosen_nodes_agree_with_a_fine_lattice(model, n, sigma2, rho, monkeypatch):
    posterior = posterior_on_map(model, n, sigma2, rho)
    chosen = posterior.marginals
    monkeypatch.setattr(nodes, "_STEP_BY_DEPARTURE", {math.inf: 0.7 if n > 100 else 0.4})
    monkeypatch.setitem(nodes._LATTICES, 2, nodes._LATTICES[2]._replace(depth=10.0))
    fine = replace(posterior).marginals
    assert len(fine.means) > len(chosen.means)
    assert_allclose(chosen.mse(fine.mean), fine.variance, rtol=0.01)
    for probability in (0.025, 0.975):
        gaps = chosen.quantile(probability) - fine.quantile(probability)
        assert_allclose(gaps / np.sqrt(fine.variance), 0, atol=0.02)


def test_a_normal_weight_takes_the_star_and_few_factorisations(monkeypatch):
    posterior = posterior_on_map(sae.fh, 1000, 16.0, 0.5)
    made, factor = [], spatial_factor.SparseFactor
    monkeypatch.setattr(spatial_factor, "SparseFactor", lambda *a: made.append(a) or factor(*a))
    assert len(posterior.marginals.means) == 5
    # Six points to find the peak and five nodes, each set with three values of the correlation.
    assert len(made) <= (6 + 3) + (5 + 3)
