"""Averages over the variance parameters by brute force: full grids, on dense matrices."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special, stats


@dataclass
class Mixture:
    """Normal components: a weight each, (k, n) means and (k, n, n) covariances."""

    log_weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray

    @property
    def weights(self):
        return special.softmax(self.log_weights)

    @property
    def variances(self):
        return np.einsum("kii->ki", self.covariances)

    @property
    def mean(self):
        return self.weights @ self.means

    def mse(self, estimate):
        return self.weights @ (self.variances + (self.means - estimate) ** 2)

    def quantile(self, probability):
        weights, found = self.weights, []
        for means, spreads in zip(self.means.T, np.sqrt(self.variances.T), strict=True):

            def excess(value, means=means, spreads=spreads):
                return weights @ special.ndtr((value - means) / spreads) - probability

            found.append(optimize.brentq(excess, means.min() - 1e3, means.max() + 1e3))
        return np.array(found)

    def sums(self, matrix):
        return Mixture(
            self.log_weights, self.means @ matrix.T, matrix @ self.covariances @ matrix.T
        )


def mixture_of(components):
    heights, means, covariances = map(np.array, zip(*components, strict=True))
    matters = heights > heights.max() - 16
    return Mixture(heights[matters], means[matters], covariances[matters])


def midpoints(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def variances_between(typical, low, high, count):
    """Equally likely under the prior 1/(σ² + typical)."""
    return np.exp(midpoints(np.log(low + typical), np.log(high + typical), count)) - typical


def given_variances(y, x, signal, noise):
    """The restricted log-likelihood, and the mean and covariance of Xβ + u given y."""
    seen = ~np.isnan(y)
    v = signal[np.ix_(seen, seen)] + np.diag(noise[seen])
    inverse = np.linalg.inv(v)
    q = np.linalg.inv(x[seen].T @ inverse @ x[seen])
    beta = q @ x[seen].T @ inverse @ y[seen]
    residuals, gain = y[seen] - x[seen] @ beta, signal[:, seen] @ inverse
    left = x - gain @ x[seen]
    height = np.linalg.slogdet(q)[1] - np.linalg.slogdet(v)[1] - residuals @ inverse @ residuals
    return height / 2, x @ beta + gain @ residuals, signal - gain @ signal[seen] + left @ q @ left.T


def area_mixture(model, **axes):
    """Over all combinations of the parameters' values, which are equally likely beforehand."""
    thetas = (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))
    return mixture_of(given_variances(model.y, model.x, model.signal(t), model.d) for t in thetas)


def outlier_mixture(model, variances, shares, share_prior, most_outliers):
    """Over sigma2_u, and over every way of choosing a few areas as outlying or wild."""
    n, typical = len(model.y), np.median(model.d)
    components = []
    for count in range(most_outliers + 1):
        chance = share_prior @ (shares**count * (1 - shares) ** (n - count))
        sets = itertools.combinations(range(n), count)
        for areas, wild in itertools.product(sets, itertools.product([0, 1], repeat=count)):
            in_error, in_value = np.zeros((2, n))
            in_error[list(areas)], in_value[list(areas)] = wild, 1 - np.array(wild)
            prior = np.log(chance * 0.15 ** in_error.sum() * 0.85 ** in_value.sum())
            for sigma2 in variances:
                extra = 16 * (sigma2 + typical)
                signal, noise = np.diag(sigma2 + extra * in_value), model.d + extra * in_error
                height, mean, covariance = given_variances(model.y, model.x, signal, noise)
                components.append((height + prior, mean, covariance))
    return mixture_of(components)


def unit_mixture(model, thetas):
    """The areas' means in a finite population."""
    components = []
    for theta in thetas:
        _, q, _ = model.gls(theta)
        g, gain = model.z_and_g(theta)[1], model.effect_weights_of_y(theta)
        left = model.rest_x - gain @ model.x
        covariance = (model.rest_z - gain @ model.z) @ g @ model.rest_z.T + left @ q @ left.T
        covariance += np.diag(model.unsampled_error(theta))
        components.append((model.log_likelihood(theta, True), model.area_means(theta), covariance))
    return mixture_of(components)


def logit_posterior(cases, trials, x, variances, betas, logits):
    """Each area's probabilities on a grid of logits, over grids of sigma2_u and β."""
    likelihood = stats.binom.pmf(cases[:, None], trials[:, None], special.expit(logits))
    total = np.zeros(likelihood.shape)
    for sigma2, beta in itertools.product(variances, betas):
        prior = special.softmax(-((logits - (x @ beta)[:, None]) ** 2) / (2 * sigma2), axis=1)
        own = (prior * likelihood).sum(axis=1, keepdims=True)
        total += own.prod() * prior * likelihood / np.maximum(own, 1e-300)
    return total / total.sum(axis=1, keepdims=True)
