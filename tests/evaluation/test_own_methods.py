"""A user's own function, scores, predictions and folds."""

import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import pytest

import sactk
from sactk import metrics
from tests import recording_mixed
from tests.builders import forecasts_table, panel_survey, simulate_from_model, warnings_given
from tests.recording_mixed import EARLY, LATE, STREAMED, feed, opened

QUICK = {"folds": 3, "seed": 1}


def median(forecasts):
    if "option" in forecasts:
        middle = forecasts.groupby("option")["probability"].median()
        return middle / middle.sum()
    if forecasts["probability"].isna().all():
        return forecasts.groupby("quantile_level")["value"].median()
    return forecasts["probability"].median()


@pytest.fixture(scope="module")
def chances():
    return simulate_from_model(9, options=(2, 3), sigma=2.5).data


@pytest.fixture(scope="module")
def numbers():
    return sactk.simulate_numeric(6, forecasters=7, steps=2, seed=1).data


@pytest.fixture(scope="module")
def result(chances):
    return sactk.evaluate(chances, ["mean", "median", "extremized"], **QUICK)


@pytest.mark.parametrize("name", ["chances", "numbers"])
def test_a_function_that_gives_the_median_has_the_medians_scores(name, request):
    data = request.getfixturevalue(name)
    table = sactk.evaluate(data, ["median", median], **QUICK).table().set_index("method")
    pd.testing.assert_series_equal(
        table.loc["median"], table.loc["median 2"], check_names=False, rtol=1e-12
    )


def test_a_function_is_shown_what_stands_and_nothing_that_comes_later():
    rows = forecasts_table(
        ("q", "ann", 1, 0.2), ("q", "bob", 1, 1), ("q", "ann", 3, 0.4), ("q", "cy", 4, 0.5)
    )
    questions = pd.DataFrame({"question": ["q"], "outcome": 1, "closed": 4, "topic": "rain"})
    data, seen = sactk.read(rows.assign(ended=[None, 4, None, None], meta=range(4)), questions), []
    sactk.fit([], data, method=lambda table: seen.append(table) or 0.5)
    shown = [dict(zip(each["forecaster"], each["probability"], strict=True)) for each in seen]
    assert shown == [{"ann": 0.2, "bob": 0.99}, {"bob": 0.99, "ann": 0.4}, {"ann": 0.4, "cy": 0.5}]
    assert {"meta", "topic", "date"} <= set(seen[0]) and not {"outcome", "closed", "ended"} & set(
        seen[0]
    )


def test_a_function_streams_and_reports_but_is_not_saved(tmp_path):
    whole = recording_mixed.tournament()
    data = whole.select([name for name in STREAMED if name.startswith("q")])
    fit = sactk.fit([], data, method=lambda table: median(table[table["group"] != "nobody"]))
    stream, table = opened(fit, data), fit.predict(data, as_of=LATE[-1])
    feed(stream, data, [*EARLY, *LATE])
    for name, rows in table.groupby("question"):
        given = np.ravel(pd.Series(stream.probability(name, LATE[-1])))
        np.testing.assert_allclose(given, rows["probability"], rtol=1e-9)
    sactk.write_report(fit, tmp_path / "page.html", data)
    assert "lambda: a function" in fit.summary()
    for call in (fit.save, stream.save):
        with pytest.raises(sactk.SactkError, match="a function, which cannot be saved"):
            call(tmp_path / "saved")
    assert not (tmp_path / "saved").exists()


def test_a_function_streams_quantities(numbers):
    stream = sactk.fit(
        [], numbers, method=lambda t: t.groupby("quantile_level")["value"].mean()
    ).stream()
    for person, shift in (("ann", 0), ("bob", 2)):
        stream.update_numeric(
            "n",
            numbers.forecasts["date"].iloc[0],
            {0.1: 1 + shift, 0.5: 2 + shift, 0.9: 4 + shift},
            person,
        )
    assert stream.quantiles("n", [0.1, 0.5, 0.9]) == pytest.approx({0.1: 2, 0.5: 3, 0.9: 5})


def test_lambdas_reach_other_processes():
    data, factor = panel_survey(6, 4).data, 0.5
    methods = [lambda t: factor * t["probability"].max(), lambda t: t["probability"].min()]
    here = sactk.evaluate(data, methods, **QUICK).predictions
    assert set(here["method"]) == {"lambda", "lambda 2"}
    with ProcessPoolExecutor(1) as executor:
        for where in ({"workers": 2}, {"executor": executor}):
            pd.testing.assert_frame_equal(
                sactk.evaluate(data, methods, **QUICK, **where).predictions, here
            )


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t: 1.2, "lambda, on question 'q0' at step 1, gave a result.*1.2.*from 0 to 1"),
        (lambda t: float("nan"), "not a probability"),
        (lambda t: t["meta"], "raised KeyError.*the columns question, forecaster"),
    ],
)
def test_a_functions_mistakes_are_explained(function, message):
    with pytest.raises(sactk.SactkError, match=message):
        sactk.fit([], panel_survey(2, 3).data, method=function)


