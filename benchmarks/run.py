"""Time all jobs, or those whose names hold a given word: python benchmarks/run.py [words]"""

import resource
import statistics
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from jobs import JOBS


def measure(number):
    """The median seconds of warm calls, and the process's peak memory in gigabytes."""
    warnings.simplefilter("ignore")
    job = JOBS[number]
    arguments, times = job.prepare(), []
    while len(times) < 2 or (sum(times[1:]) < 2 and len(times) < 50):
        started = time.perf_counter()
        fit = job.run(*arguments)
        times.append(time.perf_counter() - started)
        assert fit.converged, job.name
    return statistics.median(times[1:]), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def main(words):
    print("| Job | Seconds | Budget | Peak GB | Holds |\n|---|--:|--:|--:|---|")
    for number, job in enumerate(JOBS):
        if not words or any(word in job.name for word in words):
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh_process:
                seconds, peak = fresh_process.submit(measure, number).result()
            holds = "yes" if seconds <= job.seconds and peak <= (job.gigabytes or peak) else "NO"
            print(
                f"| {job.name} | {seconds:.3g} | {job.seconds:g} | {peak:.2f} | {holds} |",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:])
