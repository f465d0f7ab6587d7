"""A hub's folder is read as it is checked out."""

import json
import shutil
import sys

import numpy as np
import pandas as pd
import pytest

import sactk
from sactk.data import limits
from tests import hubs
from tests.builders import forecasters_in, mean_by_step, options_by_question
from tests.hubs import DAYS, PLACES, ROUNDS


def outcomes(data):
    return data.questions.set_index("question")["outcome"].dropna().to_dict()


def true_outcomes(rate=hubs.rate):
    by_question = {}
    for place in PLACES:
        for day in ROUNDS:
            by_question[f"cases / {place} / {day}"] = hubs.cases(place, day)
            by_question[f"rate / {place} / {day}"] = pytest.approx(rate(place, day))
            for horizon in (0, 1)[: 1 + (day > ROUNDS[0])]:
                by_question[f"trend / {horizon} / {place} / {day}"] = hubs.trend(
                    place, day, horizon
                )
    return by_question


def rows_of(data, question, model, day):
    table = data.forecasts
    return table[
        (table["question"] == question) & (table["forecaster"] == model) & (table["date"] == day)
    ]


def test_questions_outcomes_clusters_and_order(data):
    assert outcomes(data) == true_outcomes()
    assert len(data.questions) == 3 * (7 + 7 + 12)
    about = data.questions.set_index("question").loc[f"cases / 06 / {DAYS[2]}"]
    assert (about["cluster"], about["range_min"]) == (DAYS[2], 0)
    assert about["resolved"] == pd.Timestamp(DAYS[2]) + pd.Timedelta(days=4)
    trends = [name for name in data.questions["question"] if name.startswith("trend")]
    assert options_by_question(data) == {name: ["down", "flat", "up"] for name in trends}
    assert forecasters_in(data) == ["a-one", "b-two", "c-three"]
    assert "Did not pool 1 ensemble" in repr(data)


def test_each_output_type_gives_the_distribution_that_was_meant(data):
    question, day = f"cases / 06 / {DAYS[1]}", DAYS[0]
    for model in ("b-two", "c-three"):
        given = hubs.submission(model, day).query("location == '06' and horizon == 1")
        mean = given.query("output_type == 'mean'")["value"].item()
        quantiles = rows_of(data, question, model, day).set_index("quantile_level")["value"]
        assert quantiles[[0.25, 0.5, 0.75]].tolist() == pytest.approx(
            mean + np.array([-6.745, 0, 6.745]), abs=0.05
        )
        bins = rows_of(data, f"rate / 06 / {DAYS[1]}", model, day)
        assert bins["bin_lower"].tolist() == [0, *hubs.POINTS]
        cdf = given.query("output_type == 'cdf'")["value"].tolist()
        assert bins["probability"].cumsum().tolist() == pytest.approx([*cdf, 1])
    assert "Used quantile in place of 108 forecasts of the output_type mean" in repr(data)
    assert "Used sample in place of 36 forecasts of the output_type mean" in repr(data)


def test_a_model_that_gives_only_a_mean_or_leaves_out_a_category(copy):
    path = copy / f"model-output/a-one/{DAYS[0]}-a-one.csv"
    table = hubs.submission("a-one", DAYS[0]).query(
        "output_type != 'quantile' and output_type_id != 'up'"
    )
    table.loc[table["output_type"] == "pmf", "value"] = 0.5
    table.to_csv(path, index=False)
    with pytest.warns(sactk.SactkWarning, match="Gave 0 to the options that 6 forecasts left out"):
        data = sactk.read(copy)
    assert len(rows_of(data, f"cases / 01 / {DAYS[0]}", "a-one", DAYS[0])) == 1
    assert rows_of(data, f"trend / 0 / 01 / {DAYS[0]}", "a-one", DAYS[0])[
        "probability"
    ].tolist() == [0.5, 0.5, 0]


def test_one_identifier_whatever_the_columns_and_the_outcomes(hub, data):
    first = [hub / f"model-output/{model}/{DAYS[0]}-{model}.csv" for model in ("a-one", "b-two")]
    oracle = hub / "target-data/oracle-output.csv"
    readings = [sactk.read(first[0]), sactk.read(first[1], oracle), sactk.read(first, oracle)]
    (names,) = {frozenset(each.questions["question"]) for each in readings}
    assert names <= set(data.questions["question"]) and len(names) == 18
    assert forecasters_in(readings[2]) == ["a-one", "b-two"]
    assert outcomes(readings[2])[f"cases / 01 / {DAYS[1]}"] == 107
    assert ["down", "flat", "up"] in options_by_question(readings[0]).values()


