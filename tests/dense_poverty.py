"""Poverty indicators by plain simulation of every household, from a fit's parameters."""

import numpy as np
import pandas as pd


def transformation(name, parameter, shift=0.0):
    """T and its inverse."""
    if name is None:
        return (lambda y: y), (lambda t: t)
    if name == "box_cox":
        return (
            lambda y: ((y + shift) ** parameter - 1) / parameter,
            lambda t: np.maximum(1 + parameter * t, 0) ** (1 / parameter) - shift,
        )
    return (lambda y: np.log(y + shift)), (lambda t: np.exp(t) - shift)


def indicators(y, w, line):
    """For (draws, households) incomes."""
    gaps, shares = np.maximum(1 - y / line, 0), w / w.sum()
    found = {"mean": y @ shares, "head_count": (gaps > 0) @ shares}
    found |= {"poverty_gap": gaps @ shares, "severity": gaps**2 @ shares}
    order = np.argsort(y, axis=1)
    y, shares = np.take_along_axis(y, order, 1), shares[order]
    reached = shares.cumsum(axis=1)
    found["gini"] = (shares * y * (2 * reached - shares - 1)).sum(axis=1) / found["mean"]

    def first(p):
        return np.take_along_axis(y, (reached >= p).argmax(axis=1)[:, None], 1)

    def mean_of(part):
        means = (shares * y * part).sum(axis=1) / (shares * part).sum(axis=1)
        return np.where(means > 0, means, np.nan)

    with np.errstate(invalid="ignore"):
        found["quintile_share"] = mean_of(y > first(0.8 - 1e-11)) / mean_of(y <= first(0.2 - 1e-11))
    for percent in (1, 10, 25, 50, 75, 90, 99):
        p = percent / 100
        weighted = (first(p - 1e-11) + first(p + 1e-11))[:, 0] / 2
        found[f"quantile_{percent}"] = weighted if np.ptp(w) else np.quantile(y, p, axis=1)
    return found


def effect_covariance(left, right, variance):
    same_area = left.area.to_numpy()[:, None] == right.area.to_numpy()
    same_part = same_area & (left.subarea.to_numpy()[:, None] == right.subarea.to_numpy())
    return variance["sigma2_u"] * same_area + variance.get("sigma2_v", 0) * same_part


def fixed_part(rows, params):
    x = rows[["assets", "age", "urban"]].assign(Intercept=1.0)
    x = x.assign(**{f"educ[T.{level}]": rows.educ == level for level in ("mid", "top")})
    return x[params.index].to_numpy(float) @ params.to_numpy()


def simulate(fit, sample, census, by, scale, *, line, size=None, link=False, n_draws=4000):
    """Each indicator's mean and standard deviation given the sample, by group of the census."""
    forward, backward = scale
    rng, variance = np.random.default_rng(0), fit.variance
    cells = census[["area", "subarea"]].drop_duplicates()
    covariance = effect_covariance(sample, sample, variance) + variance["sigma2_e"] * np.eye(
        len(sample)
    )
    across = effect_covariance(cells, sample, variance)
    gain = np.linalg.solve(covariance, across.T).T
    mean = gain @ (forward(sample.income.to_numpy()) - fixed_part(sample, fit.params))
    spread = effect_covariance(cells, cells, variance) - gain @ across.T
    effects = rng.multivariate_normal(
        mean, spread, n_draws // 2, method="eigh", check_valid="ignore"
    )
    effects = np.vstack([effects, 2 * mean - effects])
    places = pd.MultiIndex.from_frame(cells)

    means, deviations = {}, {}
    for label, rows in census.groupby(by):
        own = effects[:, places.get_indexer(pd.MultiIndex.from_frame(rows[["area", "subarea"]]))]
        errors = rng.normal(0, variance["sigma2_e"] ** 0.5, own.shape)
        y = backward(fixed_part(rows, fit.params) + own + errors)
        if link:
            known = rows.id.map(sample.set_index("id").income).to_numpy()
            y = np.where(np.isnan(known), y, known)
        w = np.ones(len(rows)) if size is None else rows[size].to_numpy(float)
        found = pd.DataFrame(
            indicators(y, w, rows[line].to_numpy() if isinstance(line, str) else line)
        )
        means[label], deviations[label] = found.mean(), found.std()
    return pd.DataFrame(means).T, pd.DataFrame(deviations).T
