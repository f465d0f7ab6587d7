"""Single rounds, withdrawals, titles, scales and edits, from reading to the report."""

import numpy as np
import pandas as pd
import pytest

import sactk
from sactk import plots
from sactk.methods.trained_pools import Extremized
from tests.builders import (
    forecasts_table,
    mean_by_step,
    panel_survey,
    pooled,
    predicted_by,
    simulate_from_model,
)

LEAGUE = [
    "spf", "predictionbook", "manifold", "election2016", "metaculus-updates", "metaculus-final",
    "replication", "flares", "knowledge", "football", "flu-peak",
]  # fmt: skip


@pytest.fixture(scope="module")
def survey():
    """One round in percent, with titles and no dates."""
    made = simulate_from_model(questions=24, steps=1, busy=1, per_step=9, seed=2)
    forecasts = made.forecasts.drop(columns="date")
    questions = made.questions[["question", "outcome"]].assign(
        title=lambda table: "Will " + table["question"] + " happen?",
        outcome=lambda table: table["outcome"].where(table.index > 1),
    )
    return forecasts.assign(probability=(100 * forecasts["probability"]).round()), questions


@pytest.fixture(scope="module")
def survey_fit(survey):
    return sactk.fit("bias ~ group", sactk.read(*survey), method="auto", seed=1, quick=True)


def test_a_single_round_shows_no_drift_or_volatility(survey, survey_fit, tmp_path):
    difficulty, data = survey_fit.difficulty(), sactk.read(*survey)
    assert difficulty.filter(regex="drift|volatility").isna().all(axis=None)
    assert difficulty["disagreement"].notna().all()
    assert "question hardness\n" in "\n".join(
        " ".join(line.split()) for line in survey_fit.summary().splitlines()
    )
    sactk.write_report(survey_fit, tmp_path / "report.html", data)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "The probability was" in page and "moved between" not in page
    assert not len(plots.question(survey_fit, data, "q3").get_xticks())


def test_the_sampler_converges_on_a_real_single_round(shared_data):
    folder = shared_data / "metaculus-final"
    fit = sactk.fit([], sactk.read(folder / "forecasts.csv", folder / "questions.csv"), seed=1)
    assert fit.checks().query("check.str.startswith('sampler')")["passed"].all()


def test_titles_are_shown_where_people_read(survey, survey_fit, tmp_path):
    survey_fit.save(tmp_path / "model")
    loaded, data = sactk.load(tmp_path / "model"), sactk.read(*survey)
    sactk.write_report(loaded, tmp_path / "report.html")
    assert "Will q0 happen?" in (tmp_path / "report.html").read_text("utf-8")
    assert "happen?" in loaded.summary() and loaded.difficulty()["title"][0] == "Will q0 happen?"
    assert loaded.predict(data, as_of="latest")["title"][0] == "Will q0 happen?"
    assert plots.question(loaded, data, "q0").get_title("left") == "Will q0 happen?"


def test_the_order_of_a_rounds_rows_changes_nothing(survey, survey_fit):
    forecasts, questions = survey
    results = []
    for rows in (forecasts, forecasts.sort_values("probability")):
        data = sactk.read(rows, questions)
        results.append([*pooled("recency-median", data), *survey_fit.predict(data)["probability"]])
    assert results[0] == pytest.approx(results[1])
    stream = survey_fit.stream()
    for row in forecasts.query("question == 'q0'").to_dict("records"):
        stream.update(**row | {"date": None, "probability": row["probability"] / 100})
    assert stream.probability("q0") == pytest.approx(results[0][24])


def test_a_single_round_is_scored_at_its_step(survey):
    result = sactk.evaluate(sactk.read(*survey, clip=None), "mean", folds=2, seed=1)
    means = survey[0].groupby("question")["probability"].mean() / 100
    errors = (means - survey[1].set_index("question")["outcome"]).dropna()
    assert result.scores.loc[0, ["brier", "questions"]].tolist() == pytest.approx(
        [(errors**2).mean(), 22]
    )
    with pytest.raises(sactk.SactkError, match="single round"):
        sactk.evaluate(sactk.read(*survey), "mean", backtest=True)


def test_questions_of_one_step_and_of_many_mix():
    made = simulate_from_model(questions=16, busy=1, steps=5)
    short = made.questions["question"][::2]
    forecasts = made.forecasts.query("question not in @short or date == 1")
    data = sactk.read(forecasts, made.questions[["question", "outcome"]])
    result = sactk.evaluate(data, ["auto", "ewma", "extremized"], folds=2, quick=True, workers=1)
    assert result.scores.loc[0, ["questions", "steps"]].tolist() == [16, 8 + 8 * 4]
    difficulty = sactk.fit("bias ~ 1", data, seed=1, quick=True).difficulty()
    assert difficulty["question"][difficulty["volatility"].isna()].tolist() == short.tolist()