def test_own_scores_have_the_arguments_of_metrics(chances, numbers):
    scores = {"mine": metrics.brier, "root": lambda p, outcome: metrics.log(p, outcome) ** 0.5}
    result = pickle.loads(
        pickle.dumps(sactk.evaluate(chances, ["mean", "median"], scores=scores, **QUICK))
    )
    np.testing.assert_allclose(
        result.scores[["mine", "mine_se"]], result.scores[["brier", "brier_se"]]
    )
    assert len(result.differences(score="root")) == 2 and "root" in result.summary()
    assert "Root" in sactk.plots.comparison(result, score="root").get_xlabel()
    table = sactk.evaluate(numbers, ["mean"], scores={"mine": metrics.wis}, **QUICK).table()
    assert table["mine"].item() == pytest.approx(table["wis"].item())
    for scores, message in (
        ({"mine": metrics.wis}, r"must take \(p, outcome\)"),
        ({"mine": lambda p, outcome: 0.5}, "a number for each"),
        ({"log": metrics.log}, "already have a column 'log'"),
    ):
        with pytest.raises(sactk.SactkError, match=message):
            sactk.evaluate(chances, ["mean"], scores=scores, **QUICK)


@pytest.mark.parametrize("backtest", [False, True])
def test_score_gives_an_evaluations_own_table_back(backtest, tmp_path):
    data = sactk.simulate(14, crowd=0.02, seed=1).data if backtest else recording_mixed.tournament()
    result = sactk.evaluate(data, ["mean", "median"], backtest=backtest, **QUICK)
    given = pd.concat([each for each in (result.predictions, result.quantiles) if len(each)])
    given.sample(frac=1, random_state=0).to_csv(tmp_path / "given.csv")
    with warnings_given() as messages:
        again = sactk.score(pd.read_csv(tmp_path / "given.csv"), data)
    pd.testing.assert_frame_equal(again.scores, result.scores, rtol=1e-9)
    assert len(messages) == backtest


def test_a_late_method_is_compared_only_where_it_spoke_and_bad_rows_are_named(chances, result):
    given = result.predictions.query("method == 'mean' or (method == 'median' and date >= 10)")
    with pytest.warns(sactk.SactkWarning, match="Left out 72 of 99 scored steps"):
        assert set(sactk.score(given, chances).predictions["date"]) == {10, 11, 12}
    for table, message in (
        (given.drop(columns="method"), "second prediction for one date"),
        (given.replace({"question": {"q1": "q99"}}), "row 11, column 'question': 'q99'"),
        (given.drop(columns="date"), "with the columns 'question', 'date'"),
        (given.assign(probability=55), "no valid probability"),
        ("given.csv", "must be a table"),
    ):
        with pytest.raises(sactk.SactkError, match=message):
            sactk.score(table, chances)


def test_the_users_folds_are_kept_apart(chances):
    trained = []

    class Spy:
        name = "spy"

        def train(self, data):
            trained.append(set(data.questions["topic"]))
            return sactk.fit([], data, method="mean")

    result = sactk.evaluate(chances, [Spy()], folds="topic", workers=1)
    assert trained == [{"b"}, {"a"}] and "2-fold cross-validation by topic" in result.summary()
    for options, message in (
        ({"folds": "group"}, "varies within a question"),
        ({"folds": "topics"}, "Did you mean 'topic'"),
        ({"folds": "opened"}, "two or more values"),
        ({"folds": "topic", "backtest": True}, "whole number"),
    ):
        with pytest.raises(sactk.SactkError, match=message):
            sactk.evaluate(chances, ["mean"], **options)
    related = chances.questions.assign(cluster=[*"xxxyyyzzz"])
    with pytest.warns(sactk.SactkWarning, match="3 clusters lay in several folds"):
        sactk.evaluate(sactk.read(chances.forecasts, related), ["mean"], folds="topic")


def test_the_table_by_features_is_that_of_pandas():
    data = simulate_from_model(10).data
    data.forecasts["half"] = np.where(data.forecasts["date"] > 6, "late", "early")
    result = sactk.evaluate(data, ["mean", "median"], **QUICK)
    rows = result.predictions.merge(data.questions[["question", "topic"]])
    rows = rows.merge(data.forecasts[["question", "date", "half"]].drop_duplicates(), how="left")
    rows = rows.assign(
        half=rows["half"].ffill(), brier=(rows["probability"] - rows["outcome"]) ** 2
    )
    expected = rows.groupby(["method", "topic", "half"], observed=True)["brier"].mean()
    table = (
        result.table(["topic", "half"], "mean").set_index(["method", "topic", "half"]).sort_index()
    )
    np.testing.assert_allclose(table["brier"], expected)
    np.testing.assert_allclose(
        table.loc["median", "relative"], expected["median"] / expected["mean"]
    )
    columns = ["method", "brier", "difference", "lower", "upper"]
    for level in (0.95, 0.5):
        whole = result.table(baseline="mean", level=level)[columns]
        pd.testing.assert_frame_equal(whole, result.differences("mean", level=level)[columns])
    with pytest.raises(sactk.SactkError, match="differs between forecasts"):
        result.table("group")
