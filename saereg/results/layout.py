"""The labels that turn an estimator's arrays into the rows users see."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from saereg._arrays import Array, Mask, Positions


@dataclass(frozen=True)
class Rows:
    """Labels, and each one's position in an estimator's arrays; -1 where it has none."""

    index: pd.Index
    positions: Positions

    def take(self, values: Array) -> Array:
        return np.where(self.positions >= 0, values[self.positions], np.nan)

    def series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(self.take(values), index=self.index.copy(), name=name, copy=False)

    def where(self, mask: Mask) -> pd.Index:
        return self.index[mask[self.positions] & (self.positions >= 0)]


@dataclass(frozen=True)
class Targets:
    """The rows of the published table, and what the survey alone says of them."""

    rows: Rows
    direct: Array
    sampling_var: Array
    sampled: Mask
