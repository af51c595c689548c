"""Figures show once in a notebook, reach `plt.show()` in a script, and do not pile up."""

import io
import os
import pickle
import subprocess
import sys
import threading
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from matplotlib.backend_bases import FigureManagerBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from nbclient import NotebookClient

import saereg as sae

START = "import saereg as sae\nfit = sae.fh('direct ~ 1', sae.datasets.load_milk()[:8], 'var')\n"
ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(sae.__file__).parent.parent)}
# Each cell, and how many pictures it gives.
CELLS = {
    "fit.plot('estimates')\nprint('after')": 1,
    "fit.plot('estimates')": 1,
    "figure = fit.plot('estimates')\nfigure.suptitle('Changed')\nfigure": 1,
    "display(fit.plot('estimates'))\nNone": 1,
    "fit.plot('estimates').savefig('a.pdf')": 0,
    "figure = fit.plot('estimates')\nfigure.savefig('a.png')\nfigure": 1,
    "fit.predict().plot()\nfit.mse().plot()\nNone": 2,
    "fit.export('a.html')": 0,
}
WITH_PYPLOT = {
    "fit.plot('estimates')\nplt.show()": 1,
    "plt.plot([1, 2])\nfit.plot('estimates')\nplt.show()": 2,
    "_, (a, b) = plt.subplots(2)\nfit.plot('estimates', ax=a)\nfit.plot('cv', ax=b);": 1,
    "_, ax = plt.subplots()\nfit.plot('estimates', ax=ax)": 1,
    "page, ax = plt.subplots()\nfit.plot('cv', ax=ax).savefig('a.png')\npage": 1,
    "assert plt.get_fignums() == []": 0,
}


@pytest.fixture
def fit():
    plt.close("all")
    yield sae.fh("direct ~ 1", sae.datasets.load_milk()[:8], "var")
    plt.close("all")


@pytest.mark.slow
def test_a_notebook_shows_each_figure_once_and_in_order(kernel, tmp_path):
    # Jupyter shows figures by another route once pyplot has started.
    start_pyplot = ("import matplotlib.pyplot as plt\nplt.close(plt.figure())", 0)
    ordered = ("fit.plot('cv')\nfit.plot('estimates')", 2)
    cells = [(START, 0), *CELLS.items(), start_pyplot, *(CELLS | WITH_PYPLOT).items(), ordered]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(c) for c, _ in cells])
    environment = ENVIRONMENT | {"IPYTHONDIR": str(tmp_path / "ipython")}
    environment.pop("MPLBACKEND", None)
    client = NotebookClient(notebook, km=kernel, timeout=300, startup_timeout=120)
    client.execute(cwd=str(tmp_path), env=environment, cleanup_kc=True)

    shown = [
        [out.data["text/plain"] for out in cell.outputs if "image/png" in out.get("data", {})]
        for cell in notebook.cells
    ]
    assert [(code, len(each)) for (code, _), each in zip(cells, shown, strict=True)] == cells
    assert "2 Axes" in shown[-1][0]


def test_a_script_shows_its_unsaved_figures(tmp_path):
    (tmp_path / "screen.py").write_text(
        "from matplotlib.backends.backend_agg import FigureCanvasAgg as FigureCanvas\n"
        "def show(**_):\n"
        "    import matplotlib.pyplot as plt\n"
        "    print([len(plt.figure(n).axes) for n in plt.get_fignums()])\n"
    )
    script = (
        f"{START}import sys\nfit.plot()\nassert 'matplotlib.pyplot' not in sys.modules\n"
        "import matplotlib.pyplot as plt\n"
        "fit.plot('estimates')\nfit.plot().savefig('a.png')\nfit.plot('cv')\nplt.show()"
    )
    environment = ENVIRONMENT | {"MPLBACKEND": "module://screen"}
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.stdout.strip() == "[1, 2]", done.stderr


@pytest.mark.filterwarnings("error")
def test_figures_do_not_pile_up(fit):
    with plt.rc_context({"figure.max_open_warning": 4}):
        mine = plt.figure()
        figures = [fit.plot("estimates") for _ in range(6)]
        assert len(plt.get_fignums()) == 3
        assert plt.gcf() is mine
        for figure, suffix in zip(figures, ["png", "pdf", "svg"] * 2, strict=True):
            figure.savefig(io.BytesIO(), format=suffix, dpi=20)
    assert plt.get_fignums() == [mine.number]
    assert pickle.loads(pickle.dumps(figures[-1]))._repr_png_().startswith(b"\x89PNG")


def test_exports_threads_and_given_axes_register_nothing(fit, tmp_path, monkeypatch):
    ax = plt.figure().subplots()
    monkeypatch.setattr(plt, "figure", lambda *_, **__: pytest.fail("registered"))
    fit.export(tmp_path / "a.html")
    fit.plot("estimates", ax=ax).savefig(tmp_path / "a.png")
    drawn = []
    thread = threading.Thread(target=lambda: drawn.append(fit.plot("estimates")))
    thread.start()
    thread.join()
    assert len(drawn) == len(plt.get_fignums()) == 1


def test_saving_does_not_close_an_open_window(fit, monkeypatch):
    monkeypatch.setattr(FigureCanvasAgg, "manager_class", type("Window", (FigureManagerBase,), {}))
    plt.switch_backend("agg")
    unseen, seen = fit.plot("estimates"), fit.plot("estimates")
    seen.canvas.draw()
    for figure in (unseen, seen):
        figure.savefig(io.BytesIO(), dpi=20)
    assert plt.get_fignums() == [seen.number]


def test_a_backend_that_cannot_start_does_not_stop_the_plot(fit, monkeypatch):
    def refuse(**_):
        raise ImportError("no display")

    monkeypatch.setattr(plt, "figure", refuse)
    assert fit.plot("estimates")._repr_png_().startswith(b"\x89PNG")
