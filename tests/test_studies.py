"""Every study script runs in its quick mode, with no failed repetition."""

import runpy
from pathlib import Path

import numpy as np
import pytest

STUDIES = Path(__file__).parent.parent / "studies"
SCRIPTS = [
    path for path in sorted(STUDIES.glob("*.py")) if "\ndef study(" in path.read_text("utf-8")
]


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_quick_mode(script, monkeypatch):
    monkeypatch.syspath_prepend(STUDIES)
    from common import Settings

    tables = runpy.run_path(str(script))["study"](Settings(2, quick=True))
    assert tables
    for title, table in tables.items():
        assert np.isfinite(table.select_dtypes("number").to_numpy(float)).any(), title
