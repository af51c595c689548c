"""Every study script runs in its quick mode, with no failed repetition."""

import runpy
from pathlib import Path

import numpy as np
import pytest

STUDIES = Path(__file__).parents[2] / "studies"
SCRIPTS = [
    path for path in sorted(STUDIES.glob("*.py")) if "\ndef study(" in path.read_text("utf-8")
]


# A paper does not report every figure, and not every model has every parameter.
MAY_BE_BLANK = "paper|rho_|sigma2_time|zero_variance"


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
@pytest.mark.slow
def test_quick_mode(script, monkeypatch, capsys):
    monkeypatch.syspath_prepend(STUDIES)
    from common import Settings

    tables = runpy.run_path(str(script))["study"](Settings(2, quick=True))
    assert tables
    assert "failed" not in capsys.readouterr().out
    for title, table in tables.items():
        finite = np.isfinite(table.astype(float))
        measured = finite.drop(columns=finite.filter(regex=MAY_BE_BLANK).columns)
        assert measured.size > 0, title
        assert measured.all(axis=None), title
