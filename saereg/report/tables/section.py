"""The parts that a summary is made of."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd


# Frames have no single truth value, so the generated ``==`` would raise.
@dataclass(frozen=True, eq=False)
class Section:
    """One titled part of a summary.

    Parameters
    ----------
    title : str
        The heading; none is shown if it is empty.
    table : pandas.DataFrame, optional
        Numbers or strings, with missing values shown blank. A column named ``"P>|z|"`` holds
        p-values; ``"z"`` and ``"Score"`` get few digits. The index labels the rows, unless it is
        an unnamed ``RangeIndex``.
    facts : mapping of str to str
        Labelled values, shown after the table.
    """

    title: str
    table: pd.DataFrame | None = None
    facts: Mapping[str, str] = field(default_factory=dict)
