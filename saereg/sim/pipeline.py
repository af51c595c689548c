"""An immutable sequence of steps that makes one simulated data set."""

import copy
import functools
import os
from dataclasses import dataclass

import numpy as np
import pandas as pd

from saereg._arguments import one_of, seed_sequence
from saereg._arrays import Seed
from saereg.exceptions import InputError
from saereg.sim.results import Results
from saereg.sim.running import run_repetitions
from saereg.sim.steps import Assign, ColumnSource, Step, call
from saereg.tables.table import as_frame

STAGES = (
    "generate",
    "response",
    "compute_population",
    "sample",
    "compute_sample",
    "aggregate",
    "compute_aggregate",
)
_SHOWN_ROWS = 6


@dataclass(frozen=True, eq=False, repr=False)
class Pipeline:
    """A simulation setup. Start one with `units`, `areas`, `panel` or `population`.

    Each method named after a stage returns a new pipeline with steps added to that stage. The
    stages run in this order, whatever the order of the calls: `generate`, `response`,
    `compute_population`, `sample`, `compute_sample`, `aggregate`, `compute_aggregate`.

    A step is any function from a DataFrame to a DataFrame. It also gets whichever of these it
    has a parameter for: `rng`, its own random generator; `population`, the frame before
    sampling; `sample`, the frame before aggregation. A keyword sets one column instead, from an
    expression such as ``y="10 + 2 * x"``, from such a function returning the values, or from the
    values themselves.
    """

    _base: pd.DataFrame
    _steps: tuple[tuple[str, Step], ...] = ()
    _n_freezes: int = 0

    def _with(
        self, stage: str, steps: tuple[Step, ...], columns: dict[str, ColumnSource]
    ) -> "Pipeline":
        for step in steps:
            if not callable(step):
                raise InputError(
                    f"A step must be a function of a DataFrame, not {type(step).__name__}."
                )
        added = [(stage, step) for step in steps]
        for name, source in columns.items():
            kept = source if callable(source) else copy.deepcopy(source)
            added.append((stage, Assign(name, kept)))
        return Pipeline(self._base, (*self._steps, *added), self._n_freezes)

    def generate(self, /, *steps: Step, **columns: ColumnSource) -> "Pipeline":
        """Add covariates, effects and errors."""
        return self._with("generate", steps, columns)

    def response(self, /, *steps: Step, **columns: ColumnSource) -> "Pipeline":
        """Compute the response."""
        return self._with("response", steps, columns)

    def compute_population(self, /, *steps: Step, **columns: ColumnSource) -> "Pipeline":
        """Compute on the whole population, such as the true area means."""
        return self._with("compute_population", steps, columns)

    def sample(self, /, *steps: Step) -> "Pipeline":
        """Draw the sample; several steps make a multi-stage design."""
        return self._with("sample", steps, {})

    def compute_sample(self, /, *steps: Step, **columns: ColumnSource) -> "Pipeline":
        """Compute on the sample."""
        return self._with("compute_sample", steps, columns)

    def aggregate(self, /, *steps: Step) -> "Pipeline":
        """Reduce the sample to areas."""
        return self._with("aggregate", steps, {})

    def compute_aggregate(self, /, *steps: Step, **columns: ColumnSource) -> "Pipeline":
        """Compute on the areas, such as fitting models."""
        return self._with("compute_aggregate", steps, columns)

    def freeze(self, rng: Seed = None) -> "Pipeline":
        """A pipeline whose base is one draw of this one, to hold covariates or a population fixed."""
        return Pipeline(self.draw(rng), (), self._n_freezes + 1)

    def draw(self, rng: Seed = None, until: str | None = None) -> pd.DataFrame:
        """One simulated data set, after all stages or after the stage `until`."""
        last = len(STAGES) if until is None else STAGES.index(one_of(until, STAGES, "until")) + 1
        # With the seed that froze the base, new steps must not repeat its random numbers.
        seed = seed_sequence(rng)
        key = tuple(seed.spawn_key) + (0,) * self._n_freezes
        return self._draw(np.random.SeedSequence(seed.entropy, spawn_key=key), last)

    def _draw(self, seed: np.random.SeedSequence, n_stages: int = len(STAGES)) -> pd.DataFrame:
        frame = as_frame(self._base, "base")
        context: dict[str, pd.DataFrame] = {}
        for number, stage in enumerate(STAGES[:n_stages]):
            steps = [step for its_stage, step in self._steps if its_stage == stage]
            for at, step in enumerate(steps):
                # A stream per step, so that adding a step leaves the other steps' draws alone.
                own = np.random.SeedSequence(seed.entropy, spawn_key=(*seed.spawn_key, number, at))
                frame = call(step, frame, {**context, "rng": np.random.default_rng(own)})
                if not isinstance(frame, pd.DataFrame):
                    raise InputError(
                        f"Step {at + 1} of the stage {stage} returned {type(frame).__name__}, not a "
                        f"DataFrame. To set one column, write {stage}(name=...)."
                    )
            if stage in ("compute_population", "compute_sample"):
                context[stage.removeprefix("compute_")] = as_frame(frame, stage)
        return frame

    def run(
        self,
        R: int = 100,
        rng: Seed = None,
        n_jobs: int = 1,
        progress: bool | None = None,
        *,
        folder: str | os.PathLike[str] | None = None,
    ) -> Results:
        """Draw `R` times, each on a random stream of its own.

        Parameters
        ----------
        rng, n_jobs, progress
            As in `Fit.mse`. One seed gives the same results for any `n_jobs` and joblib backend.
        folder
            Where to keep each finished repetition. Running again with the same folder does only
            the missing ones, so an interrupted run resumes and a finished one can be extended.

        Returns
        -------
        Results
            A repetition that raises is recorded in `failures`, and the run goes on.
        """
        return run_repetitions(self._draw, R, rng, n_jobs, progress, folder)

    @functools.cached_property
    def _example(self) -> tuple[str, pd.DataFrame]:
        frame = self.draw(0)
        return f"One draw: {len(frame):,} rows, {frame.shape[1]} columns", frame.head(_SHOWN_ROWS)

    def __repr__(self) -> str:
        caption, rows = self._example
        return f"{caption}\n{rows!r}"

    def _repr_html_(self) -> str:
        caption, rows = self._example
        return f"<p>{caption}</p>{rows.to_html()}"
