"""A model summary as data, shown as text, HTML or LaTeX."""

from dataclasses import dataclass, replace

from saereg._arguments import one_of
from saereg.report.tables import render_html, render_latex, render_text
from saereg.report.tables.section import Section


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
        return render_text.render(self.title, self.call, self.sections, self.notes)

    def as_html(self) -> str:
        """Return an HTML fragment that takes its colours from the page around it."""
        return render_html.render(self.title, self.call, self.sections, self.notes)

    def as_latex(self, section: str | None = None) -> str:
        """Return a LaTeX fragment for a document that loads the booktabs package.

        Parameters
        ----------
        section
            The title of one section, such as "Coefficients", to get it alone and without its
            heading, for a table with a caption of your own.
        """
        if section is None:
            return render_latex.render(self.title, self.call, self.sections, self.notes)
        one_of(section, [own.title for own in self.sections if own.title], "section")
        chosen = [replace(own, title="") for own in self.sections if own.title == section]
        return render_latex.render("", "", chosen, ())

    def __str__(self) -> str:
        return self.as_text()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()