def test_outcomes_from_either_table_alone(copy):
    series = copy / "target-data/time-series.parquet"
    series.rename(copy / "series")
    with pytest.warns(sactk.SactkWarning, match="18 outcomes only between two points of a cdf"):
        data = sactk.read(copy)
    assert outcomes(data) == true_outcomes(lambda *when: np.floor(hubs.rate(*when)) + 0.5)
    (copy / "target-data/oracle-output.csv").unlink()
    for target, rows in hubs.time_series().groupby("target"):  # as Arrow writes a folder
        (folder := copy / f"target-data/time-series/target={target}").mkdir(parents=True)
        rows.drop(columns="target").to_parquet(folder / "part-0.parquet")
    assert outcomes(sactk.read(copy)) == {
        q: v for q, v in true_outcomes().items() if "trend" not in q
    }


def test_only_picks_before_the_rest_is_loaded(copy):
    (copy / f"model-output/a-one/{DAYS[0]}-a-one.csv").write_bytes(b"\0\1\2")
    only = {"target": "ca*", "location": [6, "US"], "round": f"{DAYS[1]}..{DAYS[2]}"}
    data = sactk.read(copy, only=only)
    assert sorted(data.questions["question"]) == [
        f"cases / {p} / {d}" for p in PLACES[1:] for d in DAYS[1:4]
    ]
    assert "broken" not in repr(data)
    for wrong, message in (
        ({"location": "Us1"}, "Did you mean 'US'"),
        ({"place": 1}, "no such column"),
    ):
        with pytest.raises(sactk.SactkError, match=message):
            sactk.read(copy, only=wrong)


def edited(column, where, value):
    def edit(table):
        table.loc[table.query(where).index[0], column] = value
        return table

    return edit


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda table: table.drop(columns="location"), "has no column 'location'"),
        (lambda table: table[:0], "no rows below its header"),
        (lambda table: pd.concat([table, table[:1]]), "row 2: another row has the same"),
        (lambda table: table.assign(reference_date=DAYS[0]), f"and not {DAYS[1]}"),
        (edited("value", "horizon == 0", "many"), "row 2, column 'value': 'many' is not a number"),
        (edited("value", "horizon == 0", None), "row 2: the value is missing"),
        (edited("value", "output_type == 'pmf'", 0.99), "row 8: the pmf does not sum to 1"),
        (edited("value", "output_type == 'cdf'", 0.99), "row 12: the cdf falls"),
        (edited("output_type_id", "horizon == 0", 5), "level is not from 0 to 1"),
        (
            edited("output_type_id", "output_type == 'pmf'", "dwon"),
            "not one of those in tasks.json",
        ),
        (edited("output_type", "horizon == 0", "quantil"), "not one of the hubverse's"),
        (edited("target_end_date", "horizon == 0", "11/8/25"), "is not a date"),
    ],
)
def test_a_broken_submission_is_named_and_skipped(copy, spoil, message):
    path = copy / f"model-output/a-one/{DAYS[1]}-a-one.csv"
    spoil(hubs.submission("a-one", DAYS[1])).to_csv(path, index=False)
    with pytest.warns(
        sactk.SactkWarning, match=f"Skipped 1 broken submission:\n.*{path.name}.*{message}"
    ):
        data = sactk.read(copy, only={"round": DAYS[1]})
    assert set(data.forecasts["forecaster"]) == {"b-two", "c-three"}


def test_without_arrow_and_in_another_encoding_it_is_the_same(copy, monkeypatch):
    shutil.rmtree(copy / "model-output/c-three")
    only = {"round": DAYS[:2], "target": ["cases", "trend"]}
    expected = sactk.read(copy, only=only)
    path = copy / f"model-output/a-one/{DAYS[0]}-a-one.csv"
    table = hubs.submission("a-one", DAYS[0]).astype({"value": float})
    table.to_csv(path, index=False, sep=";", decimal=",", encoding="utf-16")
    monkeypatch.setitem(sys.modules, "pyarrow.csv", None)
    monkeypatch.delattr("pyarrow.csv")
    pd.testing.assert_frame_equal(sactk.read(copy, only=only).forecasts, expected.forecasts)


def test_a_peak_is_a_question_for_each_season(tmp_path):
    days = ["2024-01-06", "2024-01-13", "2024-01-20", "2024-12-07", "2024-12-14"]
    rows = [(day, "peak", None, "US", "median", None, 10, "a-one") for day in days]
    names = (
        "reference_date target target_end_date location output_type output_type_id value model_id"
    )
    known = pd.DataFrame(
        {"as_of": ["2024-06-01", "2025-06-01"], "target": "peak", "oracle_value": [30, 50]}
    )
    data = sactk.read(pd.DataFrame(rows, columns=names.split()), known)
    assert outcomes(data) == {"peak / US / 2024-01-06": 30, "peak / US / 2024-12-07": 50}


