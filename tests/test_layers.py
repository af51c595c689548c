import ast
import subprocess
import sys
from pathlib import Path

import saereg

LAYERS = [
    "sim",
    "models",
    "results",
    "report",
    "estimators",
    "uncertainty",
    "solvers",
    "covariance",
    "design",
]
PACKAGE = Path(saereg.__file__).parent


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        for parts in (name.split(".") for name in names):
            if parts[0] == "saereg" and parts[1] in LAYERS:
                yield parts[1]


def test_imports_point_down_the_layers():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= set(LAYERS)
    upward = [
        (path.relative_to(PACKAGE), target)
        for rank, layer in enumerate(LAYERS)
        for path in (PACKAGE / layer).rglob("*.py")
        for target in imported_layers(path)
        if LAYERS.index(target) < rank
    ]
    assert upward == []


def test_a_fit_imports_no_heavy_package():
    program = (
        "import sys, saereg\n"
        "saereg.rfh('direct ~ 1', saereg.datasets.load_milk(), 'var').estimates()\n"
        "heavy = ('matplotlib', 'statsmodels', 'joblib', 'geopandas')\n"
        "print([name for name in heavy if name in sys.modules])"
    )
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert printed.stdout.strip() == "[]", printed.stderr
