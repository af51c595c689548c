"""How often each model's default 95% interval holds the truth, when the model is right."""

import numpy as np
import pandas as pd
from common import main
from scipy.special import expit

import saereg as sae
from saereg import sim

NOISE = [f"z{i}" for i in range(1, 10)]
AREA_NOISE = [f"w{i}" for i in range(1, 5)]


def lattice(side):
    """The neighbours in a square grid of areas."""
    cells = np.indices((side, side)).reshape(2, -1)
    return (abs(cells[:, :, None] - cells[:, None]).sum(axis=0) == 1).astype(float)


def area_level(base, side, **effects):
    """Direct estimates whose sampling variances run from 0.5 to 2."""
    return (
        base.generate(x=sim.normal(), **{name: sim.normal() for name in NOISE}, **effects)
        .generate(var=lambda frame: np.linspace(0.5, 2, side**2)[frame["area"] - 1])
        .generate(sd="var ** 0.5", e=sim.normal(sd="sd"))
        .response(truth=" + ".join(["10 + 2 * x", *effects]), y="truth + e")
    )


def unit_level(side, y, **columns):
    """Areas of 200 units, with samples of 3 to 20."""
    return (
        sim.units(side**2, 200)
        .generate(centre=sim.normal(1, by="area"), x=sim.normal("centre"))
        .generate(u=sim.normal(sd=0.7, by="area"), e=sim.normal(sd=2), **columns)
        .response(y=y)
        .compute_population(truth=sim.area_mean("y"))
        .sample(sim.sample_number(np.linspace(3, 20, side**2).round(), by="area"))
        .aggregate(sim.area_means("y"))
    )


def binary(frame, rng):
    return rng.binomial(1, expit(-1.5 + 0.5 * frame["x"] + frame["u"]))


def cases(side):
    """By name: the data, the model, its formula and arguments, and its share of the repetitions."""
    m, W = side**2, lattice(side)
    u, sar, ar = sim.normal(by="area"), sim.sar1(W, 0.5), sim.ar1(0.5)
    plain, panel = area_level(sim.areas(m), side, u=u), sim.panel(m, 5)
    known = {"sampling_var": "var", "area": "area"}
    periods = {**known, "time": "time"}
    covariances = {
        "": (plain, known, 1),
        ", SAR(1)": (
            area_level(sim.areas(m), side, u=sar),
            {**known, "correlation": sae.cor_sar1(W)},
            1,
        ),
        ", AR(1)": (
            area_level(panel, side, u=u, v=ar),
            {**periods, "correlation": sae.cor_ar1()},
            0.25,
        ),
        ", SAR(1) and AR(1)": (
            area_level(panel, side, u=sar, v=ar),
            {**periods, "correlation": sae.cor_sar1_ar1(W)},
            0.25,
        ),
    }
    found = {
        model.__name__ + label: (data, model, "y ~ x", arguments, share)
        for model in (sae.fh, sae.rfh)
        for label, (data, arguments, share) in covariances.items()
    }
    wide, linear = " + ".join(["y ~ x", *NOISE]), "10 + 2 * x + u + e"
    nested = "y ~ x + (1 | area)"
    noisy = plain.generate(sim.measurement_error("x", 0.4))
    x_var = {**known, "x_var": {"x_noisy": "x_noisy_var"}}
    noise = {name: sim.normal() for name in NOISE}
    area_noise = {name: sim.normal(by="area") for name in AREA_NOISE}
    slopes = unit_level(side, linear + " + b * x", b=sim.normal(sd=0.5, by="area"))
    two_levels = unit_level(side, linear + " + w1", **noise, **area_noise)
    both = " + ".join([wide, *AREA_NOISE, "(1 | area)"])
    lassos = {"unit_penalty": "lasso", "area_penalty": "lasso"}
    counts = (
        sim.areas(m)
        .generate(x=sim.normal(1), u=sim.normal(sd=0.5), n=np.linspace(10, 60, m).astype(int))
        .response(truth=lambda frame: expit(-1.5 + 0.5 * frame["x"] + frame["u"]))
        .response(y=lambda frame, rng: rng.binomial(frame["n"], frame["truth"]))
    )
    lasso = {"penalty": "lasso"}
    return found | {
        "fh, lasso": (plain, sae.fh, wide, known | lasso, 0.4),
        "fh, x_var": (noisy, sae.fh, "y ~ x_noisy", x_var, 0.5),
        "bhf": (unit_level(side, linear), sae.bhf, nested, {}, 1),
        "bhf, slopes": (slopes, sae.bhf, "y ~ x + (1 + x | area)", {}, 1),
        "bhf, lasso": (
            unit_level(side, linear, **noise),
            sae.bhf,
            wide + " + (1 | area)",
            lasso,
            0.1,
        ),
        "rbhf": (unit_level(side, linear), sae.rbhf, nested, {}, 1),
        "multilevel, lasso": (two_levels, sae.multilevel, both, lassos, 0.05),
        "logit_area": (counts, sae.logit_area, "y ~ x", {"trials": "n", "area": "area"}, 0.15),
        "logit_unit": (unit_level(side, binary), sae.logit_unit, nested, {}, 0.06),
    }


def on_boundary(fit):
    variances = fit.variance.filter(like="sigma2")
    return {"zero": bool((variances == 0).any())}


def study(settings):
    """The coverage of each model's default 95% interval under its own model."""
    rows = {}
    for seed, (label, case) in enumerate(cases(4 if settings.quick else 7).items(), 100):
        data, model, formula, arguments, share = case
        if settings.quick:
            arguments = {k: sae.Lasso(2) if v == "lasso" else v for k, v in arguments.items()}
        mse = {"B": 2} if settings.quick else True
        fit = sim.fit(model, formula, name="fit", mse=mse, extract=on_boundary, **arguments)
        count = max(2, round(share * settings.repetitions))
        results = settings.run(data.compute_aggregate(fit), seed, count)
        measures = results.measures("fit", by=None).iloc[0]
        rows[label] = {
            **measures[["repetitions", "coverage", "coverage_se", "mse_bias", "mse_bias_se"]],
            "mse": measures["mse"],
            "zero_variance": results.data["zero"].mean(),
        }
    return {"Default 95% intervals": pd.DataFrame(rows).T}


if __name__ == "__main__":
    main(study, 400)
