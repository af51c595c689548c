"""Everything that is known of a fit."""

from dataclasses import dataclass

from saereg._parallel import one_thread
from saereg.analysis.call import Call
from saereg.analysis.layout import Layout
from saereg.estimators.description import Description
from saereg.estimators.interfaces import Model
from saereg.exceptions import BoundaryWarning, ConvergenceWarning, warn


@dataclass(frozen=True)
class FitRecord:
    """A model, the labels of its arrays, and the call that made it.

    Attributes
    ----------
    quantity
        What the estimates measure, in the user's words.
    notes
        What the fit warned of.
    """

    call: Call
    model: Model
    layout: Layout
    description: Description
    quantity: str
    notes: tuple[str, ...]


def record_fit(call: Call, model: Model, layout: Layout, trials: str | None = None) -> FitRecord:
    """The record of a new fit, with a warning for whatever makes it doubtful."""
    with one_thread:
        description = model.describe()
    notes = list(description.boundary_notes)
    for note in notes:
        warn(note, BoundaryWarning)
    if not description.converged:
        notes.append(
            f"The estimating equations do not hold after {description.n_iter} iterations, so do "
            "not rely on this fit. See score(); raise max_iter, or simplify the model."
        )
        warn(notes[-1], ConvergenceWarning)
    response = call.formula.response_text
    quantity = response if trials is None else f"{response} / {trials}"
    return FitRecord(call, model, layout, description, quantity, tuple(notes))
