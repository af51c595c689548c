"""How often each route warns on sound samples from real populations, by the kind of warning."""

import re
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from common import main
from joblib import Parallel, delayed
from real_routes import ROUTES
from real_sources import public_populations, small_population

import saereg as sae


def kind(message):
    """Its first words, without the names and numbers that differ between samples."""
    plain = re.sub(r"\([^)]*\)|(?<![a-z])[\d,.]+|^(amount|share|poor) ", "", str(message))
    return " ".join(plain.replace("areas", "area").split()[:7])


def kinds_in_runs(population, route, repetitions):
    """For each sample and outcome that the route takes, the outcome and the kinds of warning."""
    runs = []
    if route.needs_positive and not population.is_positive:
        return runs
    for design in population.designs:
        for number in range(repetitions):
            sample = population.sample(design, np.random.default_rng(number))
            for outcome in set(population.outcomes) & set(route.outcomes):
                with warnings.catch_warnings(record=True, action="always") as said:
                    try:
                        route.fit(population, sample, outcome)
                    except sae.InputError:
                        continue
                runs.append((outcome, {kind(each.message) for each in said}))
    return runs


def study(settings):
    """The percentage of fits with any warning, and with each kind."""
    populations = [small_population()] if settings.quick else list(public_populations())
    rows = {}
    for name, route in ROUTES.items():
        found = Parallel(settings.n_jobs)(
            delayed(kinds_in_runs)(each, route, settings.repetitions) for each in populations
        )
        for outcome in route.outcomes:
            runs = [kinds for own in found for each, kinds in own if each == outcome]
            counts = Counter(each for kinds in runs for each in kinds)
            for label, count in [("any", sum(map(bool, runs))), *counts.most_common()]:
                rows[name, outcome, label] = 100 * count / max(len(runs), 1)
    table = pd.Series(rows).rename_axis(["route", "outcome", "kind"]).to_frame("percent")
    return {"Fits that warn": table.round()}


if __name__ == "__main__":
    main(study, 10)
