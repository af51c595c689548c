"""Other software on the same data. Each task returns the coefficients, for checking."""

import importlib.util
import json
import shutil
import subprocess
import tempfile
from pathlib import Path

R_PACKAGES = ("fastsae", "emdi", "lme4", "metafor", "sae", "saeRobust", "survey")
# These peers have no MSE for the model, so they are timed on less work than saereg.
FIT_ONLY = ("lme4.bhf", "statsmodels.bhf")


def is_installed(package):
    if package not in R_PACKAGES:
        return importlib.util.find_spec(package) is not None
    check = f"quit(status = !nzchar(system.file(package = '{package}')))"
    return (
        bool(shutil.which("Rscript")) and subprocess.run(["Rscript", "-e", check]).returncode == 0
    )


def blas_of_r():
    """The reference BLAS would slow the dense peers tenfold, so the run says which it had."""
    found = subprocess.check_output(["Rscript", "-e", "cat(extSoftVersion()[['BLAS']])"], text=True)
    return "OpenBLAS" if "openblas" in found.lower() else f"{found}, which may be unfair to R"


def run_in_r(peer, tables, timeout):
    """Seconds, peak gigabytes and coefficients, as peers.R reports them."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/{number}.csv" for number in range(len(tables))]
        for table, path in zip(tables, paths, strict=True):
            table.to_csv(path, index=False)
        command = ["Rscript", Path(__file__).with_suffix(".R"), peer, *paths]
        done = subprocess.run(command, capture_output=True, text=True, timeout=timeout)
    if done.returncode:
        raise RuntimeError(" ".join(done.stderr.split()))
    seconds, gigabytes, *coefficients = json.loads(done.stdout.splitlines()[-1])
    return seconds, gigabytes, coefficients


def samplics_fh(data):
    from samplics.sae import EblupAreaModel

    model, x = EblupAreaModel(), data[["x1", "x2"]]
    model.fit(data["y"], x, data["area"], data["var"] ** 0.5)
    model.predict(x, data["area"])
    return model.fixed_effects


def samplics_bhf(data, means):
    from samplics.sae import EblupUnitModel

    model = EblupUnitModel()
    model.fit(data["y"], data[["x1", "x2"]], data["area"])
    model.predict(means[["x1", "x2"]], means["area"], means["N"])
    return model.fixed_effects


def statsmodels_bhf(data, means):
    from statsmodels.formula.api import mixedlm

    return mixedlm("y ~ x1 + x2", data, groups="area").fit().fe_params


PYTHON_TASKS = {
    "samplics.fh": samplics_fh,
    "samplics.bhf": samplics_bhf,
    "statsmodels.bhf": statsmodels_bhf,
}
