"""Hardness is the score that a typical forecaster can expect, and knows nothing of the outcome."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sactk
from tests import monte_carlo, recording
from tests.builders import simulate_from_model


def hardness(data, method="sac-log"):
    fit = sactk.fit([], data, method=method, seed=1, quick=True)
    return fit.difficulty().set_index("question")["hardness"]


def real_brier(data):
    return sactk.leaderboard(data, by_question=True).groupby("question")["brier"].mean()


@pytest.mark.parametrize("method", ["sac-log", "auto"])
def test_it_is_the_mean_of_the_real_scores_of_a_crowd_that_is_too_cautious(method):
    made = simulate_from_model(
        questions=900, steps=1, busy=1, per_step=8, bias=(0.4,) * 3, sigma=0.2, options=(2, 3)
    )
    gaps = (hardness(made.data, method) - real_brier(made.data)).to_numpy()
    assert abs(gaps.mean()) < monte_carlo.Z * gaps.std() / np.sqrt(len(gaps))


def test_its_own_outcome_does_not_move_it():
    made = simulate_from_model(questions=14)
    flipped = made.questions.assign(
        outcome=lambda t: t["outcome"].where(t.index > 0, 1 - t["outcome"])
    )
    before, after = hardness(made.data), hardness(sactk.read(made.forecasts, flipped))
    assert before["q0"] == after["q0"] and (before - after).abs().max() > 1e-3


def test_a_question_that_all_call_certain_is_easy_even_if_they_are_overconfident():
    """Clipping hides how far beyond the bound they are, so scaling them back would overshoot."""
    made = simulate_from_model(questions=80, steps=3, bias=(3,) * 3)
    forecasts = made.forecasts.copy()
    forecasts.loc[forecasts["question"] == "q0", "probability"] = 1.0
    assert hardness(sactk.read(forecasts, made.questions))["q0"] < 0.02


def test_by_hand_and_with_each_person_counted_once():
    """Without outcomes, `auto` leaves a crowd that is evenly split at 50%."""
    views = {"sure": [0.99, 0.999] * 3, "toss": [0.5] * 6, "split": [0.2, 0.8] * 3}
    rows = [(q, f"p{n}", 1, p) for q, own in views.items() for n, p in enumerate(own)]
    rows += [("nagged", f"p{n}", day, 0.5) for n in range(5) for day in range(1, 11, 9)]
    rows += [("nagged", "p5", day, 0.9) for day in range(1, 11)]
    table = pd.DataFrame(rows, columns=["question", "forecaster", "date", "probability"])
    found = hardness(sactk.read(table), "auto")
    assert found[["sure", "toss", "split"]].tolist() == pytest.approx(
        [0.0099, 0.25, 0.34], abs=1e-4
    )
    assert found["nagged"] < 0.25 + 0.4**2 / 5  # which it would exceed if every forecast counted


def test_a_quantity_has_its_expected_score_over_its_size():
    """A normal forecast that is right expects the pinball loss σ·φ(z) at each level."""
    levels, shapes = np.array([0.05, 0.25, 0.5, 0.75, 0.95]), {"a": (100, 5), "b": (3e6, 6e5)}
    rows = [
        (name, f"p{person}", level, stats.norm.ppf(level, *shape))
        for name, shape in shapes.items()
        for person in range(6)
        for level in levels
    ]
    table = pd.DataFrame(rows, columns=["question", "forecaster", "quantile_level", "value"])
    typo = table["value"].where(table["forecaster"] != "p0", 1e6 * table["value"])
    per_sd = 2 * stats.norm.pdf(stats.norm.ppf(levels)).mean()
    for values in (table["value"], typo):
        found = hardness(sactk.read(table.assign(value=values)))
        assert found.tolist() == pytest.approx([per_sd * 0.05, per_sd * 0.2], rel=0.02)


@pytest.mark.parametrize("name", recording.FITS)
def test_a_model_of_an_earlier_release_has_it_too(name):
    old = sactk.load(recording.FOLDER / f"{name}.model.sactk").difficulty()["hardness"]
    assert old.corr(recording.fitted(name).difficulty()["hardness"]) > 0.9


def test_it_ranks_the_races_of_an_election(shared_data):
    data = sactk.read(
        *(shared_data / f"election2016/{t}.csv" for t in ("forecasts", "questions")), "week"
    )
    found = hardness(data)
    assert found.corr(real_brier(data), method="spearman") > 0.5 and found["P-DC"] < 0.02
