"""A model summary as data, shown as text, HTML or LaTeX."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from saereg.report import render_html, render_latex, render_text


# Frames have no single truth value, so the generated ``==`` would raise.
@dataclass(frozen=True, eq=False)
class Section:
    """One titled part of a summary.

    Parameters
    ----------
    title : str
        The heading; none is shown if it is empty.
    table : pandas.DataFrame, optional
        Numbers or strings, with missing values shown blank. A column named ``"P>|z|"`` holds
        p-values; ``"z"`` and ``"Score"`` get few digits. The index labels the rows, unless it is
        an unnamed ``RangeIndex``.
    facts : mapping of str to str
        Labelled values, shown after the table.
    """

    title: str
    table: pd.DataFrame | None = None
    facts: Mapping[str, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """The report of a fit, which prints as text and shows as HTML in Jupyter.

    Parameters
    ----------
    title : str
        The name of the model.
    call : str
        The call that made the fit.
    sections : tuple of Section
        The body, in order.
    notes : tuple of str
        Remarks shown at the end.

    Examples
    --------
    >>> print(Summary("Model", "fh('y ~ x')", (Section("Fit", facts={"Areas": "43"}),)))
    Model
    =================
    Call: fh('y ~ x')
    <BLANKLINE>
    Fit
    -----------------
    Areas:  43
    """

    title: str
    call: str
    sections: tuple[Section, ...]
    notes: tuple[str, ...] = ()

    def as_text(self) -> str:
        """Return plain text, with the call, facts and notes wrapped at 88 columns."""
        return render_text.render(self)

    def as_html(self) -> str:
        """Return an HTML fragment that takes its colours from the page around it."""
        return render_html.render(self)

    def as_latex(self) -> str:
        """Return a LaTeX fragment for a document that loads the booktabs package."""
        return render_latex.render(self)

    def __str__(self) -> str:
        return self.as_text()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()
