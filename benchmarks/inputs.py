"""Seeded synthetic data for the benchmarks."""

import numpy as np
import pandas as pd


def areas(n_areas, seed=0):
    """Direct estimates with two covariates; 5% of the areas are outlying."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"area": np.arange(n_areas), "var": rng.uniform(1, 6, n_areas)})
    data["x1"], data["x2"] = rng.normal(10, 2, n_areas), rng.uniform(size=n_areas)
    effects = rng.normal(0, 2, n_areas) + 9 * (rng.uniform(size=n_areas) < 0.05)
    data["y"] = 80 + 2 * data.x1 - 5 * data.x2 + effects + rng.normal(0, np.sqrt(data["var"]))
    return data
