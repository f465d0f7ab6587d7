"""Ordered questions from reading to the report. The data is simulated."""

import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import sactk
from tests import recording
from tests.builders import WITH_OPTIONS, mean_by_step, printed, read_text, simulate_from_model
from tests.prediction.test_live import feed, streamed

GRADES = ["low", "fair", "good", "high"]  # not in the order of the alphabet
ORDER = "|".join(GRADES)
BINS = [f"b{n}" for n in range(8)]  # enough for cumulative coordinates


def table_of(stated, grades=GRADES):
    """From probabilities (questions, people, options)."""
    question, person, option = np.indices(stated.shape).reshape(3, -1)
    return pd.DataFrame({
        "question": [f"o{k:03}" for k in question], "forecaster": [f"p{n}" for n in person],
        "date": 1, "option": np.array(grades)[option], "probability": stated.ravel(),
        "group": np.array([*"AB"])[person % 2],
    })  # fmt: skip


def graded(questions=120, people=12, bias=(1.2, 2.4), grades=GRADES, seed=0):
    """A logistic quantity in bins, whose width each group divides by its bias."""
    rng, edges = np.random.default_rng(seed), np.linspace(-1, 1, len(grades) - 1)
    centre = rng.normal(0, 0.4, (questions, 1, 1))
    cuts = np.resize(bias, people)[:, None] * (edges - centre) + rng.normal(
        0, 0.2, (questions, people, 1)
    )
    forecasts = table_of(np.diff(special.expit(cuts), prepend=0, append=1), grades)
    outcome = np.array(grades)[np.searchsorted(edges, rng.logistic(centre.ravel()))]
    names = forecasts["question"].unique()
    return forecasts, pd.DataFrame(
        {"question": names, "outcome": outcome, "order": "|".join(grades)}
    )


@pytest.fixture(scope="module")
def data():
    """Beside yes/no and named questions."""
    others, (forecasts, questions) = simulate_from_model(options=(2, 3)), graded(20, 6)
    forecasts["date"] = 1 + forecasts["forecaster"].str[1:].astype(int) % 3
    tables = pd.concat([forecasts, others.forecasts]), pd.concat([questions, others.questions])
    return sactk.read(*tables)


@pytest.fixture(scope="module")
def auto():
    return sactk.fit("bias ~ group", sactk.read(*graded()), method="auto", seed=1, quick=True)


@pytest.fixture(scope="module")
def binned():
    data = sactk.read(*graded(grades=BINS), clip=0.001)
    return sactk.fit("bias ~ group", data, method="auto", seed=1, quick=True)


def test_results_list_the_options_in_their_order(auto, data):
    assert auto.belief()["option"][:4].tolist() == GRADES
    shown = printed("check", data.forecasts, data.questions)
    assert "20 questions with a few ordered options" in shown and "order" in data.features
    first_step = "question == 'o000' and date == 1"
    stated = data.forecasts.query(first_step).groupby("option", observed=True)["probability"].mean()
    np.testing.assert_allclose(mean_by_step(data).query(first_step)["probability"], stated[GRADES])


def test_the_groups_biases_are_found(binned):
    bias, effect = binned.bias(), binned.effects().iloc[0]
    assert (bias["lower"] < [1.2, 2.4]).all() and (bias["upper"] > [1.2, 2.4]).all()
    assert bias["lower"][1] > 1.5 and abs(effect["mean"]) == pytest.approx(np.log(2), abs=0.1)


def cumulative_log_odds(fit, *crowds):
    forecasts = pd.concat(
        table_of(np.array([crowd]) / np.sum(crowd, axis=1)[:, None], BINS).assign(
            question=f"c{number}"
        )
        for number, crowd in enumerate(crowds)
    )
    predicted = fit.predict(forecasts.assign(group="A", order="|".join(BINS)))[
        "probability"
    ].to_numpy()
    return special.logit(predicted.reshape(-1, 8).cumsum(axis=1)[:, :-1])


forecasts = st.lists(st.floats(0.02, 1), min_size=8, max_size=8)


@given(forecasts, st.integers(2, 8), st.integers(0, 7))
def test_one_person_moves_no_threshold_by_more_than_one(binned, agreed, others, option):
    before, after = cumulative_log_odds(
        binned, [agreed] * others, [*[agreed] * others, np.eye(8)[option]]
    )
    assert abs(after - before).max() <= 1


@given(st.lists(forecasts, min_size=1, max_size=5), st.integers(0, 6))
def test_moving_chance_to_a_higher_option_never_lowers_the_result(binned, crowd, option):
    moved = crowd[0] + crowd[0][option] / 3 * (np.eye(8)[option + 1] - np.eye(8)[option])
    before, after = cumulative_log_odds(binned, crowd, [moved, *crowd[1:]])
    assert (after <= before + 1e-9).all() and after[option] < before[option]


