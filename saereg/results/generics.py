"""Function forms of a fit's methods, for those who think in R."""

from typing import TYPE_CHECKING, Any

from saereg.exceptions import InputError
from saereg.results.fit import Fit
from saereg.results.frames import MseFrame, PredictionFrame

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def predict(fit: Fit, *args: Any, **kwargs: Any) -> PredictionFrame:
    """The same as `fit.predict(...)`."""
    return require_fit(fit, "predict").predict(*args, **kwargs)


def mse(fit: Fit, *args: Any, **kwargs: Any) -> MseFrame:
    """The same as `fit.mse(...)`."""
    return require_fit(fit, "mse").mse(*args, **kwargs)


def plot(x: Fit | PredictionFrame | MseFrame, *args: Any, **kwargs: Any) -> "Figure":
    """The same as `x.plot(...)`, for a fit or the frame from its `predict` or `mse`."""
    if not isinstance(x, Fit | PredictionFrame | MseFrame):
        raise InputError(
            f"plot() takes a fit, or the whole frame from its predict() or mse(), not "
            f"{type(x).__name__}."
        )
    return x.plot(*args, **kwargs)


def require_fit(fit: object, function: str) -> Fit:
    if not isinstance(fit, Fit):
        raise InputError(f"{function}() takes a fitted model, not {type(fit).__name__}.")
    return fit
