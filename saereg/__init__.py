"""Small area estimation: reliable figures where a survey has too few answers.

The names in `__all__` are the public interface. Every other module is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from saereg import datasets
from saereg.exceptions import BoundaryWarning, ConvergenceWarning, DataWarning, InputError
from saereg.inputs.correlation import cor_ar1, cor_sar1, cor_sar1_ar1
from saereg.inputs.penalties import ElasticNet, Lasso, Ridge
from saereg.models.bhf import bhf
from saereg.models.direct import direct
from saereg.models.ebp import ebp
from saereg.models.fh import fh
from saereg.models.logit_area import logit_area
from saereg.models.logit_unit import logit_unit
from saereg.models.multilevel import multilevel
from saereg.models.rbhf import rbhf
from saereg.models.rfh import rfh
from saereg.models.smooth_variance import smooth_variance
from saereg.results.fit import Fit
from saereg.results.generics import compare, mse, plot, predict, step
from saereg.survey.survey import Survey

if TYPE_CHECKING:
    from saereg import sim
    from saereg.files import read

__version__ = "0.1.0"

__all__ = [
    "BoundaryWarning",
    "ConvergenceWarning",
    "DataWarning",
    "ElasticNet",
    "Fit",
    "InputError",
    "Lasso",
    "Ridge",
    "Survey",
    "bhf",
    "compare",
    "cor_ar1",
    "cor_sar1",
    "cor_sar1_ar1",
    "datasets",
    "direct",
    "ebp",
    "fh",
    "logit_area",
    "logit_unit",
    "mse",
    "multilevel",
    "plot",
    "predict",
    "rbhf",
    "read",
    "rfh",
    "sim",
    "smooth_variance",
    "step",
]


def __getattr__(name: str) -> Any:
    """Load the two large parts that fitting does not need on first use."""
    if name == "sim":
        return importlib.import_module("saereg.sim")
    if name == "read":
        return importlib.import_module("saereg.files").read
    raise AttributeError(f"module 'saereg' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