@pytest.mark.parametrize("method", ["auto", "sac-log"])
def test_streams_agree_with_predict_and_keep_the_order(data, method, tmp_path):
    fit, one_question = sactk.fit([], data, method=method, seed=1, quick=True), data.select("o003")
    fit.save(tmp_path / "model")
    stream = fit.stream()
    feed(stream, one_question)
    stream.save(tmp_path / "stream")
    stream = sactk.load(tmp_path / "model").stream(tmp_path / "stream")
    assert list(stream.probability("o003")) == GRADES
    expected = fit.predict(one_question, as_of="latest")[["probability", "lower", "upper"]]
    np.testing.assert_allclose(streamed(stream, "o003"), expected, atol=1e-6)
    sactk.write_report(fit, tmp_path / "page.html", data)
    page = (tmp_path / "page.html").read_text("utf-8")
    page = page[page.index('data-also="o003"') :]
    assert sorted(GRADES, key=lambda grade: page.index(f"{grade}<td>")) == GRADES


def test_turning_the_order_round_changes_no_probability(auto):
    forecasts, questions = graded(3)
    rising, falling = (
        auto.predict(forecasts, questions=questions.assign(order=order))
        for order in (ORDER, "|".join(GRADES[::-1]))
    )
    both = rising.merge(falling, on=["question", "option"])
    np.testing.assert_allclose(both["probability_x"], both["probability_y"])


def test_every_method_is_ranked_by_the_ranked_probability_score(data, tmp_path):
    result = sactk.evaluate(data, WITH_OPTIONS, folds=2, seed=1, quick=True, workers=1)
    table = result.predictions.query("method == 'auto'").eval("error = probability - outcome")
    steps = table.groupby(["question", "date"])["error"]
    ranked = steps.agg(lambda error: (error.cumsum() ** 2).sum())
    brier = steps.agg(lambda error: (error**2).sum() / min(len(error), 2))
    expected = ranked.where(steps.size() == 4, brier).mean()
    scores = result.scores[: len(WITH_OPTIONS)].set_index("method")
    assert (
        scores["rps"]["auto"] == pytest.approx(expected) and scores["rps"].is_monotonic_increasing
    )
    assert "brier" in result.differences()  # the default that was released
    assert (
        "rps" in result.differences(score="rps") and "ranked probability score" in result.summary()
    )
    sactk.write_report(result, tmp_path / "page.html")
    assert f"<td>{expected:.4f}</td>" in (tmp_path / "page.html").read_text("utf-8")


def test_on_the_leaderboard_a_near_miss_beats_a_far_one():
    table = table_of(np.eye(4)[None, [1, 3]]).assign(outcome="low", order=ORDER)
    rows = sactk.leaderboard(sactk.read(table), by_question=True)
    assert rows["lead"].tolist() == pytest.approx([2 / 3, -2 / 3]) and (rows["brier"] == 1).all()


def test_only_ordered_questions_may_have_very_many_options():
    forecasts, questions = graded(6, 3, grades=[f"b{n}" for n in range(50)])
    belief = sactk.fit([], sactk.read(forecasts, questions), seed=1, quick=True).belief()
    np.testing.assert_allclose(belief.groupby("question")["probability"].sum(), 1)
    with pytest.raises(sactk.SactkError, match=r"over 32 options.*column order"):
        sactk.read(forecasts, questions.drop(columns="order"))


@pytest.mark.parametrize(("order", "warns"), [("a|b", True), ("a|b|b|c", True), ("7", False)])
def test_an_order_that_does_not_fit_is_not_used(tmp_path, order, warns):
    forecasts = "question,option,probability\nq,a,0.2\nq,b,0.3\nq,c,0.5"
    tables = forecasts, f"question,order\nq,{order}"
    _, warned = read_text(tmp_path, *tables)
    shown = printed("check", tmp_path / "forecasts.csv", tmp_path / "questions.csv")
    assert "1 question with named options" in shown and ("row 2, column 'order'" in warned) == warns
    with pytest.raises(sactk.SactkError, match="does not fit the question's options"):
        read_text(tmp_path, *tables, columns={"order": "order"})


def test_a_model_of_an_earlier_release_gives_the_numbers_that_it_gave():
    old, data = sactk.load(recording.FOLDER / "auto.model.sactk"), recording.tournament()
    ordered = sactk.read(data.forecasts, data.questions.assign(order="z|w|y|x"))
    shown = printed("check", ordered.forecasts, ordered.questions)
    assert (
        re.findall(r"questions? with (.*) options\.", shown) == ["a few ordered"]
        and "yes/no" in shown
    )
    pd.testing.assert_frame_equal(old.predict(ordered), old.predict(data))


def test_too_many_ordered_options_are_told_their_own_limit():
    labels = [f"o{n}" for n in range(1001)]
    table = pd.DataFrame({"question": "q", "option": labels, "probability": 1 / 1001})
    with pytest.raises(sactk.SactkError, match="over 1,000 options, the limit even for ordered"):
        sactk.read(table, pd.DataFrame({"question": ["q"], "order": "|".join(labels)}))
