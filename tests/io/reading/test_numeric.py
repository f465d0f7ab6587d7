"""Reading forecasts of quantities. The data is made up."""

import numpy as np
import pandas as pd
import pytest

import sactk
from tests.builders import (
    SCORED_LEVELS,
    mean_by_step,
    mean_quantiles,
    printed,
    quantile_table,
    read_text,
)

MIXED = """
    question,forecaster,date,option,probability,value,quantile_level,bin_lower,bin_upper,team
    rain,a,1,,0.7,,,,,x
    size,a,1,,,30,0.9,,,x
    seats,b,1,,0.25,,,10,,y
    size,a,1,,,10,0.1,,,x
    party,a,1,Red,0.4,,,,,x
    seats,b,1,,0.75,,,4,10,y
    party,a,1,Blue,0.6,,,,,x
    size,b,2,,,25,,,,y
    size,a,1,,,20,0.5,,,x
"""
QUANTILES = "question,forecaster,quantile_level,value,axis\n"
BINS = "question,forecaster,bin_lower,bin_upper,probability,axis\n"


def kinds(data):
    """A numeric question has no probabilities, and a yes/no one has no labels."""
    table = mean_by_step(data)
    labelled = table.get("option", pd.Series("", table.index)) != ""
    with_options = dict(zip(table["question"], np.where(labelled, "named", "yes/no"), strict=True))
    return dict.fromkeys(data.questions["question"], "numeric") | with_options


def scored_outcomes(data):
    table = sactk.evaluate(data, ["mean"], folds=2, seed=1).quantiles
    return table.groupby("question")["outcome"].first().to_dict()


def test_one_table_holds_every_kind(tmp_path):
    outcomes = "question,outcome\nrain,1\nsize,-1\nseats,1\nparty,Red"
    data, warnings = read_text(tmp_path, MIXED, outcomes)
    assert kinds(data) == {
        "party": "named",
        "rain": "yes/no",
        "seats": "numeric",
        "size": "numeric",
    }
    medians = [8, 20, (20 + 25) / 2]  # of the seats, and of the size before and after b's point
    assert mean_quantiles(data) == pytest.approx(medians) and not warnings
    assert scored_outcomes(data) == {"seats": 1, "size": -1} and "4 resolved, 0 open" in repr(data)
    assert data.features == ["team"] and "5 forecasts" in repr(data)
    shown = printed("check", tmp_path / "forecasts.csv", tmp_path / "questions.csv")
    assert "2 questions with a numeric answer" in shown and "1 question with named options" in shown
    assert "_part" not in shown.replace(str(tmp_path), "")
    again = sactk.read(data.forecasts.sample(frac=1, random_state=1), data.questions)
    assert sorted(mean_quantiles(again)) == pytest.approx(medians)


