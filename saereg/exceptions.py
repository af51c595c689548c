"""The package's error and warnings, and what their messages share."""

import difflib
import importlib
import itertools
import sys
import traceback
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType, ModuleType

from saereg._threads import in_turn

_PACKAGE_FOLDER = str(Path(__file__).parent / "_")[:-1]


class InputError(ValueError):
    """The data or arguments cannot be used.

    The message names the cause, such as the column and the first few areas, and the remedy where
    there is one. It is a `ValueError`, so `except ValueError` catches it too. Jupyter shows only
    your own lines of its traceback.

    Examples
    --------
    >>> import saereg as sae
    >>> try:
    ...     sae.fh("direct ~ factor(majorarea)", sae.datasets.load_milk(), "var")
    ... except sae.InputError as error:
    ...     print(error)
    data has no column 'majorarea', ... Did you mean 'major_area'...
    """

    def _render_traceback_(self) -> list[str]:
        """What Jupyter shows: the user's own lines and the message, without our internals."""
        frames = traceback.extract_tb(self.__traceback__)
        ours = next(
            (at for at, frame in enumerate(frames) if frame.filename.startswith(_PACKAGE_FOLDER)),
            len(frames),
        )
        lines = [
            f"{_location(frame)}\n    {frame.line}".rstrip()
            for frame in frames[:ours]
            if "IPython" not in Path(frame.filename).parts
        ]
        lines += [f"\x1b[31mInputError\x1b[0m: {self}", *getattr(self, "__notes__", ())]
        # One item, since some of IPython's modes put no line breaks between several.
        return ["\n".join(lines)]


def _location(frame: traceback.FrameSummary) -> str:
    """The file or notebook cell, the line and the function, as IPython names them."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    name_cell = getattr(getattr(shell, "compile", None), "format_code_name", lambda _: None)
    source = " ".join(name_cell(frame.filename) or ("File", frame.filename))
    function = "" if frame.name == "<module>" else f", in {frame.name}"
    return f"{source}, line {frame.lineno}{function}"


class ConvergenceWarning(UserWarning):
    """The estimating equations do not hold at the result, or some refits failed.

    If it comes from fitting, the fit's `converged` is False and you should not rely on it. Its
    `score()` shows which equations are not met; raise `max_iter`, or simplify the model.

    If it comes from a bootstrap, a jackknife, a stepwise search or a simulation, the message says
    what failed and was left out.

    It is a `UserWarning`. `warnings.simplefilter("error", sae.ConvergenceWarning)` makes it stop a
    script.

    Examples
    --------
    >>> import warnings
    >>> import saereg as sae
    >>> milk = sae.datasets.load_milk()
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     fit = sae.rfh("direct ~ factor(major_area)", milk, "var", max_iter=1)
    >>> caught[0].category.__name__
    'ConvergenceWarning'
    >>> fit.converged
    False
    """


class BoundaryWarning(UserWarning):
    """An estimate lies on the edge of its range, or an MSE is doubtful.

    The result is usable, but the message says what to bear in mind. The main causes are these:

    - A variance is estimated as zero, so its effects vanish from the estimates, and either the data
      vary clearly too little or the intervals cannot allow for it. Any other zero is a note in the
      summary.
    - A correlation is at its limit, which may mean that the model lacks a trend or a covariate.
    - A tuned penalty, or a transformation's parameter, is at an end of the range that was searched.
    - An MSE had to be simplified to stay positive, or is unreliable for the areas named.

    It is a `UserWarning`. `warnings.simplefilter("ignore", sae.BoundaryWarning)` silences it.

    Examples
    --------
    >>> import warnings
    >>> import saereg as sae
    >>> milk = sae.datasets.load_milk()
    >>> milk["var"] *= 4
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     fit = sae.fh("direct ~ factor(major_area)", milk, "var")
    >>> caught[0].category.__name__
    'BoundaryWarning'
    >>> fit.variance.to_dict()
    {'sigma2_u': 0.0}
    """


class DataWarning(UserWarning):
    """The data were usable, but some were converted or left out, or look like a mistake.

    Examples are rows with a missing covariate, numbers stored as text, a sampling variance of
    zero, and population means on another scale than the sample's. A fit repeats these warnings in
    the notes of its summary, diagnostics and exports, so that its readers see them too.

    It is a `UserWarning`. `warnings.simplefilter("error", sae.DataWarning)` makes it stop a script.

    Examples
    --------
    >>> import warnings
    >>> import saereg as sae
    >>> milk = sae.datasets.load_milk()
    >>> milk.loc[0, "n"] = None
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     fit = sae.fh("direct ~ n", milk, "var", area="area")
    >>> caught[0].category.__name__
    'DataWarning'
    >>> fit.nobs
    42
    """


_collector: ContextVar[list[tuple[str, str]] | None] = ContextVar("collector", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[tuple[str, str]]]:
    """Gather the package's warnings, as (category, message), in place of showing them.

    Unlike `warnings.catch_warnings`, this is safe across threads.
    """
    caught: list[tuple[str, str]] = []
    token = _collector.set(caught)
    try:
        yield caught
    finally:
        _collector.reset(token)


_notes: ContextVar[list[str] | None] = ContextVar("notes", default=None)


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Keep the text of each DataWarning as well as showing it, for readers who will not see it."""
    notes: list[str] = []
    token = _notes.set(notes)
    try:
        yield notes
    finally:
        _notes.reset(token)


def note(messages: Iterable[str]) -> None:
    """Add to the notes being kept, if any are."""
    notes = _notes.get()
    for message in messages:
        if notes is not None and message not in notes:
            notes.append(message)


def notes_so_far() -> tuple[str, ...]:
    return tuple(_notes.get() or ())


def is_collecting() -> bool:
    """Whether this code runs inside a simulation, where nobody watches it."""
    return _collector.get() is not None


def remark(message: str, category: type[Warning]) -> None:
    """Tell a simulation, which has no summaries and counts its messages, but nobody else."""
    if (caught := _collector.get()) is not None:
        caught.append((category.__name__, message))


@in_turn
def warn(message: str, category: type[Warning]) -> None:
    """Warn at the user's line, however deep in the package the cause was found."""
    if category is DataWarning:
        note([message])
    if is_collecting():
        remark(message, category)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def listing(items: Collection[object], most: int = 5) -> str:
    """The first few items, quoted where they are text, and how many more there are."""
    shown = ", ".join(repr(_printable(item)) for item in itertools.islice(items, most))
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def _printable(item: object) -> object:
    if isinstance(item, tuple):
        return tuple(_printable(part) for part in item)
    if hasattr(item, "item"):
        item = item.item()
    return item if isinstance(item, str | int | float) else str(item)


def counted(count: int, noun: str) -> str:
    """A count with its noun: "1 area", "2 areas"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def nearest(name: object, names: Iterable[object]) -> str:
    """A sentence that offers the names closest to a misspelt one."""
    by_lower_case: dict[str, list[object]] = {}
    for other in dict.fromkeys(names):
        by_lower_case.setdefault(str(other).lower(), []).append(other)
    close = difflib.get_close_matches(str(name).lower(), by_lower_case, n=3, cutoff=0.5)
    offered = [other for key in close or by_lower_case for other in by_lower_case[key]]
    if close:
        return f"Did you mean {' or '.join(map(repr, offered))}?"
    return f"The choices are {listing(offered, 12)}."


def optional_module(name: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the extra that installs it."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs the package {name.split('.')[0]}. Install it, or install saereg "
            f'with its {extra!r} extra: pip install ".[{extra}]" in the saereg folder.'
        ) from error
