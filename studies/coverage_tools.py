"""What the coverage studies share: repeating until the Monte Carlo errors are small."""

import re
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

# In points of coverage.
LARGEST_ERROR = 0.48
_BATCH = 100


def tally(table, truth, prefix, outlying=None):
    """One sample's share of each figure, as a numerator and a denominator."""
    covered = ((table.lower <= truth) & (truth <= table.upper)).to_numpy()
    squares = ((table.estimate - truth) ** 2).sum()
    sampled = table[table.direct_se > 0]
    found = {
        f"{prefix}cover": (100 * covered.sum(), len(covered)),
        f"{prefix}length": ((sampled.upper - sampled.lower).sum(), 3.92 * sampled.direct_se.sum()),
        f"{prefix}mse_bias": (100 * (table.mse.sum() - squares), squares),
    }
    if outlying is not None:
        found[f"{prefix}outlying_cover"] = (100 * covered[outlying].sum(), outlying.sum())
    return found


def repeat(sample, seed, settings):
    """Each figure of `sample(rng)`, a ratio of sums; for coverage also its error.

    After the least number of repetitions, more follow until every coverage of areas is known well enough.
    """
    tallies = []
    while True:
        count = _BATCH if tallies else settings.repetitions
        seeds = [[seed, number] for number in range(len(tallies), len(tallies) + count)]
        tallies += Parallel(settings.n_jobs)(delayed(_quietly)(sample, each) for each in seeds)
        figures = _figures(tallies)
        errors = [figures[name] for name in figures if re.fullmatch("(?!regions).*cover_se", name)]
        if not settings.until_precise or max(errors) < LARGEST_ERROR:
            return {**figures, "samples": len(tallies)}


def _quietly(sample, seed):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return sample(np.random.default_rng(seed))


def _figures(tallies):
    figures = {}
    for name in tallies[0]:
        top, bottom = np.array([found[name] for found in tallies], dtype=float).T
        figures[name] = top.sum() / bottom.sum() if bottom.any() else np.nan
        if name.endswith("cover"):
            # Samples are the independent units.
            gaps = top - figures[name] * bottom
            figures[f"{name}_se"] = np.sqrt(gaps @ gaps) / max(bottom.sum(), 1)
    return figures


def as_table(rows, *index):
    return pd.DataFrame.from_dict(rows, "index").rename_axis(list(index) or None)
