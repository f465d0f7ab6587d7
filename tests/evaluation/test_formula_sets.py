"""Comparing named sets of formulas. The data is simulated."""

import numpy as np
import pandas as pd
import pytest

import sactk
from sactk import cli
from tests.builders import simulate_from_model

OPTIONS = {"folds": 2, "seed": 1, "quick": True, "workers": 1}
SETS = {"none": [], "group": "bias ~ group", "coin": "bias ~ coin"}


@pytest.fixture(scope="module")
def data():
    """A question hears few people, whose groups' biases differ ninefold."""
    made = simulate_from_model(
        questions=400, steps=1, per_step=2, busy=1, bias=(0.3, 1, 2.7), sigma=0.2, people=60
    )
    coin = made.forecasts["forecaster"].str[1:].astype(int) // 3 % 2
    return sactk.read(made.forecasts.assign(coin=coin), made.questions)


@pytest.fixture(scope="module")
def compared(data):
    return sactk.evaluate(data, ["sac-log", "mean"], formulas=SETS, **OPTIONS)


def test_the_grouping_that_matters_is_found_and_a_coin_is_not(compared):
    table = compared.differences("none", score="log").set_index("method")
    assert table["upper"]["group"] < 0 and table["within_noise"]["coin"]
    assert set(table.index) == {*SETS, "mean"}
    assert "'group' is sac-log with bias ~ group." in compared.summary()


def test_each_set_scores_as_it_does_alone_on_the_same_folds(data, compared):
    alone = sactk.evaluate(data, "sac-log", formulas=SETS["coin"], **OPTIONS).predictions
    together = compared.predictions.query("method == 'coin'")
    np.testing.assert_array_equal(together["probability"], alone["probability"])


def test_a_row_that_one_set_drops_is_dropped_for_all(data):
    gaps = data.forecasts.assign(coin=lambda t: t["coin"].mask(np.arange(len(t)) % 7 == 0))
    dropped, expected = (
        sactk.evaluate(
            sactk.read(table, data.questions), ["ewma", "ewmla"], formulas=SETS, missing="drop",
            **OPTIONS,
        ).scores
        for table in (gaps, gaps.dropna(subset="coin"))
    )  # fmt: skip
    pd.testing.assert_frame_equal(dropped, expected)
    assert {"ewma: none", "ewmla: group"} < set(dropped["method"])


@pytest.mark.parametrize(
    ("methods", "formulas", "message"),
    [
        (["sac-log"], {}, "a name"),
        (["sac-log"], {1: "bias ~ 1"}, "a name"),
        (["mean"], SETS, "takes formulas"),
        (["sac-log", "mean"], {"mean": []}, "Rename the set"),
        (["sac-log"], {"a": [], "b": "bias ~ gruop"}, "Did you mean 'group'"),
    ],
)
def test_mistakes_are_named(data, methods, formulas, message):
    with pytest.raises(sactk.SactkError, match=message):
        sactk.evaluate(data, methods, formulas=formulas, **OPTIONS)


def test_the_command_joins_a_sets_formulas_with_the_common_ones(data, tmp_path):
    table = data.forecasts.merge(data.questions[["question", "outcome"]])
    table.to_csv(tmp_path / "in.csv", index=False)
    flags = [
        "--formula=bias ~ group", "--compare=noise ~ I(coin == 1)", "--compare=other=bias ~ coin",
        "--compare=other = noise ~ group", "--folds=2", "--quick", "--workers=1", "--quiet",
    ]  # fmt: skip
    cli.cli(["evaluate", f"{tmp_path}/in.csv", f"--out={tmp_path}", *flags], standalone_mode=False)
    assert set(pd.read_csv(tmp_path / "scores.csv")["method"]) == {"noise ~ I(coin == 1)", "other"}
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "sac-log with bias ~ group; noise ~ I(coin == 1)" in page
    assert "sac-log with bias ~ coin; noise ~ group" in page
