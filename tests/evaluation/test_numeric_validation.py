"""`evaluate` on numeric questions, alone and beside others. The data is simulated."""

import numpy as np
import pandas as pd
import pytest

import sactk
from tests.builders import simulate_from_model
from tests.evaluation.test_validation import Latest

pytestmark = pytest.mark.filterwarnings("ignore::sactk.SactkWarning")
OPTIONS = {"folds": 2, "seed": 1, "quick": True, "workers": 1}


@pytest.fixture(scope="module")
def data():
    return sactk.simulate_numeric(
        60, forecasters=12, steps=3, bias=(2, 3), open_share=0, seed=1
    ).data


@pytest.fixture(scope="module")
def result(data):
    return sactk.evaluate(data, **OPTIONS)


def test_calibration_beats_the_pools_of_a_crowd_that_is_too_sure(result):
    scores = result.scores[:6].set_index("method")
    assert set(scores.index[:2]) == {"auto", "sac-log"} and result.predictions.empty
    assert scores["coverage_90"]["median"] < 0.65 and scores["coverage_90"]["auto"] > 0.8
    assert not result.differences("auto").set_index("method")["within_noise"]["median"]
    assert "scaled score" in result.summary() and "90% held" in result.summary()


def test_scores_follow_from_the_quantiles(result):
    table = result.quantiles
    assert list(table) == ["method", "question", "date", "quantile_level", "value", "outcome"]
    pool = table.query("method == 'linear-pool'")["value"].to_numpy().reshape(-1, 5)
    own = table.query("method == 'auto'")
    centre, unit = pool[:, 2].repeat(5), (pool[:, 3] - pool[:, 1]).repeat(5)

    def score(scale):
        error = scale(own["outcome"]) - scale(own["value"])
        return (
            2
            * np.maximum(own["quantile_level"] * error, (own["quantile_level"] - 1) * error).mean()
        )

    found = result.scores.set_index("method").loc["auto"].iloc[0]
    assert found["wis"] == pytest.approx(score(np.asarray))
    assert found["scaled"] == pytest.approx(score(lambda x: np.arcsinh((x - centre) / unit)))


def test_a_questions_own_outcome_does_not_reach_its_quantiles(data, result):
    moved = data.questions.assign(outcome=data.questions["outcome"] * np.append(1.5, np.ones(59)))
    other = sactk.evaluate(
        sactk.read(data.forecasts, moved), ["auto", "cooke"], **OPTIONS
    ).quantiles
    both = other.merge(result.quantiles, on=["method", "question", "date", "quantile_level"])
    changed = (both["value_x"] != both["value_y"]).groupby(both["question"]).any()
    assert not changed["q001"] and changed.any()


def test_an_outcome_beyond_the_range_is_scored_at_its_end():
    table = pd.DataFrame({"question": ["a", "b"], "value": [12, 7], "axis": "linear"})
    table = table.assign(range_min=0, range_max=10, outcome="above_upper_bound")
    found = sactk.evaluate(sactk.read(table), ["mean"], **OPTIONS).scores.iloc[0]
    assert (found["wis"], found["too_low"], found["coverage_90"]) == pytest.approx((1.5, 1.5, 0.5))


class Both(Latest):
    name = "both"

    def quantiles(self, new):
        assert (
            self.seen & {"q001", "q002", "q003", "q004"} and new.questions["outcome"].isna().all()
        )
        return sactk.fit([], new, method="mean").quantiles(new)


def test_each_method_answers_the_kinds_that_it_can(data, tmp_path):
    chances = simulate_from_model(questions=8, steps=3)
    tables = (
        pd.concat([chances.forecasts, data.forecasts]),
        pd.concat([chances.questions, data.questions]),
    )
    result = sactk.evaluate(
        sactk.read(*tables), ["mean", "ewma", "cooke", Latest(), Both()], **OPTIONS
    )
    scores = result.scores[:5].set_index("method")
    assert set(scores["brier"].dropna().index) == {"mean", "ewma", "latest", "both"}
    assert set(scores["scaled"].dropna().index) == {"mean", "cooke", "both"}
    assert scores["scaled"]["both"] == scores["scaled"]["mean"] and scores["questions"]["mean"] == 8
    assert "brier" in result.differences() and len(result.differences(score="wis")) == 3
    sactk.write_report(result, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text("utf-8")
    assert f"<td>{scores['scaled']['cooke']:.4f}</td>" in page and "Reliability of ewma" in page


def test_clear_errors(data, result):
    with pytest.raises(sactk.SactkError, match=r"'ewma' cannot answer.*linear-pool"):
        sactk.evaluate(data, ["mean", "ewma"])
    with pytest.raises(sactk.SactkError, match="an object with quantiles"):
        sactk.evaluate(data, [Latest()], **OPTIONS)
    with pytest.raises(sactk.SactkError, match=r"plots\.coverage"):
        result.reliability()
