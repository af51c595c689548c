"""Everything that is known of a fit."""

from dataclasses import dataclass

from saereg.analysis.call import Call
from saereg.analysis.layout import Layout
from saereg.exceptions import (
    BoundaryWarning,
    ConvergenceWarning,
    InputError,
    notes_so_far,
    remark,
    warn,
)
from saereg.models.common.description import Description
from saereg.models.common.interfaces import Model
from saereg.models.common.traits import Traits


@dataclass(frozen=True)
class FitRecord:
    """A model, the labels of its arrays, and the call that made it.

    Attributes
    ----------
    quantity
        What the estimates measure, in the user's words.
    data_notes, fit_notes
        What a reader of the fit should know: in the data, and in the solution.
    """

    call: Call
    model: Model
    layout: Layout
    description: Description
    quantity: str
    data_notes: tuple[str, ...]
    fit_notes: tuple[str, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.data_notes, *self.fit_notes)

    @property
    def traits(self) -> Traits:
        return self.description.traits

    def require(self, operation: str) -> None:
        """Raise the model's reason, if it has one against this operation."""
        if operation in self.traits.refusals:
            raise InputError(self.traits.refusals[operation])


def record_fit(call: Call, model: Model, layout: Layout, quantity: str | None = None) -> FitRecord:
    """The record of a new fit, with a warning for whatever makes it doubtful."""
    description = model.describe()
    notes = list(description.boundary_notes)
    for note in notes:
        warn(note, BoundaryWarning)
    for note in description.remarks:
        notes.append(note)
        remark(note, BoundaryWarning)
    for note in description.doubts:
        notes.append(note)
        warn(note, ConvergenceWarning)
    if not description.converged:
        remedy = "raise max_iter, or " if "max_iter" in call.arguments else ""
        notes.append(
            f"The estimating equations do not hold after {description.n_iter} iterations, so do "
            f"not rely on this fit. See score(); {remedy}simplify the model."
        )
        warn(notes[-1], ConvergenceWarning)
    quantity = quantity or call.formula.response_text
    return FitRecord(call, model, layout, description, quantity, notes_so_far(), tuple(notes))
