"""The defaults of release 0.1, under which a run that it began is continued."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np
import pandas as pd

Draw = Callable[[np.random.SeedSequence], pd.DataFrame]
_in_force = ContextVar("earlier_defaults", default=False)


@dataclass(frozen=True)
class WithEarlierDefaults:
    """A pipeline's draw. It carries the setting with it, so that it holds in any worker."""

    draw: Draw

    def __call__(self, seed: np.random.SeedSequence) -> pd.DataFrame:
        token = _in_force.set(True)
        try:
            return self.draw(seed)
        finally:
            _in_force.reset(token)


def interval_options() -> dict[str, int]:
    """Naming the number of replicates gives each model's earlier MSE, and the normal interval."""
    return {"B": 100} if _in_force.get() else {}
