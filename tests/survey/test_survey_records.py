"""`direct` on a `Survey` against R's survey and laeken."""

import households
import numpy as np
import pytest
from households import LINE, assert_near

import saereg as sae

pytestmark = pytest.mark.filterwarnings("ignore::saereg.DataWarning")

CALLS = {
    "mean": {},
    "total": {},
    "ratio": {"denominator": "size"},
    "proportion": {},
    "head_count": {"line": LINE},
    "poverty_gap": {"line": LINE},
    "quantile_20": {},
    "quantile_50": {},
    "gini": {},
}


@pytest.mark.parametrize("design", [*households.STAGES, *households.REPLICATES])
def test_every_statistic_agrees_with_r(design):
    data = households.table("sample").assign(top=lambda d: d.educ == "top")
    survey = households.survey(design, data)
    for by, expected in households.record(f"direct_{design}")["by"].items():
        assert set(expected) == {*CALLS, "domain", "n", "df"}
        for statistic, options in CALLS.items():
            y, area = "top" if statistic == "proportion" else "income", None if by == "all" else by
            ours = sae.direct(y, survey, area, statistic=statistic, **options)
            theirs = {k: np.array(v, dtype=float) for k, v in expected[statistic].items()}
            where = f"{statistic} by {by}"
            assert by == "all" or ours.index.tolist() == expected["domain"]
            assert ours.n.tolist() == expected["n"]
            assert ours.df.tolist() == expected["df"], where
            assert_near(ours.direct, theirs["estimate"], 1e-6, where)

            # R reports a variance of zero inside one PSU, and we report none.
            n_psus = data.groupby(area or np.zeros(len(data))).psu.nunique().to_numpy()
            is_clustered = design not in ("weights", "strata_fpc")
            alone = (n_psus == 1) & is_clustered & (statistic != "total")
            assert ours.sampling_var[alone].isna().all(), where
            kept = ~alone & ((ours.df > 0) | ("quantile" not in statistic)).to_numpy()
            assert_near(ours.sampling_var[kept] ** 0.5, theirs["se"][kept], 1e-6, where)
            if "deff" in theirs:
                assert_near(ours.deff[kept], theirs["deff"][kept], 1e-6, where)
                assert_near((ours.n / ours.n_eff)[kept], theirs["deff_replace"][kept], 1e-6, where)
