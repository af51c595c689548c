"""What the studies of Burgard, Krause and their co-authors share."""

import numpy as np
import pandas as pd


def correlated(rng, size, covariance):
    """Centred normal rows. A Cholesky factor makes the draws the same on every platform."""
    return rng.standard_normal((size, len(covariance))) @ np.linalg.cholesky(covariance).T


def forward_aic(fit_with, whiten, data, candidates):
    """The covariates of `y` that forward selection by AIC keeps.

    `fit_with(terms)` fits by ML, and `whiten(fit, columns)` multiplies by its ``V^-½``. Each step
    refits only with the candidate that most lowers the generalised residual sum of squares.
    """
    columns = data.assign(one=1.0)[["one", "y", *candidates]]
    chosen, fit = [], fit_with(["1"])
    while left := [name for name in candidates if name not in chosen]:
        white = whiten(fit, columns)
        basis = np.linalg.qr(white[["one", *chosen]].to_numpy())[0]
        rest = white[["y", *left]].to_numpy()
        rest = rest - basis @ (basis.T @ rest)
        best = left[np.argmax((rest[:, 0] @ rest[:, 1:]) ** 2 / (rest[:, 1:] ** 2).sum(axis=0))]
        larger = fit_with([*chosen, best])
        if larger.aic >= fit.aic:
            break
        chosen, fit = [*chosen, best], larger
    return chosen or ["1"]


def losses(data, estimators, loss):
    """The mean over areas of `loss(error, truth)`: a row per repetition, a column per estimator."""
    columns = {name: loss(data[name] - data.truth, data.truth) for name in estimators}
    return pd.DataFrame(columns).groupby(data.repetition).mean()


def change(loss, baseline):
    """The percentage by which each mean loss exceeds the baseline's, with its paired error."""
    ratio = loss.mean() / loss[baseline].mean()
    influence = (loss - np.outer(loss[baseline], ratio)) / loss[baseline].mean()
    return pd.DataFrame({"change_%": 100 * (ratio - 1), "change_se": 100 * influence.sem()})
