"""Small area estimation: reliable figures where a survey has too few answers.

Each model takes an R formula and a table, and returns a `Fit`. Its `estimates()` is the table to
publish; it also has `summary`, `diagnostics`, `plot`, `aggregate`, `benchmark` and `export`.

Two ways in
    auto        From a survey and a census to area means or shares, with the model chosen for you
    glmm        Counts, shares or amounts; maps, time and crossed factors; surveys and censuses

Models for one row per area
    fh          Fay-Herriot, for direct estimates with their sampling variances
    rfh         Its robust form, for outlying areas
    logit_area  A logit model, for counts out of trials

Models for one row per sampled unit
    bhf         Battese-Harter-Fuller, for means
    rbhf        Its robust form, for outlying units
    multilevel  Covariates of units and of areas, with a penalty for each level
    logit_unit  A logit model, for yes-or-no answers
    ebp         Poverty and inequality, from a survey and a census

Options of the models
    cor_sar1, cor_ar1, cor_sar1_ar1  Correlation in space, in time, or both
    Lasso, Ridge, ElasticNet         Penalties, for many covariates

Before and after a fit
    read             A table from CSV, Excel, Stata, SPSS, SAS or Parquet
    Survey, direct   A sample's design, and direct estimates by area
    smooth_variance  Steadier sampling variances
    compare, step    Fits side by side, and stepwise selection
    sim, datasets    Simulation studies, and data to try things on

Examples
--------
>>> import saereg as sae
>>> milk = sae.datasets.load_milk()
>>> fit = sae.fh("direct ~ factor(major_area)", milk, sampling_var="var", area="area")
>>> fit.estimates()[["direct", "estimate", "se"]].head(2).round(2)
      direct  estimate    se
area
1       1.10      1.02  0.12
2       1.08      1.05  0.07

The names in `__all__` are the public interface. Every other module is private.
"""

import importlib
from typing import TYPE_CHECKING, Any

from saereg import datasets
from saereg.api.auto import auto
from saereg.api.bhf import bhf
from saereg.api.direct import direct
from saereg.api.ebp import ebp
from saereg.api.fh import fh
from saereg.api.glmm import glmm
from saereg.api.logit_area import logit_area
from saereg.api.logit_unit import logit_unit
from saereg.api.multilevel import multilevel
from saereg.api.rbhf import rbhf
from saereg.api.rfh import rfh
from saereg.api.smooth_variance import smooth_variance
from saereg.exceptions import BoundaryWarning, ConvergenceWarning, DataWarning, InputError
from saereg.inputs.options.correlation import cor_ar1, cor_sar1, cor_sar1_ar1
from saereg.inputs.options.penalties import ElasticNet, Lasso, Ridge
from saereg.results.fit import Fit
from saereg.results.generics import compare, mse, plot, predict, step
from saereg.survey.survey import Survey

if TYPE_CHECKING:
    from saereg import sim
    from saereg.files import read

__version__ = "0.3.0"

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
    "auto",
    "bhf",
    "compare",
    "cor_ar1",
    "cor_sar1",
    "cor_sar1_ar1",
    "datasets",
    "direct",
    "ebp",
    "fh",
    "glmm",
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
