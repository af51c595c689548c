"""Two cases in which intervals hold too seldom, in the real population that saereg ships."""

import numpy as np
import pandas as pd
from common import main
from joblib import Parallel, delayed

import saereg as sae

SAMPLE_SIZE = 2_000
POLL = "low_pay ~ (1 | education) + (1 | career) + (1 | state)"


def population():
    workers = sae.datasets.load_workers()
    return workers.assign(
        low_pay=workers.income < 500,
        career=np.minimum(workers.experience // 10, 3),
        log_size=np.log(workers.groupby("state").income.transform("size")),
    )


def scores(table, truth):
    truth = truth.reindex(table.index)
    gaps = table.estimate - truth
    held = truth.between(table.lower, table.upper)
    return {"coverage": 100 * held.mean(), "bias": gaps.mean(), "error": (gaps**2).mean() ** 0.5}


def one_run(workers, seed, replicates):
    rng = np.random.default_rng(seed)
    chance = np.exp(0.35 * workers.education + 0.03 * workers.experience)
    poll = workers.iloc[rng.choice(len(workers), SAMPLE_SIZE, False, chance / chance.sum())]
    plain = workers.sample(SAMPLE_SIZE, random_state=rng)
    shares = workers.groupby("state").low_pay.mean()
    rows = {}
    for name, sample in {"skewed poll": poll, "simple sample": plain}.items():
        for label, more in {"": "", ", with the states' sizes": " + log_size"}.items():
            fit = sae.glmm(POLL + more, sample, family="binomial", census=workers, area="state")
            rows[f"low pay, {name}{label}"] = scores(fit.estimates(), shares)
    formula = "income ~ education + experience + I(experience^2) + (1 | state)"
    fits = sae.ebp(formula, plain, workers, indicators="gini", transform="auto")
    ginis = sae.direct("income", workers, "state", statistic="gini")["direct"]
    table = fits["gini"].estimates(B=replicates, rng=seed, progress=False)
    rows["Gini, simple sample"] = scores(table, ginis)
    return pd.DataFrame(rows).T


def study(settings):
    """Coverage of the 95% intervals in percent, and the mean bias and error, over the states."""
    workers, replicates = population(), 5 if settings.quick else 50
    runs = Parallel(settings.n_jobs)(
        delayed(one_run)(workers, seed, replicates) for seed in range(settings.repetitions)
    )
    return {"States of the workers": pd.concat(runs).groupby(level=0, sort=False).mean()}


if __name__ == "__main__":
    main(study, 50)
