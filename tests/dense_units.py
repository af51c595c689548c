"""The unit-level models with dense matrices."""

import numpy as np
import pandas as pd
from dense import Model
from scipy import stats

COVARIATES = ["x1", "x2", "z"]


def with_intercept(frame, columns):
    return np.column_stack([np.ones(len(frame)), frame[list(columns)]])


class UnitModel(Model):
    """Parameters are sigma2_e, and sigma2_u or the entries "g00", "g01" and "g11"."""

    def __init__(self, units, means, slopes=(), covariates=COVARIATES):
        self.labels = pd.Index(means.area)
        super().__init__(
            units.y.to_numpy(),
            with_intercept(units, covariates),
            None,
            self.labels.get_indexer(units.area),
        )
        self.member = np.eye(len(means))[self.area].T
        self.z = np.hstack(
            [self.member.T * column[:, None] for column in with_intercept(units, slopes).T]
        )
        self.sizes, self.counts = means.N.to_numpy(), self.member.sum(axis=1)
        self.observed_part = self.member / self.sizes[:, None]
        self.rest_x = with_intercept(means, covariates) - self.observed_part @ self.x
        self.rest_z = (
            np.hstack([np.diag(c) for c in with_intercept(means, slopes).T])
            - self.observed_part @ self.z
        )

    def z_and_g(self, theta):
        block = (
            [[theta["sigma2_u"]]]
            if "sigma2_u" in theta
            else [[theta["g00"], theta["g01"]], [theta["g01"], theta["g11"]]]
        )
        return self.z, np.kron(block, np.eye(len(self.labels)))

    def v(self, theta):
        return self.signal(theta) + theta["sigma2_e"] * np.eye(len(self.y))

    def effect_weights_of_y(self, theta):
        return self.rest_z @ self.z_and_g(theta)[1] @ self.z.T @ np.linalg.inv(self.v(theta))

    def area_means(self, theta, beta=None):
        beta = self.gls(theta)[0] if beta is None else beta
        shrunk = self.effect_weights_of_y(theta) @ (self.y - self.x @ beta)
        return self.observed_part @ self.y + self.rest_x @ beta + shrunk

    def g1(self, theta):
        g = self.z_and_g(theta)[1]
        return np.diag((self.rest_z - self.effect_weights_of_y(theta) @ self.z) @ g @ self.rest_z.T)

    def unsampled_error(self, theta):
        return (self.sizes - self.counts) / self.sizes**2 * theta["sigma2_e"]

    def prasad_rao(self, theta, restricted):
        _, q, inverse = self.gls(theta)
        gap = self.rest_x - self.effect_weights_of_y(theta) @ self.x
        slopes = [inverse @ self.slope(self.v, theta, name) for name in theta]
        j = np.linalg.inv([[np.trace(a @ b) / 2 for a in slopes] for b in slopes])
        moves = np.array([self.slope(self.effect_weights_of_y, theta, name) for name in theta])
        g3 = np.einsum("kl,kin,lin->i", j, moves @ self.v(theta), moves)
        mse = self.g1(theta) + np.diag(gap @ q @ gap.T) + 2 * g3 + self.unsampled_error(theta)
        if restricted:
            return mse
        bias = j @ [-np.trace(q @ self.x.T @ a @ inverse @ self.x) / 2 for a in slopes]
        return mse - bias @ [self.slope(self.g1, theta, name) for name in theta]

    def robust_parts(self, beta, theta, u, k, c):
        """The weights of both robust predictors, and their pseudo MSEs."""
        self.d = np.full(len(self.y), theta["sigma2_e"])
        v, identity = self.v(theta), np.eye(len(self.y))
        size = np.abs(self.y - self.x @ beta) / np.sqrt(np.diag(v))
        left = self.x.T @ np.linalg.inv(v) / np.maximum(size / k, 1)
        a = np.linalg.solve(left @ self.x, left)
        residual = identity - self.x @ a
        w_errors, w_effects = self.effect_weights(beta, theta, u, k)
        pull = self.z.T * w_errors / theta["sigma2_e"]
        b = np.linalg.solve(pull @ self.z + np.diag(w_effects / theta["sigma2_u"]), pull)
        plain = self.observed_part + self.rest_x @ a + self.rest_z @ b @ residual

        errors = pd.Series(self.y - self.x @ beta - self.z @ u)
        scale = errors.groupby(self.area).transform(
            lambda e: (
                stats.median_abs_deviation(e, scale="normal")
                if len(e) > 2
                else theta["sigma2_e"] ** 0.5
            )
        )
        kept = (1 / np.maximum(np.abs(errors / scale) / c, 1)).to_numpy()
        factor = 1 / np.maximum(self.counts, 1) - 1 / self.sizes
        corrected = (
            plain + factor[:, None] * (self.member * kept) @ (identity - self.z @ b) @ residual
        )

        unshrunk = np.linalg.pinv(pull @ self.z) @ pull @ residual
        hat = self.x @ a + self.z @ unshrunk
        lam = ((identity - hat) ** 2).sum(axis=1)
        squares = np.where(
            lam > 1e-9, (self.y - hat @ self.y) ** 2 / np.maximum(lam, 1e-9), theta["sigma2_e"]
        )
        target = (
            self.observed_part @ hat @ self.y + self.rest_x @ beta + self.rest_z @ unshrunk @ self.y
        )

        def mse(weights, with_bias):
            alpha = self.sizes[:, None] * weights - self.member
            spread = (alpha**2 + (self.sizes - self.counts)[:, None] / len(self.y)) @ squares
            bias = (weights @ hat @ self.y - target) ** 2 + (self.counts == 0) * theta["sigma2_u"]
            return spread / self.sizes**2 + bias * (with_bias | (self.counts == 0))

        return {"reblup": (plain, mse(plain, True)), "reblupbc": (corrected, mse(corrected, False))}
