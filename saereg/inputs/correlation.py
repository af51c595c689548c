"""The correlation structures a user can ask for."""

from dataclasses import dataclass

from saereg._arguments import whole
from saereg.exceptions import noted_warnings
from saereg.inputs.neighbours import Neighbours, NeighboursLike, read_neighbours


@dataclass(frozen=True, eq=False, repr=False)
class Correlation:
    """What `cor_sar1`, `cor_ar1` and `cor_sar1_ar1` return. It has no public members."""

    neighbours: Neighbours | None
    temporal: bool
    n_time: int | None = None
    standardize: bool = True
    # What was said about W, for the notes of each fit that uses it.
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        name = "cor"
        arguments = []
        if self.neighbours is not None:
            name += "_sar1"
            arguments.append("W")
        if self.temporal:
            name += "_ar1"
        if self.n_time is not None:
            arguments.append(f"n_time={self.n_time}")
        if not self.standardize:
            arguments.append("standardize=False")
        return f"{name}({', '.join(arguments)})"


def cor_sar1(W: NeighboursLike, *, standardize: bool = True) -> Correlation:
    """Spatially correlated area effects, ``u = rho_space W u + ε`` with ``Var(ε) = sigma2_u I``.

    Parameters
    ----------
    W
        Who neighbours whom. By label, matched to `area`: an edge list with the columns area,
        neighbour and optionally weight; a square labelled frame; a dict of neighbour lists; a
        libpysal ``W`` or ``Graph``; a GeoDataFrame, whose touching polygons are neighbours; or
        the path of a GAL, GWT or map file, or of a table with a matrix or an edge list.
        By position, in the order the areas first appear: an (m, m) NumPy or SciPy matrix.
    standardize
        Whether to scale each row of W to sum to one.

    Examples
    --------
    >>> import saereg as sae
    >>> sae.cor_sar1({"a": ["b"], "b": ["a", "c"], "c": ["b"], "island": []})
    cor_sar1(W)
    """
    return _spatial(W, standardize, temporal=False)


def cor_ar1(n_time: int | None = None) -> Correlation:
    """Area effects, plus time effects ``v_t = rho_time v_(t-1) + ε`` within each area.

    ``Var(ε)`` is `sigma2_time`. This is the model of Rao and Yu (1994).

    Parameters
    ----------
    n_time
        The number of periods, for rows sorted by area and then time. It is not needed when the
        model is given `area` and `time`; rows may then come in any order and be missing.

    Examples
    --------
    >>> import saereg as sae
    >>> sae.cor_ar1(n_time=6)
    cor_ar1(n_time=6)
    """
    return Correlation(neighbours=None, temporal=True, n_time=_checked_n_time(n_time))


def cor_sar1_ar1(
    W: NeighboursLike, n_time: int | None = None, *, standardize: bool = True
) -> Correlation:
    """The area effects of `cor_sar1` together with the time effects of `cor_ar1`.

    Examples
    --------
    >>> import saereg as sae
    >>> sae.cor_sar1_ar1([[0, 1], [1, 0]], n_time=6)
    cor_sar1_ar1(W, n_time=6)
    """
    return _spatial(W, standardize, temporal=True, n_time=_checked_n_time(n_time))


def _spatial(
    W: NeighboursLike, standardize: bool, temporal: bool, n_time: int | None = None
) -> Correlation:
    with noted_warnings() as notes:
        neighbours = read_neighbours(W, standardize)
    return Correlation(neighbours, temporal, n_time, standardize, tuple(notes))


def _checked_n_time(n_time: int | None) -> int | None:
    return None if n_time is None else whole(n_time, "n_time")
