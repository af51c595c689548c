"""Two-fold models with whole matrices, and derivatives by differences."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


def same(rows, columns, names):
    """Whether each row of one frame has the labels of each row of the other."""
    return np.all([rows[n].to_numpy()[:, None] == columns[n].to_numpy() for n in names], axis=0)


@dataclass
class Dense:
    """Targets x'β + z (u + v) for the rows of `targets`; without `known`, sigma2_e is estimated."""

    sample: pd.DataFrame
    targets: pd.DataFrame
    y: np.ndarray
    x: np.ndarray
    target_x: np.ndarray
    z: np.ndarray
    known: np.ndarray | None = None

    def effects(self, rows, columns, theta):
        area, both = same(rows, columns, ["area"]), same(rows, columns, ["area", "subarea"])
        return theta[0] * area + theta[1] * both

    def v(self, theta):
        errors = np.full(len(self.y), theta[2]) if self.known is None else self.known
        return self.effects(self.sample, self.sample, theta) + np.diag(errors)

    def gls(self, theta):
        solved = np.linalg.solve(self.v(theta), self.x)
        q = np.linalg.inv(self.x.T @ solved)
        return q @ solved.T @ self.y, q

    def log_likelihood(self, theta, restricted=True):
        (beta, q), v = self.gls(theta), self.v(theta)
        r = self.y - self.x @ beta
        deviance = np.linalg.slogdet(v)[1] + r @ np.linalg.solve(v, r)
        deviance += (len(r) - restricted * len(beta)) * np.log(2 * np.pi)
        return -(deviance - restricted * np.linalg.slogdet(q)[1]) / 2

    def blup(self, theta, sums):
        """The weights of the residuals, and g1."""
        c = sums * self.z
        cross = c @ self.effects(self.targets, self.sample, theta)
        weights = np.linalg.solve(self.v(theta), cross.T).T
        prior = (c @ self.effects(self.targets, self.targets, theta) * c).sum(axis=1)
        return weights, prior - (weights * cross).sum(axis=1)

    def at(self, theta, sums):
        """The estimates, g1 and g2."""
        (beta, q), (weights, g1) = self.gls(theta), self.blup(theta, sums)
        left = sums @ self.target_x - weights @ self.x
        return left @ beta + weights @ self.y, g1, (left @ q * left).sum(axis=1)

    def mse(self, theta, sums, method):
        v, size, q = self.v(theta), len(theta), self.gls(theta)[1]
        inverse, h = np.linalg.inv(v), 1e-5 * max(*theta, 1)
        slopes = [inverse @ (self.v(theta + step) - v) for step in np.eye(size)]
        j = np.linalg.inv([[np.trace(a @ b) / 2 for a in slopes] for b in slopes])
        ends = [(self.blup(theta + s, sums), self.blup(theta - s, sums)) for s in h * np.eye(size)]
        moved = np.array([up[0] - down[0] for up, down in ends]) / (2 * h)
        gradient = np.array([up[1] - down[1] for up, down in ends]) / (2 * h)
        g3 = np.einsum("kl,krn,lrn->r", j, moved @ v, moved)
        score = np.zeros(size)
        if not method.endswith("reml"):
            score -= [np.trace(q @ self.x.T @ a @ inverse @ self.x) / 2 for a in slopes]
        if method.startswith("adjusted"):
            score[0] += 1 / theta[0]
        _, g1, g2 = self.at(theta, sums)
        return g1 + g2 + 2 * g3 - j @ score @ gradient
