"""Figures show once in a notebook, reach `plt.show()` in a script, and do not pile up."""

import gc
import io
import os
import pickle
import subprocess
import sys
import threading
import weakref
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from matplotlib.backend_bases import FigureManagerBase
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from nbclient import NotebookClient

import saereg as sae
from saereg.report.plots.showing import offer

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


@pytest.mark.slow
def test_a_script_shows_its_figures_whenever_it_imports_pyplot(tmp_path):
    (tmp_path / "screen.py").write_text(
        "from matplotlib.backends.backend_agg import FigureCanvasAgg as FigureCanvas\n"
        "def show(**_):\n"
        "    import matplotlib.pyplot as plt\n"
        "    print([len(plt.figure(n).axes) for n in plt.get_fignums()])\n"
    )
    script = (
        f"{START}fit.plot('estimates')\nimport matplotlib.pyplot as plt\n"
        "fit.plot().savefig('a.png')\nkept = fit.plot('cv')\nkept.savefig('b.png')\n"
        "plt.show()\nplt.show()"
    )
    environment = ENVIRONMENT | {"MPLBACKEND": "module://screen"}
    command = [sys.executable, "-c", script]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.stdout.split("\n") == ["[1, 2]", "[]", ""], done.stderr


@pytest.fixture
def shown(fit, monkeypatch):
    """A function that calls `plt.show()`, and returns the figures that the backend got."""
    plt.switch_backend("agg")
    seen = []
    monkeypatch.setattr(FigureManagerBase, "show", lambda self: seen.append(self.canvas.figure))

    def show():
        seen.clear()
        plt.show()
        return list(seen)

    return show


@pytest.mark.parametrize(
    "draw",
    [lambda: plt.hist([1, 2]), lambda: plt.subplot(122), lambda: plt.figure(1).subplots()],
    ids=["hist", "subplot", "by number"],
)
def test_a_script_never_draws_into_our_figure(fit, shown, draw):
    ours = fit.plot("estimates")
    artists = len(ours.findobj())
    draw()
    mine = plt.gcf()
    assert mine is not ours
    assert len(ours.findobj()) == artists
    assert set(shown()) == {mine, ours}
    assert plt.get_fignums() == [mine.number]


def test_a_closed_figure_is_not_shown(fit, shown):
    closed, left = fit.plot("estimates"), fit.plot("estimates")
    plt.close(closed)
    assert shown() == [left]
    assert pickle.loads(pickle.dumps(left))._repr_png_().startswith(b"\x89PNG")
    fit.plot("estimates")
    plt.close("all")
    assert shown() == []


def test_figures_do_not_pile_up(fit):
    unsaved = [weakref.ref(offer(Figure())) for _ in range(25)]
    gc.collect()
    assert [figure() is not None for figure in unsaved] == 5 * [False] + 20 * [True]
    assert plt.get_fignums() == []
    figure = fit.plot("estimates")
    figure.savefig(io.BytesIO(), format="pdf")
    figure = weakref.ref(figure)
    gc.collect()
    assert figure() is None


def test_exports_threads_and_given_axes_leave_nothing_to_show(fit, shown, tmp_path):
    fit.export(tmp_path / "a.html")
    page = fit.plot("estimates", ax=Figure().subplots())
    drawn = []
    thread = threading.Thread(target=lambda: drawn.append(fit.plot("estimates")))
    thread.start()
    thread.join()
    assert [len(page.axes), len(drawn)] == [1, 1]
    assert shown() == []


def test_a_window_stays_open_after_show(fit, shown, monkeypatch):
    monkeypatch.setattr(FigureCanvasAgg, "manager_class", type("Window", (FigureManagerBase,), {}))
    plt.switch_backend("agg")
    figure = fit.plot("estimates")
    assert shown() == [figure]
    figure.savefig(io.BytesIO(), dpi=20)
    assert plt.get_fignums() == [figure.number]


def test_a_backend_that_cannot_start_does_not_stop_the_plot(fit, monkeypatch):
    def refuse(**_):
        raise ImportError("no display")

    monkeypatch.setattr(plt, "figure", refuse)
    assert fit.plot("estimates")._repr_png_().startswith(b"\x89PNG")


def test_a_figure_shows_itself_alone_and_once(fit, shown, monkeypatch):
    seen, left, figure = [], fit.plot("estimates"), fit.plot("estimates")
    with monkeypatch.context() as patch:
        patch.setattr(FigureManagerBase, "show", lambda self: seen.append(self.canvas.figure))
        figure.show()
        plt.hist([1, 2])
        mine = plt.gcf()
        figure.show()
    assert seen == [figure, figure]
    assert plt.gcf() is mine is not figure
    assert set(shown()) == {mine, left}


# What each cell gives, in order: the number of axes in a picture, or printed text.
IN_PLACE = {
    "fit.plot('cv')\nplt.show()\nprint('after')": [2, "after"],
    "figure = fit.plot('cv')\nplt.close(figure)": [],
    "fit.plot('cv')\nplt.close('all')": [],
    "fit.plot('cv').show()\nprint('after')": [2, "after"],
    "a, b = fit.plot('cv'), fit.plot('estimates')\nb.show()\na.show()": [1, 2],
    "for n in 'ab':\n print(n)\n f = fit.plot('cv')\n f.savefig('a.png')\n plt.show()": ["a", 2, "b", 2],
    "fit.plot('cv').savefig('a.png')\nplt.show()": [],
    "f = fit.plot('cv')\ndisplay(f)\nplt.show()": [2],
    "fit.plot('cv')\nplt.hist([1, 2])\nplt.show()": [2, 1],
    "plt.hist([1, 2])\nfit.plot('cv')\nplt.show()\nprint('after')": [1, 2, "after"],
    "plt.hist([1, 2])\nfit.plot('cv');": [1, 2],
    "fit.plot('cv')\nplt.hist([1, 2]);": [2, 1],
}  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("start", ["", "plt.close(plt.figure())"], ids=["fresh", "pyplot first"])
def test_a_notebook_shows_and_closes_in_place(kernel, tmp_path, start):
    sources = [f"{START}import matplotlib.pyplot as plt\n{start}", *IN_PLACE, "\nfit.plot('no')"]
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, sources)])
    environment = ENVIRONMENT | {"IPYTHONDIR": str(tmp_path / "ipython")}
    environment.pop("MPLBACKEND", None)
    client = NotebookClient(notebook, km=kernel, startup_timeout=120, allow_errors=True)
    client.execute(cwd=str(tmp_path), env=environment, cleanup_kc=True)

    def brief(out):
        return out.text.strip() if "text" in out else int(out.data["text/plain"].split()[-2])

    found = {cell.source: [*map(brief, cell.outputs)] for cell in notebook.cells[1:-1]}
    assert found == IN_PLACE
    (traceback,) = notebook.cells[-1].outputs[0].traceback
    assert traceback.startswith(f"Cell In[{len(sources)}], line ")
    assert "\n    fit.plot('no')\n" in traceback