def test_rounds_with_names_are_steps_and_a_cdf_may_be_of_categories(tmp_path):
    task = hubs.model_task("onset", "ordinal", cdf=hubs.output(["early", "usual", "late"]))
    task["task_ids"] = {name: task["task_ids"][name] for name in ("target", "location")}
    rounds = [{"round_id": name, "model_tasks": [task]} for name in ("spring", "autumn")]
    (tmp_path / "hub-config").mkdir()
    (tmp_path / "hub-config/tasks.json").write_text(json.dumps({"rounds": rounds}))
    (tmp_path / "model-output/a-one").mkdir(parents=True)
    for name, first in (("spring", 0.1), ("autumn", 0.5)):
        lines = [
            f"onset,US,cdf,{label},{p}"
            for label, p in (("late", 1), ("early", first), ("usual", 0.7))
        ]
        text = "\n".join(["target,location,output_type,output_type_id,value", *lines])
        (tmp_path / f"model-output/a-one/{name}-a-one.csv").write_text(text)
    table = mean_by_step(sactk.read(tmp_path))
    assert table["date"].tolist() == [1, 1, 1, 2, 2, 2]
    np.testing.assert_allclose(table["probability"], [0.1, 0.6, 0.3, 0.5, 0.2, 0.3])


def test_the_users_own_questions_table_may_have_the_ids_in_the_files_order(hub):
    table = hubs.submission("a-one", DAYS[0]).query("location == 'US' and horizon == 0")
    questions = pd.DataFrame({"question": [f"US / 0 / trend / {DAYS[0]}"], "outcome": "up"})
    order = ["location", "horizon", *hubs.COLUMNS[:2], *hubs.COLUMNS[4:]]
    with pytest.warns(sactk.SactkWarning, match=r"2 numeric questions that .* does not list"):
        assert outcomes(sactk.read(table[order], questions)) == {
            f"US / 0 / trend / {DAYS[0]}": "up"
        }


def test_clear_refusals(copy, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 500)
    with pytest.raises(sactk.SactkError, match=r"over 500 rows.*option only"):
        sactk.read(copy)
    for text, message in (("{", "not valid JSON"), ('{"rounds": [{}]}', "schema")):
        (copy / "hub-config/tasks.json").write_text(text)
        with pytest.raises(sactk.SactkError, match=f"tasks.json.*{message}"):
            sactk.read(copy)


def test_flusight_has_its_outcomes_and_the_order_of_tasks_json(shared_data):
    data = sactk.read(shared_data / "hub", step="week")
    names = data.questions["question"]
    (options,) = options_by_question(
        data.select(names[names.str.contains("rate change")][:1])
    ).values()
    assert options == ["large_decrease", "decrease", "stable", "increase", "large_increase"]
    assert len(forecasters_in(data)) == 42 and "Did not pool 6 ensembles" in repr(data)
    known = pd.read_csv(shared_data / "hub/target-data/oracle-output.csv", dtype=str)
    known = known.query("output_type == 'quantile'")
    names = known["target"] + " / " + known["location"] + " / " + known["target_end_date"]
    theirs = dict(zip(names, known["oracle_value"].astype(float), strict=True))
    ours = {name: value for name, value in outcomes(data).items() if name.startswith("wk inc")}
    assert len(ours) == 24 and ours.items() <= theirs.items()


@pytest.mark.parametrize("listed", [slice(None), slice(2)], ids=["all", "some"])
def test_a_table_of_titles_adds_to_what_the_hub_says(hub, data, listed):
    titles = data.questions[["question"]][listed].assign(title="A title")
    questions = sactk.read(hub, titles, step="week").questions.reset_index(drop=True)
    assert questions["title"].count() == len(titles) and questions["outcome"].count() > 60
    pd.testing.assert_frame_equal(
        questions.drop(columns="title"), data.questions.reset_index(drop=True)
    )


def test_the_users_outcomes_lead_and_the_hubs_fill_the_blanks(hub, data):
    name = f"cases / US / {DAYS[1]}"
    table = data.questions[["question"]].assign(result=lambda t: (t["question"] == name) * 5)
    merged = sactk.read(hub, table.replace({0: None}), step="week")
    assert outcomes(merged) == true_outcomes() | {name: 5}
    assert "its blanks in 'result'" in repr(merged)
