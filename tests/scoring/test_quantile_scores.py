"""The scores of numeric forecasts, and the leaderboard on numeric questions."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import sactk
from sactk.scoring.quantile_scores import (
    coverage,
    parts_of_score,
    scaled_score,
    weighted_interval_score,
)
from tests.builders import SCORED_LEVELS, quantile_table

Z = stats.norm.ppf(SCORED_LEVELS)
numbers = st.floats(-50, 50)


def test_the_weighted_interval_scores_of_scoringutils():
    quantiles = np.array([(-1, 0, 1, 2, 3), (-2, 1, 2, 2, 4), (-2, 0, 3, 3, 4)])
    levels = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
    scores = weighted_interval_score(quantiles, np.array([1, -15, 22]), levels)
    np.testing.assert_allclose(scores, [0.36, 15.34, 19.14])


@given(st.lists(numbers, min_size=5, max_size=5), numbers)
def test_the_parts_sum_to_the_score(values, outcome):
    pair = np.sort([values]), np.array([outcome])
    parts = parts_of_score(*pair)
    np.testing.assert_allclose(sum(parts.values()), weighted_interval_score(*pair), atol=1e-9)
    assert parts["too_high" if outcome >= np.median(values) else "too_low"] == 0


def test_coverage_and_the_scaled_score_by_hand():
    quantiles, outcome = np.tile([0.0, 2, 4, 6, 8], (3, 1)), np.array([2, 7, 9])
    assert [list(held) for held in coverage(quantiles, outcome).values()] == [[1, 0, 0], [1, 1, 0]]
    score = scaled_score(quantiles[:1], np.array([4]), np.array([4]), np.array([2]))
    assert score == pytest.approx(0.8 * (0.05 * np.arcsinh(2) + 0.25 * np.arcsinh(1)))


def board(*crowd, outcome, **columns):
    table = quantile_table(crowd, outcome=outcome, axis="linear", **columns)
    return sactk.leaderboard(sactk.read(table), by_question=True).set_index("forecaster")


def test_the_peer_score_is_half_that_of_the_outcomes_bucket():
    peer = board(Z, 1 + 2 * Z, outcome=0.3, range_min=-5, range_max=5)["peer"]
    first, second = (np.diff(stats.norm.cdf([0.3, 0.35], *each))[0] for each in ((0, 1), (1, 2)))
    assert peer["p0"] == pytest.approx(50 * np.log(first / second)) == -peer["p1"]
    beyond = board(Z, 1 + 2 * Z, outcome="above_upper_bound", range_min=-2, range_max=2)["peer"]
    assert beyond["p0"] == pytest.approx(50 * np.log(stats.norm.sf(2) / stats.norm.sf(0.5)))


@pytest.mark.parametrize(("bins", "winner"), [(200, "below"), (10, "above")])
def test_an_outcome_on_an_edge_is_in_the_upper_bin_but_for_metaculuss(bins, winner):
    edges = np.linspace(0, 10, bins + 1)
    rows = [
        ("q", name, low, high, (share if high <= 5 else 1 - share) * 2 / bins)
        for name, share in (("below", 0.8), ("above", 0.2))
        for low, high in pairwise(edges)
    ]
    table = pd.DataFrame(
        rows, columns=["question", "forecaster", "bin_lower", "bin_upper", "probability"]
    )
    ranking = sactk.leaderboard(sactk.read(table.assign(outcome=5, range_min=0, range_max=10)))
    assert ranking.set_index("forecaster")["peer"][winner] == pytest.approx(50 * np.log(4))


def test_the_loss_is_a_third_of_the_scaled_score_on_the_others_scale():
    """For p0, the others' medians run from 0 to 2, and their middle interquartile range is 2z."""
    crowd = 5 + 3 * Z, Z, 1 + Z, 2 + 4 * Z
    row, unit = board(*crowd, outcome=0.8).loc["p0"], np.hypot(2, 2 * Z[3])

    def loss(quantiles):
        errors = np.arcsinh((0.8 - 1) / unit) - np.arcsinh((quantiles - 1) / unit)
        levels = stats.norm.cdf(Z)
        return 2 * np.maximum(levels * errors, (levels - 1) * errors).mean() / 3

    lead = np.mean([*map(loss, crowd[1:])]) - loss(crowd[0])
    assert row[["brier", "lead", "peer"]].tolist() == pytest.approx(
        [loss(crowd[0]), lead, 300 * lead]
    )


def test_honesty_has_the_best_expected_lead_and_a_typo_costs_a_bounded_amount():
    outcomes = 10 + stats.norm.ppf((np.arange(100) + 0.5) / 100)
    crowd = [10 + Z] * 5 + [10 + Z / 2, 10 + 2 * Z, 10.5 + Z, 1e7 + Z]
    table = quantile_table(*[crowd] * 100)
    questions = pd.DataFrame({"question": table["question"].unique(), "outcome": outcomes})
    ranking = sactk.leaderboard(sactk.read(table, questions)).set_index("forecaster")
    for column in ("skill", "peer"):
        assert (ranking[column][["p5", "p6", "p7", "p8"]] < ranking[column]["p0"]).all()
    assert 1 < ranking["brier"]["p8"] < 1 + 2 * ranking["brier"]["p0"]
