"""Simulation studies: build a pipeline of steps, run it many times, compare the estimators.

Examples
--------
>>> import saereg as sae
>>> from saereg import sim
>>> study = (
...     sim.areas(30)
...     .generate(x=sim.normal(), u=sim.normal(), e=sim.normal(), var="1.0")
...     .response(truth="10 + x + u", y="truth + e")
...     .compute_aggregate(sim.fit(sae.fh, "y ~ x", sampling_var="var", name="FH"))
... )
>>> measures = study.run(20, rng=1).measures(["y", "FH"], by=None)
>>> bool(measures.loc["FH", "mse"] < measures.loc["y", "mse"])
True
"""

from saereg.sim.aggregation import area_mean, area_means
from saereg.sim.bases import areas, panel, population, units
from saereg.sim.fitting import fit
from saereg.sim.generators import ar1, contaminate, draw, measurement_error, normal, sar1
from saereg.sim.pipeline import Pipeline
from saereg.sim.results import Results, load, plot
from saereg.sim.sampling import sample_clusters, sample_fraction, sample_number

__all__ = [
    "Pipeline",
    "Results",
    "ar1",
    "area_mean",
    "area_means",
    "areas",
    "contaminate",
    "draw",
    "fit",
    "load",
    "measurement_error",
    "normal",
    "panel",
    "plot",
    "population",
    "sample_clusters",
    "sample_fraction",
    "sample_number",
    "sar1",
    "units",
]
