"""Calls in several threads leave the warning filters alone, and do not wait for long work."""

import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import saereg as sae
from saereg._threads import _turn
from saereg.uncertainty import bootstrap


@pytest.fixture
def data():
    x, y = np.random.default_rng(0).normal(size=(2, 36))
    return pd.DataFrame({"x": x, "y": 3 * y, "v": 1.0, "g": list("abc") * 12})


@pytest.mark.parametrize("terms", ["scale(x)", "cut(x, 2)", "g"])
@pytest.mark.slow
def test_fits_in_threads_leave_the_warning_filters_alone(terms, data):
    sae.fh(f"y ~ {terms}", data, "v")
    before = list(warnings.filters)
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(lambda _: sae.fh(f"y ~ {terms}", data, "v"), range(100)))
    finally:
        sys.setswitchinterval(interval)
    assert list(warnings.filters) == before


def test_the_filters_are_only_touched_in_turn(monkeypatch, data, units, units_census):
    """Without waiting for a race: pandas must never save the filters while others may run."""

    def work():
        survey = sae.Survey(units, weights="weight")
        sae.smooth_variance(sae.direct("y", survey, area="area"), "sampling_var", "n")
        fits = [
            sae.rfh("y ~ cut(x, 2) + g", data, "v"),
            sae.fh("y ~ x + g", data, "v", penalty=sae.Lasso(0.1)),
            sae.bhf("y ~ x1 + (1 | area)", survey, census=units_census),
            sae.ebp("I(y + 99) ~ x1 + (1 | area)", units, units_census, indicators="mean"),
        ]
        for fit in fits:
            fit.summary(), fit.params, fit.diagnostics(B=3), fit.aggregate(None, B=3)

    turns, enter = [], warnings.catch_warnings.__enter__

    def watched(self):
        turns.append(_turn.held[-1])
        return enter(self)

    with warnings.catch_warnings(action="ignore"):
        work()  # Imports set filters too.
        monkeypatch.setattr(warnings.catch_warnings, "__enter__", watched)
        work()
    assert turns
    assert all(turns)


def test_a_fit_does_not_wait_for_the_bootstrap_of_another_thread(monkeypatch, data):
    fit, started, fitted = sae.fh("y ~ x", data, "v"), threading.Event(), threading.Event()
    map_batches = bootstrap.map_batches

    def held_up(work, *args, **options):
        def waiting(batch):
            started.set()
            assert fitted.wait(30)
            return work(batch)

        return map_batches(waiting, *args, **options)

    monkeypatch.setattr(bootstrap, "map_batches", held_up)
    with ThreadPoolExecutor(1) as pool:
        errors = pool.submit(fit.mse, "boot", B=2, rng=0)
        assert started.wait(30)
        sae.fh("y ~ 1", data, "v")
        fitted.set()
        assert errors.result()["boot"].gt(0).all()