def test_a_model_of_days_predicts_a_wide_round(fit):
    wide = pd.DataFrame({"expertise": [1, 4], "a": [0.2, 0.3], "b": [0.9, 0.8]})
    long = forecasts_table(
        *[(q, who, "2026-05-01", wide[q][who]) for q in "ab" for who in (0, 1)]
    ).assign(expertise=[1, 4] * 2)
    predicted = fit.predict(wide, across="question", values=["a", "b"], as_of="latest")
    assert predicted["probability"].tolist() == pytest.approx(
        fit.predict(long)["probability"].tolist()
    )
    with pytest.raises(sactk.SactkError, match="Did you mean 'across'"):
        fit.predict(wide, accross="question")


@pytest.mark.parametrize("name", LEAGUE)
def test_every_league_set_is_scored_as_it_stands(shared_data, name):
    step = {"spf": "quarter", "flu-peak": "week"}.get(name, "day")
    data = sactk.read(
        shared_data / name / "forecasts.csv", shared_data / name / "questions.csv", step
    )
    scores = sactk.evaluate(data, "median", folds=2, seed=1).scores
    assert scores["questions"][0] == len(data.questions) and 0 < scores["brier"][0] < 0.5
    assert "lies far" not in repr(data) and "no column was read" not in repr(data)


def test_a_saved_model_remembers_that_its_data_had_percentages(survey_fit, tmp_path):
    survey_fit.save(tmp_path / "model")
    loaded = sactk.load(tmp_path / "model")
    ones = pd.DataFrame({"question": "q", "group": list("ABC"), "probability": 1})
    same = loaded.predict(ones.assign(probability="1%"))["probability"][0]
    assert loaded.predict(ones)["probability"][0] == same < 0.1
    with pytest.raises(sactk.SactkError, match="1% or 100%"):
        loaded.predict(sactk.read(ones))
    with pytest.warns(sactk.SactkWarning, match="read as fractions"):
        assert loaded.predict(ones.assign(probability=0.9))["probability"][0] > 0.7


def ending(*rows, closed=6):
    columns = ("question", "forecaster", "date", "probability", "ended")
    return sactk.read(
        forecasts_table(*[("q", *row) for row in rows], columns=columns).assign(closed=closed)
    )


def test_an_ended_forecast_leaves_the_pools_and_the_last_ones_stay():
    data = ending(("a", 1, 0.2, 5), ("b", 1, 0.6, 2), ("c", 2, 0.8, 2), ("b", 3, 0.4, 4))
    assert pooled("mean", data) == [0.4, 0.2, 0.3, 0.2, 0.2, 0.2]
    assert predicted_by(Extremized(), data)["probability"][3] == pytest.approx(0.2)
    with pytest.raises(sactk.SactkError, match=r"row 0, column 'ended'.*before the forecast"):
        ending(("a", 3, 0.2, 2))


def test_a_forecast_that_lasts_until_closing_stands_to_the_end():
    rows = ("a", "2026-05-01", 0.2, "2026-05-02 12:00"), ("b", "2026-05-01", 0.6, None)
    assert pooled("mean", ending(*rows, closed="2026-05-02 12:00")) == [0.4, 0.4]
    assert pooled("mean", ending(*rows, closed="2026-05-02 13:00")) == [0.4, 0.6]


def test_a_column_named_ended_that_holds_no_dates_is_a_feature():
    data = ending(("a", 1, 0.2, True), ("b", 1, 0.6, False))
    assert data.features == ["ended"] and pooled("mean", data) == [0.4] * 6


def test_withdrawals_move_only_the_median_in_predict_and_in_a_stream(rich_fit, tmp_path):
    rows = [("p1", 1, 0.2, None), ("p2", 2, 0.9, 4), ("p3", 2, 0.8, 4)]
    table = ending(*rows).forecasts.assign(group="A", topic="a", deadline=6)
    without = rich_fit.predict(table.drop(columns="ended"), until=4)["probability"]
    withdrawn = rich_fit.predict(table, until=4)["probability"]
    assert withdrawn[:3].equals(without[:3]) and withdrawn[3] < without[3] - 0.02
    stream, features = rich_fit.stream(), {"group": "A", "topic": "a", "deadline": 6}
    for who, date, probability, ended in rows:
        stream.update("q", date, probability, who, ended=ended if who == "p2" else None, **features)
    stream.withdraw("q", 4, "p3")
    stream.save(tmp_path / "stream")
    assert rich_fit.stream(tmp_path / "stream").probability("q") == pytest.approx(withdrawn[3])
    assert stream.probability("q", 3) == pytest.approx(withdrawn[2])
    with pytest.warns(sactk.SactkWarning, match="no forecast on question 'q' to withdraw"):
        stream.withdraw("q", 4, "p9")


