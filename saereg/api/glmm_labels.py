"""Which columns label the targets of a latent model."""

from typing import NamedTuple

from saereg.api.glmm_terms import parts_reading
from saereg.exceptions import InputError
from saereg.formula.latent_formula import LatentFormula


class TargetColumns(NamedTuple):
    """`is_given` says that the user named the areas, where otherwise the formula did."""

    areas: tuple[str, ...]
    time: str | None
    is_given: bool

    @property
    def all(self) -> list[str]:
        return [*self.areas, self.time] if self.time else [*self.areas]


def target_columns(
    formula: LatentFormula, area: object, time: object, has_census: bool = True
) -> TargetColumns:
    """By default the one spatial term or grouping factor, and the one term in time."""
    if not isinstance(time, str | None):
        raise InputError(f"time must be the name of a column, not {type(time).__name__}.")
    times = {part.columns[0] for part in parts_reading(formula, "periods")}
    if not (times or has_census) and area is None:
        # An interaction of space and time makes a panel, even if its periods are unordered.
        seconds = [term.parts[1] for term in formula.terms if len(term.parts) == 2]
        times = {part.columns[0] for part in seconds if len(part.columns) == 1}
    time = time or (times.pop() if len(times) == 1 else None)
    if area is not None:
        given = list(area) if isinstance(area, list | tuple) else [area]
        names = [name for name in given if isinstance(name, str)]
        if not names or len(names) < len(given):
            raise InputError("area must be the name of a column, or a list of names.")
        return TargetColumns(
            tuple(name for name in dict.fromkeys(names) if name != time), time, True
        )
    parts = parts_reading(formula, "areas") or parts_reading(formula, "levels")
    factors = {tuple(name for name in part.columns if name != time) for part in parts} - {()}
    # Sub-areas within areas are one factor.
    finest = max(factors, key=len, default=())
    is_one = all(factor == finest[: len(factor)] for factor in factors)
    return TargetColumns(finest if is_one else (), time, False)
