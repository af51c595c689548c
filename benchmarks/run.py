"""Time each job beside the peers that are installed, and print Markdown tables.

    python benchmarks/run.py                 everything
    python benchmarks/run.py spatial bhf     the jobs with one of these words in their name
    python benchmarks/run.py growth          each model at 10 and 100 times its usual size

Every measurement has a fresh process, one thread and a memory cap. Linux and macOS only.
"""

import argparse
import math
import multiprocessing
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import warnings

import numpy as np
import pandas as pd
import peers
from jobs import JOBS, SCALING

MEMORY_CAP = 8_000_000_000
# Coefficients agree if they are within this many of saereg's standard errors.
AGREEMENT, ROUGH_AGREEMENT = 0.01, 0.3


def timed(run, data):
    """The median seconds of warm calls (one cold call if it is slow), and the last result."""
    times = []
    while not times or (times[0] < 5 and sum(times[1:]) < 2):
        result = None  # Frees the previous fit, so that it does not count in the peak.
        started = time.perf_counter()
        result = run(*data)
        times.append(time.perf_counter() - started)
    return statistics.median(times[1:] or times), result


def peak_gigabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e6
    )


def measure_job(number):
    """Seconds, gigabytes, and the figures to compare with a peer's, with their standard errors."""
    seconds, result = timed(JOBS[number].run, JOBS[number].prepare())
    if isinstance(result, pd.DataFrame):
        errors = result["sampling_var"].to_numpy() ** 0.5
        return seconds, peak_gigabytes(), np.append(result["direct"], errors), np.tile(errors, 2)
    assert result.converged
    return seconds, peak_gigabytes(), result.params.to_numpy(), getattr(result, "bse", None)


def measure_scaling(number, size):
    _, _, prepare, run = SCALING[number]
    seconds, fit = timed(run, prepare(size)())
    assert fit.converged
    return seconds, peak_gigabytes()


def measure_peer(number, peer, timeout):
    data = JOBS[number].prepare()
    if peer not in peers.PYTHON_TASKS:
        return peers.run_in_r(peer, data, timeout)
    if peer.startswith("pymc"):  # Compiling is left out of its time.
        peers.compiled_bym2(*data)
    seconds, coefficients = timed(peers.PYTHON_TASKS[peer], data)
    return seconds, peak_gigabytes(), np.asarray(coefficients)


def limit_process():
    warnings.simplefilter("ignore")
    warnings.showwarning = lambda *arguments, **options: None
    if sys.platform == "linux":
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))


def in_fresh_process(function, *arguments, timeout=None):
    with multiprocessing.get_context("spawn").Pool(1, limit_process) as pool:
        result = pool.apply_async(function, arguments).get(timeout)
        pool.close()
        pool.join()
        return result


def describe_peer(number, peer, ours, timeout):
    package = peer.partition(".")[0]
    if not peers.is_installed(package):
        return f"{package}: missing"
    try:
        seconds, gigabytes, theirs = in_fresh_process(
            measure_peer, number, peer, timeout, timeout=timeout + 20
        )
    except (subprocess.TimeoutExpired, multiprocessing.TimeoutError):
        return f"{package}: stopped after {timeout} s"
    except Exception as error:
        out_of_memory = isinstance(error, MemoryError) or "allocate" in str(error)
        return f"{package}: " + ("over 8 GB" if out_of_memory else f"failed ({str(error)[:80]})")
    our_seconds, _, coefficients, errors = ours
    gap = np.abs((theirs - coefficients) / errors).max()
    agrees = gap < (ROUGH_AGREEMENT if peer in peers.APPROXIMATE else AGREEMENT)
    verdict = "agrees" if agrees else f"DIFFERS by {gap:.2g} se"
    scope = ", fit only" if peer in peers.FIT_ONLY else ""
    speed = f"{seconds:.3g} s ({seconds / our_seconds:,.0f}x)"
    if peer in JOBS[number].times_faster:
        wanted = JOBS[number].times_faster[peer]
        speed += f" [budget {wanted}x: {'yes' if seconds >= wanted * our_seconds else 'NO'}]"
    return f"{package}{scope}: {speed}, {gigabytes:.2f} GB, {verdict}"


def import_seconds():
    program = (
        "import time, pandas, formulaic; started = time.perf_counter(); import saereg; "
        "print(time.perf_counter() - started)"
    )
    with tempfile.TemporaryDirectory() as cache:
        # An installed package has its bytecode, so time it with a cache whatever the settings.
        settings = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        runs = [
            subprocess.check_output([sys.executable, "-c", program], env=settings) for _ in range(6)
        ]
    return statistics.median(map(float, runs[1:]))


def print_budgets(words, timeout):
    print("| Job | Seconds | Peak GB | Budget | Holds | Peers |\n|---|--:|--:|--:|---|---|")
    for number, job in enumerate(JOBS):
        if not words or any(word in job.name for word in words):
            ours = seconds, gigabytes, *_ = in_fresh_process(measure_job, number)
            limits = ((job.seconds, "s"), (job.gigabytes, "GB"))
            budget = ", ".join(
                f"{limit:g} {unit}" for limit, unit in limits if math.isfinite(limit)
            )
            holds = "yes" if seconds <= job.seconds and gigabytes <= job.gigabytes else "NO"
            others = "; ".join(
                describe_peer(number, peer, ours, timeout) for peer in job.peers if timeout
            )
            cells = (job.name, f"{seconds:.3g}", f"{gigabytes:.2f}", budget, holds, others)
            print(f"| {' | '.join(cells)} |", flush=True)


def print_scaling():
    print("\n| Job | Usual size | 1x | 10x | 100x |\n|---|--:|--:|--:|--:|")
    for number, (name, size, _, _) in enumerate(SCALING):
        found = [
            in_fresh_process(measure_scaling, number, size * factor) for factor in (1, 10, 100)
        ]
        cells = " | ".join(f"{seconds:.3g} s, {gigabytes:.2f} GB" for seconds, gigabytes in found)
        print(f"| {name} | {size:,} | {cells} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("words", nargs="*")
    parser.add_argument(
        "--peer-seconds", type=int, default=180, help="limit for a peer; 0 skips them"
    )
    given = parser.parse_args()
    os.environ.update(
        OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", TQDM_DISABLE="1"
    )
    if given.peer_seconds and peers.is_installed("sae"):
        print(f"R's BLAS: {peers.blas_of_r()}\n")
    print_budgets(given.words, given.peer_seconds)
    if not given.words or "growth" in given.words:
        print_scaling()
        print(
            f"\nimport saereg, beyond pandas and formulaic: {import_seconds():.2f} s (budget 0.3 s)"
        )
