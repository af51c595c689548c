"""The options that a plot takes."""

from collections.abc import Callable, Iterable
from dataclasses import fields
from inspect import signature

from saereg.analysis.estimates import EstimateOptions
from saereg.exceptions import InputError, nearest


def check_plot_options(plot: Callable[..., object], options: Iterable[str], kind: str) -> None:
    """Refuse an unknown option. A plot with ``**mse_options`` takes those beside its own."""
    known = []
    for name, parameter in signature(plot).parameters.items():
        if parameter.kind == parameter.VAR_KEYWORD:
            known += [field.name for field in fields(EstimateOptions)]
        else:
            known.append(name)
    for name in options:
        if name not in known:
            hint = nearest(name, known) if known else "It takes none."
            raise InputError(f"plot({kind!r}) has no argument {name!r}. {hint}")
