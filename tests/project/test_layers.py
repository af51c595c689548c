import ast
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import saereg

LAYERS = [
    "sim",
    "api",
    "results",
    "analysis",
    "report",
    "models",
    "uncertainty",
    "survey",
    "solvers",
    "covariance",
    "linalg",
    "inputs",
    "formula",
    "files",
    "tables",
]
KINDS = ["latent", "poverty", "logit", "unit", "area", "common"]
PACKAGE = Path(saereg.__file__).parent
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports_of(source):
    """The package's modules that a file imports anywhere: in functions and for types too."""
    found = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "Relative imports would hide from this test."
            members = {f"{node.module}.{alias.name}" for alias in node.names}
            found |= {name if name in MODULES else node.module for name in members}
    return found & MODULES.keys()


IMPORTS = {name: imports_of(path.read_text(encoding="utf-8")) for name, path in MODULES.items()}


def circle_in(imports):
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_no_files_import_each_other_in_a_circle():
    assert circle_in(IMPORTS) is None


def test_a_circle_through_an_import_for_types_would_be_found():
    hidden = imports_of("if TYPE_CHECKING:\n    from saereg.results import fit")
    assert "saereg.results.fit" in circle_in(IMPORTS | {"saereg.exceptions": hidden})


@pytest.mark.parametrize(("folder", "order"), [("saereg", LAYERS), ("saereg.models", KINDS)])
def test_imports_point_down_the_layers(folder, order):
    assert {path.parent.name for path in MODULES[folder].parent.glob("*/__init__.py")} == set(order)
    ranks = {
        name: rank
        for rank, layer in enumerate(order)
        for name in MODULES
        if f"{name}.".startswith(f"{folder}.{layer}.")
    }
    upward = [
        (name, target)
        for name, rank in ranks.items()
        for target in IMPORTS[name]
        if ranks.get(target, rank) < rank
    ]
    assert upward == []


def test_analysis_sees_no_kind_of_model():
    kinds = tuple(f"saereg.models.{kind}" for kind in KINDS[:-1])
    seen = set().union(*(IMPORTS[name] for name in MODULES if name.startswith("saereg.analysis")))
    assert "saereg.models.common.interfaces" in seen
    assert [name for name in seen if name.startswith(kinds)] == []


@pytest.mark.slow
def test_a_fit_imports_no_heavy_package():
    program = (
        "import sys, saereg\n"
        "saereg.rfh('direct ~ 1', saereg.datasets.load_milk(), 'var').estimates()\n"
        "heavy = ('matplotlib', 'statsmodels', 'joblib', 'geopandas', 'scipy.optimize')\n"
        "print([name for name in heavy if name in sys.modules])"
    )
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert printed.stdout.strip() == "[]", printed.stderr
