"""The models' equations with dense matrices, written without any of the package's algebra."""

from dataclasses import dataclass

import numpy as np
from scipy import integrate, linalg, stats


def psi(z, k):
    return np.clip(z, -k, k)


def expected_psi_squared(k):
    inside = integrate.quad(lambda z: z * z * stats.norm.pdf(z), -k, k)[0]
    return inside + (2 * k * k * stats.norm.sf(k) if np.isfinite(k) else 0)


@dataclass
class Model:
    """All rows of an area-level model; `y` is NaN in the unsampled ones."""

    y: np.ndarray
    x: np.ndarray
    d: np.ndarray
    area: np.ndarray = None
    period: np.ndarray = None
    w: np.ndarray = None

    def __post_init__(self):
        self.seen = ~np.isnan(self.y)
        self.area = np.arange(len(self.y)) if self.area is None else np.asarray(self.area)

    def z_and_g(self, theta):
        m = self.area.max() + 1 if self.w is None else len(self.w)
        z, g = np.eye(m)[self.area], theta["sigma2_u"] * np.eye(m)
        if self.w is not None:
            root = np.eye(m) - theta["rho_space"] * self.w
            g = theta["sigma2_u"] * np.linalg.inv(root.T @ root)
        if self.period is not None:
            rho, lags = theta["rho_time"], np.abs(np.subtract.outer(self.period, self.period))
            omega = np.equal.outer(self.area, self.area) * rho**lags / (1 - rho**2)
            z = np.hstack([z, np.eye(len(z))])
            g = linalg.block_diag(g, theta["sigma2_time"] * omega)
        return z, g

    def signal(self, theta):
        z, g = self.z_and_g(theta)
        return z @ g @ z.T

    def v(self, theta):
        return self.signal(theta)[np.ix_(self.seen, self.seen)] + np.diag(self.d[self.seen])

    def slope(self, function, theta, name, step=1e-5):
        up, down = dict(theta), dict(theta)
        up[name], down[name] = up[name] + step, down[name] - step
        return (function(up) - function(down)) / (2 * step)

    def gls(self, theta):
        x, inverse = self.x[self.seen], np.linalg.inv(self.v(theta))
        q = np.linalg.inv(x.T @ inverse @ x)
        return q @ x.T @ inverse @ self.y[self.seen], q, inverse

    def log_likelihood(self, theta, restricted):
        beta, q, _ = self.gls(theta)
        mean = self.x[self.seen] @ beta
        value = stats.multivariate_normal.logpdf(self.y[self.seen], mean, self.v(theta))
        return value + restricted * np.linalg.slogdet(2 * np.pi * q)[1] / 2

    def eblup(self, theta):
        beta, _, inverse = self.gls(theta)
        residuals = (self.y - self.x @ beta)[self.seen]
        return self.x @ beta + self.signal(theta)[:, self.seen] @ inverse @ residuals

    def robust_equations(self, beta, theta, k):
        """Each equation's value over the size of its terms."""
        v, x = self.v(theta), self.x[self.seen]
        inverse, spread = np.linalg.inv(v), np.sqrt(np.diag(v))
        s = inverse @ (spread * psi((self.y[self.seen] - x @ beta) / spread, k))
        values = dict(enumerate(x.T @ s / (np.abs(x.T) @ np.abs(s))))
        for name in theta:
            slope = self.slope(self.v, theta, name, 1e-7)
            gap = s @ slope @ s - expected_psi_squared(k) * np.trace(inverse @ slope)
            values[name] = gap / np.sqrt(np.trace(inverse @ slope @ inverse @ slope))
        return values

    def effect_weights(self, beta, theta, u, k):
        """Huber weights of the errors and effects; an effect without data has weight one."""
        z, g = self.z_and_g(theta)
        errors = (self.y - self.x @ beta - z @ u)[self.seen] / np.sqrt(self.d[self.seen])
        effects = np.abs(u) / np.sqrt(np.diag(g)) * z[self.seen].any(axis=0)
        return 1 / np.maximum(np.abs(errors) / k, 1), 1 / np.maximum(effects / k, 1)

    def effect_equations(self, beta, theta, u, k):
        z, g = self.z_and_g(theta)
        w_errors, w_effects = self.effect_weights(beta, theta, u, k)
        errors = (self.y - self.x @ beta - z @ u)[self.seen]
        pull = z[self.seen].T @ (w_errors * errors / self.d[self.seen])
        return pull - np.linalg.solve(g, w_effects * u)

    def pseudolinear(self, beta, theta, u, k):
        """The weights L and the pseudo MSE."""
        (z, g), v, x = self.z_and_g(theta), self.v(theta), self.x[self.seen]
        size = np.abs(self.y[self.seen] - x @ beta) / np.sqrt(np.diag(v))
        left = x.T @ np.linalg.inv(v) / np.maximum(size / k, 1)
        a = np.linalg.solve(left @ x, left)
        w_errors, w_effects = self.effect_weights(beta, theta, u, k)
        pull = z[self.seen].T * w_errors / self.d[self.seen]
        b = np.linalg.solve(pull @ z[self.seen] + np.linalg.inv(g) * w_effects, pull)
        weights = self.x @ a + z @ b @ (np.eye(len(x)) - x @ a)
        missed = weights @ z[self.seen] - z
        return weights, np.diag(missed @ g @ missed.T) + weights**2 @ self.d[self.seen]

    def second_order_mse(self, theta, restricted):
        """g1 + g2 + 2 g3, less the curvature and ML bias terms, by numerical derivatives."""
        _, q, inverse = self.gls(theta)
        x, seen, signal = self.x[self.seen], self.seen, self.signal(theta)
        s = np.eye(len(self.y))
        s[:, seen] -= signal[:, seen] @ inverse
        slopes = [self.slope(self.signal, theta, name) for name in theta]
        inner = [slope[np.ix_(seen, seen)] for slope in slopes]
        p = inverse - inverse @ x @ q @ x.T @ inverse
        j = np.linalg.inv([[np.trace(p @ a @ p @ b) / 2 for a in inner] for b in inner])
        middle = self.x @ q @ self.x.T
        for row, first in enumerate(theta):
            for column, second in enumerate(theta):
                bend = self.slope(
                    lambda t, first=first: self.slope(self.signal, t, first, 1e-4),
                    theta,
                    second,
                    1e-4,
                )
                product = slopes[row][:, seen] @ inverse @ slopes[column][seen]
                middle = middle + j[row, column] * (2 * product - bend / 2)
        if not restricted:
            bias = j @ [-np.trace(q @ x.T @ inverse @ a @ inverse @ x) / 2 for a in inner]
            middle = middle - np.tensordot(bias, slopes, 1)
        return np.diag(s @ signal + s @ middle @ s.T)


def area_model(data, covariates=("x1", "x2"), **structure):
    x = np.column_stack([np.ones(len(data)), data[list(covariates)]])
    return Model(data["y"].to_numpy(), x, data["var"].to_numpy(), **structure)
