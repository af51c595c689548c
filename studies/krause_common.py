"""What the studies from Krause's thesis share."""

import numpy as np
import pandas as pd

import saereg as sae
from saereg import sim

N_AREAS = {"1": 50, "2": 100}
N_UNITS, N_SAMPLED = 500, 2

LOGIT_COLUMNS = [f"x{i}" for i in range(1, 7)]
LOGIT_FORMULA = "y ~ " + " + ".join(LOGIT_COLUMNS)
LOGIT_LINEAR = f"-6 + 0.5 * ({' + '.join(LOGIT_COLUMNS)}) + u"


def symmetric(diagonal, upper):
    """The matrix with a constant diagonal and this upper triangle, row by row."""
    size = round((1 + np.sqrt(1 + 8 * len(upper))) / 2)
    matrix = np.zeros((size, size))
    matrix[np.triu_indices(size, 1)] = upper
    return matrix + matrix.T + diagonal * np.eye(size)


LOGIT_COVARIANCES = {
    "A": 0.1 * np.eye(6),
    "B": symmetric(100, [42, 41, 37, 42, 42, 32, 37, 40, 34, 48, 31, 47, 37, 37, 45]) / 1000,
    "C": symmetric(100, [80, 83, 76, 80, 78, 89, 84, 82, 85, 72, 74, 83, 77, 80, 79]) / 1000,
}


def multivariate(names, mean, covariance, by_area=False):
    """A step that adds jointly normal columns."""

    def step(frame, rng):
        rows = frame["area"].to_numpy() - 1 if by_area else np.arange(len(frame))
        means = np.full(len(names), mean)
        values = rng.multivariate_normal(means, covariance, rows.max() + 1, method="cholesky")
        return frame.assign(**dict(zip(names, values[rows].T, strict=True)))

    return step


def with_fixed_sample(pipeline):
    """Sample the same units every time. Units are exchangeable, so the first ones will do."""
    return (
        pipeline.compute_population(truth=sim.area_mean("y"))
        .sample(lambda frame: frame[frame["unit"] <= N_SAMPLED])
        .aggregate(sim.area_means("y", known=["x1", "x2"], variance="pooled"))
    )


def penalties(settings, grid=8):
    """The thesis's three penalties, under its names for them. A coarse grid saves time."""
    options = {"grid": 2, "folds": 2} if settings.quick else {"grid": grid}
    return {"L2": sae.Ridge(**options), "L1": sae.Lasso(**options), "EN": sae.ElasticNet(**options)}


def compare(results, paper, plain):
    """Each MSE beside the thesis's, and as a ratio to that of the unpenalised estimator."""
    data, names = results.data, list(paper)
    squares = data[names].sub(data["truth"], axis=0).pow(2).groupby(data["repetition"]).mean()
    ratio = squares.mean() / squares[plain].mean()
    paired = (squares - np.outer(squares[plain], ratio)) / squares[plain].mean()
    table = results.measures(names, by=None)[["repetitions", "mse", "mse_se"]]
    table.insert(1, "paper_mse", pd.Series(paper, dtype=float))
    paper_ratio = table["paper_mse"] / paper[plain]
    return table.assign(paper_ratio=paper_ratio, ratio=ratio, ratio_se=paired.sem())


def scenarios(settings, paper):
    """Each scenario's seed, name, letter and number of areas; in quick mode only C.1."""
    for number, name in enumerate(paper):
        if name == "C.1" or not settings.quick:
            yield number, name, name[0], N_AREAS[name[-1]]
