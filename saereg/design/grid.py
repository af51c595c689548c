"""Where each row of area-level data lies in the model's grid of areas by periods."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from saereg._arrays import Array, Positions
from saereg.design.labels import sorted_codes
from saereg.design.table import Table


@dataclass(frozen=True)
class Grid:
    """Cell `area * n_periods + period` of each row. Cells without a row are unobserved."""

    cells: Positions
    areas: pd.Index
    n_periods: int = 1

    @property
    def n_cells(self) -> int:
        return len(self.areas) * self.n_periods

    def scatter(self, values: Array) -> Array:
        """Values by row (the last axis) as values by cell, zero in the empty cells."""
        placed = np.zeros((*values.shape[:-1], self.n_cells), dtype=values.dtype)
        placed[..., self.cells] = values
        return placed


def independent_grid(table: Table, labelled: bool) -> Grid:
    """One cell per row, in the order of the labels if the rows have any."""
    names = table.row_names
    if not labelled or names.is_monotonic_increasing:
        return Grid(np.arange(len(names)), names)
    cells = sorted_codes(names.to_flat_index())[0]
    return Grid(cells, names[np.argsort(cells)])
