"""`performance`, against plain pandas and the clustered regressions of statsmodels."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special, stats
from statsmodels.stats.sandwich_covariance import cov_cluster_2groups

import sactk
from tests.builders import forecasts_table, team_survey

MEASURES = ["brier", "relative_brier", "overconfidence", "calibration_slope"]


@pytest.fixture(scope="module")
def made():
    made = team_survey(lean=0.4, factor=1.5, team_lean=0.5, person_bias=0.4, person_noise=0.3)
    made.forecasts = made.forecasts.sample(frac=0.7, random_state=1).round({"probability": 2})
    return made


@pytest.fixture(scope="module")
def rows(made):
    rows = made.forecasts.merge(made.questions)
    p, happened = rows["probability"], rows["outcome"]
    brier = (p - happened) ** 2
    return rows.assign(
        brier=brier,
        relative_brier=brier - brier.groupby(rows["question"]).transform("mean"),
        overconfidence=np.maximum(p, 1 - p) - np.where(p == 0.5, 0.5, (p > 0.5) == happened),
        x=special.logit(p.clip(0.01, 0.99)),
    )


def by_statsmodels(regression, rows, term, people, freedom):
    """The estimate and its interval, from the largest of the two-way and one-way variances."""
    codes = (pd.factorize(rows[name])[0] for name in (people, "question"))
    place = regression.params.index.get_loc(term)
    variance = max(each[place, place] for each in cov_cluster_2groups(regression, *codes))
    return regression.params[term], stats.t.ppf(0.975, freedom) * np.sqrt(variance)


def regression_of(measure, rows, terms):
    if measure == "calibration_slope":
        return smf.logit("outcome ~ x" + " * arm" * (terms == "arm"), rows).fit(disp=False)
    return smf.ols(f"{measure} ~ {terms}", rows).fit()


@pytest.mark.parametrize("measure", MEASURES)
def test_each_group_has_what_pandas_and_a_clustered_regression_give(made, rows, measure):
    table = sactk.performance(made.data, by="arm").set_index(["arm", "measure"])
    assert table.index.tolist() == [(arm, name) for arm in "ab" for name in MEASURES]
    for arm, own in rows.groupby("arm"):
        term = "x" if measure == "calibration_slope" else "Intercept"
        value, reach = by_statsmodels(regression_of(measure, own, "1"), own, term, "forecaster", 39)
        mean, lower, upper = table.loc[arm, measure]
        assert mean == pytest.approx(own[measure].mean() if measure in own else value, abs=1e-7)
        assert [mean - lower, upper - mean] == pytest.approx([reach, reach], rel=1e-3)


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize(("cluster", "each", "freedom"), [(None, 48, 39), ("team", 6, 5)])
def test_contrasts_are_those_of_a_clustered_regression(made, rows, measure, cluster, each, freedom):
    table = sactk.performance(made.data, "arm", contrasts=True, cluster=cluster)
    row = table.set_index("measure").loc[measure]
    term = "x:arm[T.b]" if measure == "calibration_slope" else "arm[T.b]"
    regression = regression_of(measure, rows, "arm")
    value, reach = by_statsmodels(regression, rows, term, cluster or "forecaster", freedom)
    assert (row["group"], row["versus"], row["mean"]) == ("b", "a", pytest.approx(value, abs=1e-6))
    # The factor G/(G − 1) counts the clusters of each group here, and of both groups there.
    most = np.sqrt(each / (each - 1) * (2 * each - 1) / (2 * each))
    assert 0.999 < (row["upper"] - row["mean"]) / reach < 1.03 * most


def test_copies_of_a_question_in_one_cluster_narrow_nothing(made):
    copies = [
        pd.concat([table, table.assign(question=table["question"] + "x")])
        for table in (made.forecasts, made.questions.assign(cluster=made.questions["question"]))
    ]
    once, twice = (sactk.performance(data, "arm") for data in (made.data, sactk.read(*copies)))
    pd.testing.assert_frame_equal(once, twice, atol=1e-9)


def test_several_options_and_ties():
    forecasts = forecasts_table(
        *[("q", "ann", option, p) for option, p in zip("xyz", (0.4, 0.4, 0.2), strict=True)],
        *[("q", "bob", option, p) for option, p in zip("xyz", (0, 1, 0), strict=True)],
        columns=["question", "forecaster", "option", "probability"],
    )
    data = sactk.read(forecasts, pd.DataFrame({"question": ["q"], "outcome": ["x"]}))
    means = sactk.performance(data, "forecaster")["mean"]
    expected = [0.28, -0.36, 0.4 - 0.5, np.nan, 1, 0.36, 1, np.nan]
    np.testing.assert_allclose(means, expected)


def test_a_group_that_is_never_wrong_has_no_slope_and_spoils_no_other(made):
    rows = made.forecasts.merge(made.questions)
    rows.loc[rows["team"] == "t0", "probability"] = 0.2 + 0.6 * rows["outcome"]
    before, after = (
        sactk.performance(data, "team").query("measure == 'calibration_slope'")
        for data in (made.data, sactk.read(rows))
    )
    assert after.iloc[0, 2:].isna().all()
    pd.testing.assert_frame_equal(after[1:], before[1:], atol=1e-5)


def test_blank_groups_are_named_and_bad_requests_are_refused(made, numeric_simulation):
    blank = made.forecasts.assign(arm=made.forecasts["arm"].mask(made.forecasts["team"] == "t0"))
    with pytest.warns(sactk.SactkWarning, match="with no arm the level 'missing'"):
        table = sactk.performance(sactk.read(blank, made.questions), ["arm", "team"])
    assert table[["arm", "team"]].iloc[-1].tolist() == ["missing", "t0"]
    for data, options, message in (
        (made.data, {"by": "arms"}, "no column 'arms'.*'arm'"),
        (made.data, {"contrasts": True}, "Contrasts need groups"),
        (sactk.read(made.forecasts), {}, "that have outcomes"),
        (numeric_simulation.data, {}, "sactk.leaderboard"),
    ):
        with pytest.raises(sactk.SactkError, match=message):
            sactk.performance(data, **options)


def test_a_timid_average_view_is_not_called_underconfidence(shared_data, tmp_path):
    data = sactk.read(*(shared_data / "knowledge" / f"{n}.csv" for n in ("forecasts", "questions")))
    fit = sactk.fit([], data, seed=1, quick=True)
    fit.save(tmp_path / "model")
    sactk.write_report(fit, tmp_path / "page.html", data)
    summary, page = sactk.load(tmp_path / "model").summary(), (tmp_path / "page.html").read_text()
    assert fit.bias()["upper"].item() < 1 and "average view too timid" in summary
    (line,) = (line for line in summary.splitlines() if "80%" in line)
    assert line.split()[:3] == ["all", "80%", "65%"] and line.endswith(" overconfident")
    assert "80% sure, 65% right" in page and "<small>overconfident</small>" in page
    assert all(
        text.count("underconfident") == text.count("or underconfident") for text in (summary, page)
    )


def test_the_interval_of_a_brier_score_does_not_go_below_0():
    forecasts = pd.DataFrame({
        "question": [*"aabbcc"], "forecaster": [*"xyxyxy"], "outcome": 1,
        "probability": [0.9, 0.95, 0.9, 0.99, 0.2, 0.3],
    })  # fmt: skip
    brier = sactk.performance(sactk.read(forecasts)).set_index("measure").loc["brier"]
    assert brier["lower"] == 0 < brier["mean"] < brier["upper"] <= 1