@pytest.mark.parametrize(
    ("columns", "options", "kind"),
    [
        ({}, {}, "yes/no"),
        ({"outcome": 1}, {}, "yes/no"),
        ({"axis": "economic"}, {}, "yes/no"),
        ({"axis": "Log"}, {}, "numeric"),
        ({"outcome": 2.5}, {}, "numeric"),
        ({"outcome": 1, "axis": "linear"}, {}, "numeric"),
        ({}, {"columns": {"value": "value"}}, "numeric"),
        ({"probability": 0.3, "axis": "log"}, {}, "yes/no"),
        ({"bin_lower": 2, "bin_upper": 3}, {}, "yes/no"),
        ({"quantile": [1, 4]}, {}, "yes/no"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*every forecast lies from 0 to 1")
def test_what_makes_a_question_numeric(columns, options, kind):
    table = pd.DataFrame({"question": "q", "forecaster": ["a", "b"], "value": [0.2, 0.4]} | columns)
    data = sactk.read(table, **options)
    assert kinds(data) == {"q": kind}
    assert set(columns) - {"outcome", "probability"} <= set(data.features)


def test_a_question_that_could_pass_for_the_other_kind_gets_a_warning(tmp_path):
    table = (
        "question,forecaster,value,outcome\nseats,a,41,38\nrate,a,2.4,\nvote,a,60,yes\nslip,a,0.5,2"
    )
    data, warnings = read_text(tmp_path, table, probability_scale="percent")
    assert kinds(data) == {
        "rate": "yes/no",
        "seats": "numeric",
        "slip": "numeric",
        "vote": "yes/no",
    }
    assert (
        "1 question ('rate') as chances" in warnings
        and "1 question ('slip') as numeric" in warnings
    )
    with pytest.raises(sactk.SactkError, match="is not an outcome"):
        read_text(tmp_path, "question,probability,outcome\nq,0.5,2")
    with pytest.raises(sactk.SactkError, match="give its question an axis"):
        read_text(tmp_path, "question,value\nq,2000")


def test_quantiles_out_of_order_are_sorted_with_a_count():
    table = quantile_table([[1, 2, 3, 4, 5]], [[5, 4, 3, 2, 1]], [[0, 0, 0, 3, 2]])
    with pytest.warns(sactk.SactkWarning, match="2 forecasts that had them out of order.*row 5"):
        data = sactk.read(table)
    in_order = [1, 2, 3, 4, 5, 1, 2, 3, 4, 5, 0, 0, 0, 2, 3]
    assert data.forecasts["value"].tolist() == mean_quantiles(data, SCORED_LEVELS) == in_order
    assert table["value"][5] == 5


def test_a_later_forecast_replaces_a_whole_one_and_a_point_never_replaces_its_distribution():
    table = quantile_table([[1, 2, 3, 4, 5]])
    point = table[:1].assign(quantile_level=np.nan, value=9)
    with pytest.warns(sactk.SactkWarning, match="only the last row"):
        data = sactk.read(
            pd.concat([table, table.eval("value = 2 * value"), point]).drop(columns="date")
        )
    assert mean_quantiles(data) == [6] and "Tournament: 1 forecast," in repr(data)
    assert "2 forecasts replaced" in repr(data)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (
            QUANTILES + "q,a,0.1,0,log\nq,a,0.9,2,log",
            "row 2, column 'value'.*impossible on a log axis",
        ),
        (QUANTILES + "q,a,5,1,\nq,a,0.95,2,", "row 2, column 'quantile_level'.*as 0.05"),
        (QUANTILES + "q,a,0.1,1,\nq,a,0.5,2,\nq,a,0.5,3,", "row 4.*comes twice"),
        (QUANTILES + "q,a,0.1,1,", "only level"),
        (QUANTILES + "q,a,0.1,1,\nq,a,0.9,lots,", "row 3, column 'value': 'lots' is not a number"),
        (QUANTILES + "q,a,0.1,1,\nq,a,0.9,1e200,", "row 3.*the limit"),
        (QUANTILES + 'q,a,0.1,0,\nq,a,0.9,"1,000",', "row 3.*thousands or the decimals"),
        (QUANTILES + "q,a,0.5,1,log\nr,a,0.5,2,square", "row 3, column 'axis'.*no axis"),
        (BINS + "q,a,0,2,0.5,\nq,a,1,3,0.5,", "row 3, column 'bin_lower'.*overlaps"),
        (BINS + "q,a,0,2,0.5,\nq,a,3,3,0.5,", "row 3, column 'bin_upper'.*not above"),
        (BINS + "q,a,0,2,0.5,\nq,a,2,3,0.3,", "row 2.*do not sum to 1"),
        (BINS + "q,a,,2,0.5,\nq,a,2,,0.5,", "only open-ended"),
        (BINS + "q,a,-1,2,0.5,log\nq,a,2,3,0.5,log", "row 2.*below 0"),
        (BINS + "q,a,0,2,0.5,\nq,a,2,3,0.5,\nq,b,,,0.4,", "row 4.*chance of no bin"),
        ("question,value,axis,outcome\nq,3,log,0", "row 2, column 'outcome'.*log axis"),
        ("question,value,axis,outcome\nq,3,log,yes", "row 2, column 'outcome'.*Write a number"),
        ("question,value,axis,outcome\nq,3,log,above_upper_bound", "Add range_min"),
        ("question,value,axis,range_min,range_max\nq,3,log,5,4", "not above range_min"),
    ],
)
def test_impossible_values_are_errors_that_name_the_row(tmp_path, table, message):
    with pytest.raises(sactk.SactkError, match=message):
        read_text(tmp_path, table)


def test_skipping_a_bad_bin_leaves_out_its_whole_forecast(tmp_path):
    table = BINS + "q,a,0,2,0.5,\nq,a,1,3,0.5,\nq,b,0,2,50%,\nq,b,2,inf,49%,"
    data, warnings = read_text(tmp_path, table, bad_rows="skip")
    assert data.forecasts["forecaster"].tolist() == ["b", "b"] and "2 unreadable rows" in warnings
    assert (
        data.forecasts["probability"].sum() == pytest.approx(1) and "Scaled 1 forecast" in warnings
    )


@pytest.mark.parametrize(
    "cells",
    [
        ["-2.5", "1,000", "1,234,567.5"],
        ["-2,5", "1.000", "1.234.567,5"],
        ["\u22122.5%", "$1 000", "1'234'567.5"],
    ],
)
def test_quantities_in_other_spellings(cells):
    table = pd.DataFrame(
        {"question": "q", "forecaster": [*"abc"], "value": cells, "axis": "linear"}
    )
    assert sactk.read(table).forecasts["value"].tolist() == [-2.5, 1000, 1234567.5]


def test_edits_count_and_unsound_ones_are_refused():
    data = sactk.read(quantile_table(*[[[1, 2, 3, 4, 5]]] * 2, outcome=3))
    data.forecasts["value"] *= 2
    data.questions["outcome"] = 7.0
    assert mean_quantiles(data) == [6, 6] and scored_outcomes(data) == {"n0": 7, "n1": 7}
    data.forecasts["value"] *= -1
    with pytest.raises(sactk.SactkError, match="edited, and now the quantiles or bins"):
        mean_quantiles(data)


@pytest.mark.parametrize(
    ("values", "outcome", "named"),
    [
        (["3%", "0.03", "2.5%", "0.028"], "", ["'3%' in", "rows 2 and 4", "'0.03' in", "3 and 5"]),
        (["$300", "€200", "30000 ¥", "250"], "", ["'$300' in", "row 3", "'30000 ¥' in"]),
        (["0.03", "0.02"], "2.5%", ["rows 2 and 3", "'2.5%' in"]),
        (["$3", "$2"], "£2", ["'£2' in"]),
        (["3%", "2", "0.9"], "2.5%", []),
        (["$3", "2"], "$2", []),
    ],
)
def test_units_that_differ_within_a_question_are_named(tmp_path, values, outcome, named):
    rows = [f"q,p{n},{value},linear,{outcome}" for n, value in enumerate(values)]
    lines = ["question,forecaster,value,axis,outcome", *rows, "other,p0,€5,linear,"]
    _, warnings = read_text(tmp_path, "\n".join(lines))
    assert ("The units of question 'q' differ" in warnings) == bool(named)
    assert all(words in warnings for words in named) and "'other'" not in warnings


@pytest.mark.parametrize("date", ["2030-05-01", "1/5/2030", "May 2030", pd.Timestamp("2030-05-01")])
@pytest.mark.parametrize("place", ["value", "value without an axis", "outcome"])
def test_a_date_in_place_of_a_quantity_gets_a_hint(date, place):
    table = pd.DataFrame({"question": ["q"], "value": 2030, "axis": "linear"})
    table = table.assign(**{place.split()[0]: date}).drop(columns=["axis"] * ("axis" in place))
    with pytest.raises(sactk.SactkError, match=r"asks for a date.*2030\.5 is 2 July"):
        sactk.read(table)


def test_the_table_of_forecasts_has_no_private_column(tmp_path):
    data, _ = read_text(tmp_path, MIXED)
    assert set(data.forecasts) == set(MIXED.split()[0].split(","))


def test_unnamed_and_repeated_forecasts_stay_apart():
    bins = [("q", 0, 1, 0.5), ("q", 1, None, 0.5)]
    table = pd.DataFrame(bins * 2, columns=["question", "bin_lower", "bin_upper", "probability"])
    others = quantile_table([[1, 2, 3]] * 2, levels=[0.1, 0.5, 0.9]).drop(columns="date")
    points = pd.DataFrame({"question": "n0", "value": [4, 4, 5]})
    data = sactk.read(pd.concat([table, others, points]).drop(columns="forecaster"))
    for question, count in (("n0", 5), ("q", 2)):
        assert f"Tournament: {count} forecasts," in repr(data.select(question))
    assert "Tournament: 7 forecasts," in repr(data)