def test_many_options_share_the_margin_and_are_counted_as_forecasts():
    rows = [("q", "a", day, f"o{n:02}", float(n == 0)) for day in (1, 1, 9) for n in range(21)]
    table = pd.DataFrame(rows, columns=["question", "forecaster", "date", "option", "probability"])
    data = sactk.read(table.assign(closed=5))
    assert mean_by_step(data)["probability"][:21].tolist() == pytest.approx([0.99] + [0.0005] * 20)
    for words in ("1 forecast made after", "1 forecast replaced", "2 forecasts clipped"):
        assert words in repr(data)


def test_edits_to_the_tables_count_everywhere(survey, survey_fit):
    edited, questions = sactk.read(*survey), survey[1].assign(outcome=lambda t: 1 - t["outcome"])
    repr(edited)
    edited.forecasts["probability"] = 1 - edited.forecasts["probability"]
    edited.questions["outcome"] = 1 - edited.questions["outcome"]
    fresh = sactk.read(survey[0].assign(probability=lambda t: 100 - t["probability"]), questions)
    for result in (
        lambda data: survey_fit.predict(data)["probability"],
        lambda data: sactk.evaluate(data, "mean", folds=2, seed=1).predictions["outcome"],
        lambda data: sactk.fit([], data, seed=1, quick=True).belief()["probability"],
    ):
        np.testing.assert_allclose(result(edited), result(fresh), atol=0.01)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("forecasts", "probability", 55, "not from 0 to 1"),
        ("questions", "outcome", "yes", "has the outcome 'yes'"),
        ("questions", "closed", 0, "closes before"),
        ("forecasts", "date", [3, 2], "not in order"),
        ("forecasts", "question", "r", "another type"),
    ],
)
def test_an_edit_that_the_tables_cannot_hold_is_refused(table, column, value, message):
    data = sactk.read(forecasts_table(("q", "a", 1, 0.2), ("q", "a", 2, 0.4)))
    getattr(data, table)[column] = value
    for call in (lambda: sactk.fit([], data), lambda: data.select("q")):
        with pytest.raises(sactk.SactkError, match=f"{message}.*sactk.read"):
            call()


def test_swapped_arguments_show_the_call(survey, survey_fit):
    data = sactk.read(*survey)
    for call, shown in (
        (lambda: sactk.evaluate("bias ~ 1", data), r"evaluate\(data, methods"),
        (lambda: sactk.evaluate(data, "bias ~ 1"), "formulas='bias ~ 1'"),
        (lambda: sactk.fit(data, "bias ~ 1"), r"fit\(formulas, data"),
        (lambda: sactk.write_report(survey_fit, data, "page.html"), r"\(result, path, data"),
        (lambda: plots.question(data, survey_fit, "q0"), r"\(fit, data, question"),
    ):
        with pytest.raises(sactk.SactkError, match=shown):
            call()
    assert (
        len(sactk.read(forecasts_table((3, "a", 1, 0.2), (4, "a", 1, 0.2))).select(3).questions)
        == 1
    )


def test_a_crowd_at_even_odds_is_said_to_be_there(survey):
    data = sactk.read(survey[0].assign(probability=0.5), survey[1])
    words = " ".join(sactk.fit([], data, seed=1, quick=True).checks()["detail"])
    assert "always at even odds" in words and "neither side" in words and "wrong side" not in words


def test_one_scored_question_gives_no_interval(tmp_path):
    rows = [
        (q, who, day + 3 * q, p)
        for q in (0, 1)
        for day in (1, 2)
        for who, p in enumerate((0.1, 0.2, 0.9))
    ]
    data = sactk.read(forecasts_table(*rows).assign(outcome=1))
    result = sactk.evaluate(data, ["mean", "median"], backtest=True, folds=1)
    sactk.write_report(result, tmp_path / "report.html")
    assert "nan" not in result.summary() and "Only one question" in result.summary()
    assert "within noise" not in result.summary() + (tmp_path / "report.html").read_text("utf-8")


def test_a_round_whose_questions_close_much_later_is_fitted_as_a_round():
    made = panel_survey(questions=150, people=8, informed=1)
    forecasts = made.forecasts.assign(date=1)
    at_once, later = (
        sactk.fit([], sactk.read(forecasts, made.questions.assign(closed=closed)), seed=1)
        for closed in (1, 9)
    )
    assert later.checks().query("check.str.startswith('sampler')")["passed"].all()
    np.testing.assert_allclose(
        later.draws()["initial_sd"].mean(), at_once.draws()["initial_sd"].mean(), rtol=0.02
    )
