"""The penalties a user can ask for, and what they charge each column."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral

import numpy as np

from saereg._arguments import fraction, one_of, positive, whole
from saereg._arrays import Array
from saereg.exceptions import InputError, nearest
from saereg.formula.terms import Terms


@dataclass(frozen=True, repr=False)
class ElasticNet:
    """The penalty ``lam * (alpha ‖β‖₁ + (1 - alpha) ‖β‖²)``, added to minus the log-likelihood.

    The intercept is never penalised.

    Parameters
    ----------
    lam
        The strength. None means tune it.
    alpha
        The lasso's share, from 0 (ridge) to 1 (lasso).
    tune
        "cv" cross-validates over whole areas. "cv_1se" takes the strongest penalty whose error is
        within a standard error of the best, and so keeps fewer covariates. "bic" uses effective
        degrees of freedom, and "insample" is Krause's spline-smoothed criterion, which tends to an
        end of the grid.
    folds
        The number of folds; by default 5, or the number of areas if that is smaller.
    grid
        The values of `lam` to try, or how many. By default they run down from the smallest that
        sets every coefficient to zero.
    standardize
        Whether the penalty applies after dividing each covariate, and a continuous response, by
        its standard deviation. Coefficients are reported in the original units either way.
    unpenalized
        Terms or coefficients to leave free.
    weights
        Multipliers of the penalty by term or coefficient, such as ``{"x1": 0.5}``.
    seed
        Decides, with the area labels, which areas share a fold.

    Examples
    --------
    >>> import saereg as sae
    >>> sae.ElasticNet(alpha=0.8, unpenalized=["x1"])
    ElasticNet(alpha=0.8, unpenalized=('x1',))
    """

    lam: float | None = None
    alpha: float = 0.5
    tune: str = field(default="cv", kw_only=True)
    folds: int | None = field(default=None, kw_only=True)
    grid: int | Sequence[float] | None = field(default=None, kw_only=True)
    standardize: bool = field(default=True, kw_only=True)
    unpenalized: str | Sequence[str] = field(default=(), kw_only=True)
    weights: Mapping[str, float] | None = field(default=None, kw_only=True)
    seed: int = field(default=0, kw_only=True)

    def __post_init__(self) -> None:
        names = self.unpenalized
        several = isinstance(names, Iterable) and not isinstance(names, str)
        checked: dict[str, object] = {
            "alpha": fraction(self.alpha, "alpha", ends=True),
            "tune": one_of(self.tune, ("cv", "cv_1se", "bic", "insample"), "tune"),
            "seed": whole(self.seed, "seed", 0),
            "unpenalized": tuple(names) if several else (names,),
        }
        if self.lam is not None:
            checked["lam"] = positive(self.lam, "lam", zero=True)
        if self.folds is not None:
            checked["folds"] = whole(self.folds, "folds", 2)
        if self.grid is not None:
            checked["grid"] = _checked_grid(self.grid)
        if self.weights is not None:
            if not hasattr(self.weights, "items"):
                raise InputError(f"weights must be a dict by term, not {self.weights!r}.")
            pairs = self.weights.items()
            checked["weights"] = {k: positive(v, f"weights[{k!r}]", zero=True) for k, v in pairs}
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        given = []
        for option in fields(self):
            value = getattr(self, option.name)
            if value != option.default:
                given.append(f"{option.name}={value!r}")
        return f"{type(self).__name__}({', '.join(given)})"


@dataclass(frozen=True, repr=False)
class Lasso(ElasticNet):
    """The penalty ``lam ‖β‖₁``, which sets weak coefficients to zero. See `ElasticNet`.

    Examples
    --------
    >>> import saereg as sae
    >>> sae.Lasso(tune="bic")
    Lasso(tune='bic')
    """

    alpha: float = field(default=1.0, init=False)


@dataclass(frozen=True, repr=False)
class Ridge(ElasticNet):
    """The penalty ``lam ‖β‖²``, which steadies correlated coefficients. See `ElasticNet`.

    Examples
    --------
    >>> import saereg as sae
    >>> sae.Ridge(2)
    Ridge(lam=2.0)
    """

    alpha: float = field(default=0.0, init=False)


_BY_NAME = {"lasso": Lasso, "ridge": Ridge, "elastic_net": ElasticNet}


def as_penalty(penalty: object, argument: str = "penalty") -> ElasticNet | None:
    """The penalty object for a name, an object or None."""
    if penalty is None or isinstance(penalty, ElasticNet):
        return penalty
    return _BY_NAME[one_of(penalty, _BY_NAME, argument)]()


def column_weights(penalty: ElasticNet, terms: Terms) -> Array:
    """Each column's multiplier: zero for the intercept and the unpenalised terms."""
    weights = np.array([float(code != "1") for code in terms.term_codes])
    known = [
        {_spelling(column), _spelling(term)}
        for column, term in zip(terms.names, terms.term_names, strict=True)
    ]
    multipliers = dict(penalty.weights or {}) | dict.fromkeys(penalty.unpenalized, 0.0)
    for name, weight in multipliers.items():
        wanted = _spelling(name)
        chosen = [wanted in names for names in known]
        if not any(chosen):
            raise InputError(
                f"The penalty names {name!r}, which is not a term of the formula. "
                + nearest(name, terms.term_names)
            )
        weights[chosen] *= weight
    return weights


def _spelling(name: object) -> str:
    """A term's name without spaces, and with one sign for powers."""
    return "".join(str(name).split()).replace("**", "^")


def _checked_grid(grid: object) -> int | tuple[float, ...]:
    if isinstance(grid, Integral) or not isinstance(grid, Iterable):
        return whole(grid, "grid", 2)
    values = tuple(sorted({positive(value, "Each value of grid") for value in grid}, reverse=True))
    if not values:
        raise InputError("grid is empty. Give values of lam, or their number.")
    return values
