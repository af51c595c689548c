"""Any formula ends in a fit or an InputError."""

import contextlib
import pickle

import numpy as np
import pandas as pd
import pytest
from formulaic import Formula
from hypothesis import given, settings
from hypothesis import strategies as st

import saereg as sae
from saereg.formula.functions import FUNCTIONS
from saereg.formula.limits import PARSER

pytestmark = pytest.mark.filterwarnings(
    "ignore::saereg.BoundaryWarning",
    "ignore::saereg.DataWarning",
    "ignore::saereg.ConvergenceWarning",
)

MANY = [f"w{number}" for number in range(30)]
DATA = pd.DataFrame(
    np.random.default_rng(0).uniform(1, 3, (24, 33)), columns=["y", "x", "z", *MANY]
).assign(g=list("abc") * 8, v=0.1, area=np.arange(24) // 4)


def built(template, *parts):
    return st.builds(template.format, *parts)


def words(text):
    return st.sampled_from(text.split())


COLUMNS = words("x z g")
CONSTANTS = words("0 2 -1 10000 1e308 9^9^9 'a' TRUE None c() c(1,2) 1:3 contr.sum")
OPERATORS = words("+ - * / ^ %% == < %in% & | :")
VALUES = COLUMNS | built("{} {} {}", COLUMNS, OPERATORS, COLUMNS | CONSTANTS)
OPTIONS = (
    st.just("")
    | built(", {}", CONSTANTS)
    | built(", {}={}", words("df degree knots levels"), CONSTANTS)
)
CALLS = built("{}({}{})", st.sampled_from(sorted(FUNCTIONS)), VALUES, OPTIONS)
TERMS = st.recursive(
    COLUMNS | CALLS,
    lambda terms: built(
        "({} {} {}){}", terms, words("+ - * : / %in%"), terms, st.sampled_from(["", "^2"])
    ),
    max_leaves=3,
)
MUTATED = st.builds(
    lambda text, at, stray: text[: at % len(text)] + stray + text[at % len(text) + 1 :],
    TERMS,
    st.integers(0, 60),
    st.sampled_from("()[]{}~|+-*:^.,=`'\\$é 0"),
)
MODELS = {
    "fh": lambda terms: sae.fh(f"y ~ {terms}", DATA, "v"),
    "bhf": lambda terms: sae.bhf(f"y ~ {terms} + (1 | area)", DATA),
    "update": lambda terms: sae.fh("y ~ x", DATA, "v").update(f". ~ . + {terms}"),
}


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=40)
@given(terms=TERMS | MUTATED)
def test_a_formula_fits_or_is_refused(model, terms):
    with contextlib.suppress(sae.InputError):
        assert np.isfinite(MODELS[model](terms).params).all()


SOUND_TERMS = {
    "x": DATA.x,
    "log(z)": np.log(DATA.z),
    "I(x^2)": DATA.x**2,
    "sqrt(x + z)": np.sqrt(DATA.x + DATA.z),
    "x:z": DATA.x * DATA.z,
    "I(z > 2)": DATA.z > 2,
    "I(g == 'b')": DATA.g == "b",
    "pmin(w0, 2)": np.minimum(DATA.w0, 2),
    "ifelse(w1 > 2, x, 0)": DATA.x * (DATA.w1 > 2),
}


@pytest.mark.parametrize("model", MODELS)
@given(terms=st.lists(st.sampled_from(sorted(SOUND_TERMS)), min_size=1, max_size=4, unique=True))
def test_a_sound_formula_fits_as_its_columns_would(model, terms):
    columns = {f"c{at}": SOUND_TERMS[term].astype(float) for at, term in enumerate(terms)}
    fit = MODELS[model](" + ".join(terms))
    kept = ["x"] if model == "update" and "x" not in terms else []
    random = ["(1 | area)"] if model == "bhf" else []
    by_hand = fit.update(
        f"y ~ {' + '.join([*kept, *columns, *random])}", data=DATA.assign(**columns)
    )
    np.testing.assert_allclose(fit.fittedvalues, by_hand.fittedvalues, rtol=1e-6)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("poly(x, 10000)", "distinct values"),
        ("I(x + 9^9^9)", "infinite"),
        ("(.)^6", "too many terms"),
        ("*".join(MANY), "too many terms"),
        ("I(x %in% 1:1e9)", "range holds at most"),
        ("bs(x, degree=10000)", "at most 20"),
        ("bs(x, knots=1:10000)", "fewer knots"),
        ("round(x, 1e9)", "digits"),
        ("I(" + "-" * 3000 + "x)", "chains"),
        ("I(" + "x + " * 3000 + "x)", "chains"),
        ("I(" + "x ^ " * 3000 + "x)", "chains"),
        (":".join(f"poly({name}, 20)" for name in MANY[:5]), "5,000 columns"),
        (":".join(f"factor({name} > 2)" for name in MANY[:12]), "more than 8 factors"),
    ],
    ids=lambda text: text[:24],
)
def test_runaway_terms_are_refused(terms, message):
    with pytest.raises(sae.InputError, match=message):
        MODELS["fh"](terms)


def test_the_longest_chain_can_be_pickled():
    fit = MODELS["fh"]("I(" + "x + " * 149 + "z)")
    assert pickle.loads(pickle.dumps(fit)).params.equals(fit.params)


@pytest.mark.parametrize(
    "text", ["(c + a + b:d + e)^3 - a:c", "a * (b + c) / d", "0 + (b + a)**2:c"]
)
def test_bounded_expansion_gives_the_terms_of_formulaic(text):
    assert str(Formula(text, _parser=PARSER)) == str(Formula(text))
