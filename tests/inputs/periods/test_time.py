"""The ways a panel says what time it is."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from support import assert_matches_record, row_standardised

import saereg as sae


def fit(data, correlation=None):
    correlation = correlation or sae.cor_ar1()
    return sae.fh("y ~ x", data, "var", area="area", time="year", correlation=correlation)


SPELLINGS = {
    "text": lambda t: str(2011 + t),
    "every other year": lambda t: 2000 + 2 * t,
    "decimal quarters": lambda t: 2020 + t / 4,
    "rounded months": lambda t: round(2020 + t / 12, 4),
    "years as dates": lambda t: datetime.date(2011 + t, 1, 1),
    "month ends": lambda t: pd.Timestamp("2019-11-30") + pd.offsets.MonthEnd(t),
    "weeks": lambda t: pd.Timestamp("2020-03-01", tz="Europe/Berlin") + pd.DateOffset(weeks=2 * t),
    "four weeks": lambda t: pd.Timestamp("2020-01-05") + pd.Timedelta(weeks=4 * t),
    "periods": lambda t: pd.Period("2019Q3") + t,
    "quarters as text": lambda t: str(pd.Period("2019Q3") + t),
    "financial years": lambda t: f"{1997 + t}/{(1998 + t) % 100:02}",
    "with a hyphen": lambda t: f"{2009 + t}-{10 + t}",
    "with a dash": lambda t: f"{2009 + t}–{10 + t}",
    "both years in full": lambda t: f"{2015 + t}/{2016 + t}",
    "fiscal years": lambda t: f"FY{2015 + t}",
    "short fiscal years": lambda t: f"FY {(97 + t) % 100:02}",
    "school years": lambda t: f"SY {15 + t}/{16 + t}",
    "months as text": lambda t: str(pd.Period("2019-10") + t),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_any_spelling_of_time_gives_the_same_lags(panel, spelling):
    gappy = panel[panel.year != 2013]
    respelt = gappy.assign(year=[SPELLINGS[spelling](year - 2011) for year in gappy.year])
    assert_allclose(fit(respelt).variance, fit(gappy).variance, rtol=1e-9)


def test_an_ordered_categorical_counts_its_unused_levels(panel):
    gappy = panel[panel.year != 2013]
    names = ["one", "two", "three", "four", "five", "six"]
    named = gappy.assign(year=pd.Categorical.from_codes(gappy.year - 2011, names, ordered=True))
    assert_allclose(fit(named).variance, fit(gappy).variance, rtol=1e-9)


def test_areas_seen_in_alternate_periods_still_estimate_the_correlation():
    rng = np.random.default_rng(0)
    area, step = np.divmod(np.arange(3000), 6)
    paths = signal.lfilter([1], [1, -(0.8**2)], rng.normal(0, 2, (500, 40)))[:, -6:]
    data = pd.DataFrame(
        {"area": area, "year": 2 * step + area % 2, "x": rng.normal(size=3000), "var": 0.1}
    )
    data["y"] = paths.ravel() + rng.normal(0, 3, 500)[area] + rng.normal(0, 0.1**0.5, 3000)
    assert fit(data).variance["rho_time"] == pytest.approx(0.8, abs=0.05)


@pytest.mark.slow
def test_n_time_reads_sorted_rows(panel, panel_neighbours, recorded):
    w = row_standardised(panel_neighbours, pd.Index(panel.area.unique()))
    fitted = sae.rfh("y ~ x", panel, "var", correlation=sae.cor_sar1_ar1(w, n_time=6))
    assert_matches_record(fitted, recorded("rfh_sar_ar"), 1e-5)
    assert len(fitted.plot("paths").axes) == 6


def test_an_unlabelled_w_follows_first_appearance_with_a_warning(panel, panel_neighbours):
    backwards = panel.iloc[::-1]
    w = row_standardised(panel_neighbours, pd.Index(backwards.area.unique()))
    with pytest.warns(sae.DataWarning, match="first appear"):
        fitted = fit(backwards, sae.cor_sar1_ar1(w))
    assert_allclose(fitted.variance, fit(panel, sae.cor_sar1_ar1(panel_neighbours)).variance)


def test_without_a_correlation_the_rows_of_a_panel_are_independent(panel):
    labelled = sae.fh("y ~ x", panel.iloc[::-1], "var", area="area", time="year")
    assert_allclose(labelled.fittedvalues[::-1], sae.fh("y ~ x", panel, "var").fittedvalues)
    assert_allclose(labelled.predict(newdata=panel).eblup, labelled.fittedvalues[::-1])


@pytest.mark.parametrize(
    "codes",
    [[201910, 201911, 201912, 202001, 202002, 202003], [20201, 20202, 20203, 20204, 20211, 20212]],
)
def test_month_and_quarter_codes_get_a_warning(panel, codes):
    codes = np.array(codes)
    with pytest.warns(sae.DataWarning, match="codes such as 202001"):
        fit(panel.assign(year=codes[panel.year - 2011]))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda p: p[p.year < 2013], "2 periods.*cannot be told apart"),
        (lambda p: p.assign(y=p.y.where(p.year < 2013)), "2 periods"),
        (lambda p: pd.concat([p, p.tail(1)]), r"\('A024', 2016\)"),
        (lambda p: p.assign(year="wave " + p.year.astype(str)), "order and spacing"),
        (lambda p: p.assign(year=p.year.mask(p.index == 4)), "missing in 1 row"),
    ],
)
def test_bad_panels(panel, damage, message):
    with pytest.raises(sae.InputError, match=message):
        fit(damage(panel))


def test_bad_panel_arguments(panel, panel_neighbours):
    with pytest.raises(sae.InputError, match="144 rows.*n_time=7"):
        sae.fh("y ~ x", panel, "var", correlation=sae.cor_ar1(7))
    with pytest.raises(sae.InputError, match="needs area= and time="):
        sae.fh("y ~ x", panel, "var", correlation=sae.cor_ar1())
    with pytest.raises(sae.InputError, match="cor_sar1_ar1"):
        fit(panel, sae.cor_sar1(panel_neighbours))


def test_newdata_matches_areas_and_periods_across_spellings(panel):
    fitted = sae.fh("y ~ x", panel, "var", area="area", time="year")
    respelt = panel.assign(area=panel.area.str.lower(), year=panel.year.astype(str))
    assert_allclose(fitted.predict(newdata=respelt).eblup, fitted.fittedvalues)
    with pytest.warns(sae.DataWarning, match="No row of newdata is in an area of the fit"):
        fitted.predict(newdata=panel.assign(area="x" + panel.area))


def test_financial_years_that_could_be_months_are_refused(panel):
    early = panel[panel.year < 2014]

    def spelt(*labels):
        return early.assign(year=np.array(labels)[early.year - 2011])

    with pytest.raises(sae.InputError, match="could be months.*'2010/2011'.*'2010-11-01'"):
        fit(spelt("2009-10", "2010-11", "2011-12"))
    years = fit(spelt("2009/2010", "2010/2011", "2011/2012"))
    months = fit(spelt("2009-10-01", "2010-11-01", "2011-12-01"))
    assert "1 year" in str(years.summary()) and "13 months" in str(months.summary())
    assert_allclose(years.variance, fit(early).variance, rtol=1e-9)
    # In newdata the fit has settled what they are.
    again = years.predict(newdata=spelt("2009-10", "2010-11", "2011-12"))
    assert_allclose(again.eblup, years.fittedvalues)


@pytest.mark.parametrize(
    "spell", [lambda y: f"{y}-{y + 4}", lambda y: f"FY{y}" if y % 2 else f"{y}/{y + 1}"]
)
def test_other_spans_need_an_ordered_categorical(panel, spell):
    labels = panel.year.map(spell)
    with pytest.raises(sae.InputError, match="ordered categorical"):
        fit(panel.assign(year=labels))
    ordered = pd.Categorical(labels, labels.unique(), ordered=True)
    assert_allclose(fit(panel.assign(year=ordered)).variance, fit(panel).variance, rtol=1e-9)


@pytest.mark.filterwarnings("error::saereg.DataWarning")
@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([201910, 201911, 201912, 202001, 202002, 202003], "number the periods"),
        (["2011", "2012", "2013", "2014", "2015", "2015.0"], "Keep one spelling"),
    ],
)
def test_numbering_the_periods_ends_a_complaint(panel, times, message):
    data = panel.assign(year=np.array(times)[panel.year - 2011])
    with pytest.raises((sae.InputError, sae.DataWarning), match=message):
        fit(data)
    numbered = data.assign(year=pd.factorize(data.year, sort=True)[0] + 1)
    assert_allclose(fit(numbered).variance, fit(panel).variance, rtol=1e-9)


def test_the_remedies_for_a_panel_work(panel, panel_neighbours):
    short = panel[panel.year < 2013]
    with pytest.raises(sae.InputError, match="Fit each period separately, without time="):
        fit(short)
    for _, rows in short.groupby("year"):
        assert sae.fh("y ~ x", rows, "var", area="area").nobs == 24
    with pytest.raises(sae.InputError, match="unbalanced panel pass area= and time="):
        sae.fh("y ~ x", panel[1:], "var", correlation=sae.cor_ar1(6))
    assert fit(panel[1:], sae.cor_ar1(6)).nobs == 143
    assert fit(panel, sae.cor_sar1_ar1(panel_neighbours)).nobs == 144
    fitted = fit(panel)
    with pytest.raises(sae.InputError, match="Write them like the times of the fit"):
        fitted.predict(newdata=panel.assign(year="FY" + panel.year.astype(str)))
    assert_allclose(fitted.predict(newdata=panel).eblup, fitted.fittedvalues)
