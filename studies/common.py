"""What the study scripts share: their command line and their output."""

import argparse
from dataclasses import dataclass

import pandas as pd


@dataclass(frozen=True)
class Settings:
    """How much work to do. Quick mode only shows that a study runs."""

    repetitions: int
    quick: bool = False
    n_jobs: int = 1
    until_precise: bool = False

    def run(self, pipeline, seed, repetitions=None):
        """Run a pipeline, and say so if any repetition failed."""
        count = self.repetitions if repetitions is None or self.quick else repetitions
        results = pipeline.run(count, rng=seed, n_jobs=self.n_jobs, progress=False)
        if len(results.failures):
            print(f"{len(results.failures)} of {count} failed: {results.failures.error.iloc[0]}")
        return results


def main(study, repetitions):
    """Print the tables of `study(settings)`, a dict of frames by title."""
    parser = argparse.ArgumentParser(description=study.__doc__)
    parser.add_argument("--quick", action="store_true", help="two repetitions of a cut-down study")
    parser.add_argument(
        "-R", type=int, help=f"repetitions ({repetitions}, or more where a study needs)"
    )
    parser.add_argument("--jobs", type=int, default=1, help="workers; -1 uses all")
    given = parser.parse_args()
    count = 2 if given.quick else given.R or repetitions
    settings = Settings(count, given.quick, given.jobs, not given.quick and given.R is None)
    with pd.option_context("display.width", 200, "display.float_format", "{:.4g}".format):
        for title, table in study(settings).items():
            print(f"\n{title}\n{table.to_string()}")
