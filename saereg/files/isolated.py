"""SPSS files parsed in a process of their own.

One wrong byte can crash the C parser, which would take the user's interpreter with it.
"""

import pickle
import subprocess
import sys
from pathlib import Path
from typing import Any

_PROGRAM = """
import pickle, sys
sys.path[:], path, options = pickle.load(sys.stdin.buffer)
import pyreadstat
try:
    result = pyreadstat.read_sav(path, **options)
except Exception as error:
    result = str(error) or type(error).__name__
pickle.dump(result, sys.stdout.buffer)
"""


def read_sav(path: str | Path, **options: Any) -> tuple[Any, Any]:
    """As `pyreadstat.read_sav`, but any failure is a `RuntimeError`."""
    # -I keeps modules in the working folder from shadowing the standard library.
    done = subprocess.run(
        [sys.executable, "-I", "-c", _PROGRAM],
        input=pickle.dumps((sys.path, str(path), options)),
        capture_output=True,
        check=False,
    )
    if done.returncode:
        lines = done.stderr.decode(errors="replace").strip().splitlines()
        raise RuntimeError(lines[-1] if lines else "the parser crashed")
    result = pickle.loads(done.stdout)
    if isinstance(result, str):
        raise RuntimeError(result)
    return result
