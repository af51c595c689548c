"""The options that a plot takes."""

from collections.abc import Callable, Mapping
from dataclasses import fields
from inspect import signature
from typing import TYPE_CHECKING, Any

from saereg.analysis.estimates import EstimateOptions
from saereg.exceptions import InputError, nearest
from saereg.report.plots.place import Place

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def call_plot(plot: Callable[..., "Figure"], kind: str, options: Mapping[str, Any]) -> "Figure":
    """Call a plot whose first argument is its `Place`, unless an option is unknown."""
    known = ["ax", "title"]
    for parameter in list(signature(plot).parameters.values())[1:]:
        if parameter.kind == parameter.VAR_KEYWORD:
            known += [field.name for field in fields(EstimateOptions)]
        else:
            known.append(parameter.name)
    for name in options:
        if name not in known:
            raise InputError(f"plot({kind!r}) has no argument {name!r}. {nearest(name, known)}")
    rest = dict(options)
    place = Place.of(rest.pop("ax", None), rest.pop("title", None))
    return plot(place, **rest)
