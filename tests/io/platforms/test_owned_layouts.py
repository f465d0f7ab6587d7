"""scoringutils, ForecastBench, Excalibur and nested JSON, and three rules of Metaculus's."""

import contextlib
import itertools
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sactk

pytestmark = pytest.mark.filterwarnings("ignore::sactk.SactkWarning")


def medians(data):
    rows = data.forecasts.query("quantile_level == 0.5")
    return rows.groupby(["question", "forecaster"], observed=True)["value"].agg(list).to_dict()


@pytest.mark.parametrize("kind", ["quantile_level", "sample_id"])
@pytest.mark.parametrize("separator", [",", ";"])
def test_scoringutils_tables_have_a_question_for_each_target(tmp_path, kind, separator):
    labels = [0.1, 0.5, 0.9] if kind == "quantile_level" else [2, 3, 1]
    rows = [
        (place, "2026-01-17", 10.5, made, horizon, model, label, shift + horizon + n + 0.5)
        for place, (made, horizon), (model, shift), (n, label) in itertools.product(
            "NS", [("2026-01-05", 2), ("2026-01-12", 1)], [("a", 0), ("b", 20)], enumerate(labels)
        )
    ] + [("N", "2025-12-01", 3, None, None, None, None, None)]
    columns = ["location", "target_end_date", "observed", "forecast_date", "horizon", "model"]
    table = pd.DataFrame(rows, columns=[*columns, kind, "predicted"])
    table.to_csv(
        tmp_path / "t.csv", index=False, na_rep="NA", sep=separator, decimal=".,"[separator == ";"]
    )
    data = sactk.read(tmp_path / "t.csv", step="week")
    assert data.questions["outcome"].tolist() == [10.5, 10.5]
    assert medians(data) == {
        (f"{place} / 2026-01-17", model): [shift + 3.5, shift + 2.5]
        for place, (model, shift) in itertools.product("NS", [("a", 0), ("b", 20)])
    }


def test_a_horizon_without_a_target_date_is_a_question_for_each_date_of_forecast():
    rows = itertools.product(["2026-01-05", "2026-01-12"], [1, 2, 3])
    table = pd.DataFrame(rows, columns=["forecast_date", "sample_id"]).assign(
        horizon=1, model="a", predicted=range(6), observed=[4] * 3 + [9] * 3
    )
    assert sactk.read(table).questions["outcome"].tolist() == [4, 9]
    with pytest.raises(sactk.SactkError, match="'1' comes twice in one forecast"):
        sactk.read(table.assign(sample_id=1))
    with pytest.raises(sactk.SactkError, match="only sample"):
        sactk.read(table.assign(model=[*"aaaaab"]))


def test_forecastbench_with_its_resolutions(tmp_path):
    def entry(name, date=None, direction=None, **more):
        return {"id": name, "source": "s", "resolution_date": date, "direction": direction} | more

    asked = [("m",), ("gdp", "2026-02-01"), ("gdp", "2026-09-01"), (["m", "n"], None, [1, -1])]
    outer = {"question_set": "set.json", "forecast_due_date": "2026-01-04"}
    for model, p in (("a", 0.25), ("b", 0.5)):
        forecasts = [entry(*each, forecast=p) for each in asked]
        (tmp_path / f"{model}-set.json").write_text(
            json.dumps(outer | {"model": model, "forecasts": forecasts}, indent=2)
        )
    resolutions = [
        entry("m", "2026-01-11", resolved_to=0.4, resolved=False),
        entry("m", "2026-02-01", resolved_to=1.0, resolved=True),
        entry("gdp", "2026-02-01", resolved_to=0.0, resolved=True),
        entry(["m", "n"], "2026-02-01", [1, -1], resolved_to=0.3, resolved=False),
        entry("other", "2026-02-01", resolved_to=1.0, resolved=True),
    ]
    (tmp_path / "resolved.json").write_text(json.dumps(outer | {"resolutions": resolutions}))
    data = sactk.read(tmp_path / "*-set.json", tmp_path / "resolved.json")
    table = data.questions.set_index("question")
    assert table["outcome"].dropna().to_dict() == {"m": 1, "gdp / 2026-02-01": 0}
    assert len(table) == 4 and table["cluster"].nunique() == 3
    assert data.forecasts.groupby("forecaster", observed=True)["probability"].agg(
        list
    ).to_dict() == {"a": [0.25] * 4, "b": [0.5] * 4}


def test_a_cell_of_json_may_hold_the_options(tmp_path):
    lines = [
        {"question": 1, "forecast": 0.2},
        {"question": 2, "forecast": {"Red": 0.6, "Blue": 0.3, "Other": 0.1}},
    ]
    (tmp_path / "log.jsonl").write_text("\n".join(map(json.dumps, lines)))
    rows = sactk.read(tmp_path / "log.jsonl").forecasts
    assert rows["probability"].tolist() == pytest.approx([0.2, 0.3, 0.1, 0.6])
    assert rows["option"].dropna().tolist() == ["Blue", "Other", "Red"]


def test_json_has_a_limit_on_nesting(tmp_path):
    path = tmp_path / "deep.json"
    path.write_text('{"question": "[[[[", "probability": 0.5, "x": ' + "[" * 500 + "]" * 500 + "}")
    with pytest.raises(sactk.SactkError, match="nested over 100"):
        sactk.read(path)
    path.write_text(json.dumps({"question": '\\"' + "[" * 500, "probability": 0.5}))
    assert len(sactk.read(path).forecasts) == 1


cells = st.recursive(
    st.none() | st.floats(0, 1) | st.text("ab", max_size=2),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text("ab", max_size=1), inner, max_size=3)
    ),
    max_leaves=4,
)
fields = st.sampled_from(["id", "question", "forecast", "question_set", "direction", "model"])


@settings(max_examples=100)
@given(
    st.dictionaries(fields, cells, max_size=2), st.lists(st.dictionaries(fields, cells), max_size=3)
)
def test_any_json_is_read_as_probabilities_or_refused_clearly(tmp_path_factory, outer, records):
    path = tmp_path_factory.getbasetemp() / "any.json"
    path.write_text(json.dumps(outer | {"forecasts": records}))
    with contextlib.suppress(sactk.SactkError):
        assert sactk.read(path).forecasts["probability"].between(0, 1).all()


def dtt(rows):
    lines = [
        f"{expert:5}{person:>9}{item:5}{name:>15} {scale}" + "".join(f"{v:15.5E}" for v in values)
        for expert, person, item, name, scale, values in rows
    ]
    return "\r\n".join(["* CLASS ASCII OUTPUT FILE. NQ=   3   QU=   5  50  95", *lines])


names = st.text("ab 1é", min_size=1, max_size=8).map(str.strip).filter(bool)


@given(
    st.lists(names, min_size=2, max_size=2), st.lists(names, min_size=2, max_size=2), st.booleans()
)
def test_excalibur_whatever_the_names(tmp_path_factory, people, items, upper):
    rows = [
        (e, person, i, item, ["UNI", "log"][i - 1], [10 * e + i + k for k in (0, 100, 200)])
        for (e, person), (i, item) in itertools.product(enumerate(people, 1), enumerate(items, 1))
    ]
    folder, suffixes = (
        tmp_path_factory.mktemp("study"),
        (".DTT", ".RLS") if upper else (".dtt", ".rls"),
    )
    text = dtt([*rows, (3, "z", 1, items[0], "UNI", [-999.5, 2, 3])])
    (folder / f"s{suffixes[0]}").write_bytes(text.encode("cp1252"))
    outcomes = [
        f"{i:5}{item:>15}{v:15.5E} UNI  How far?"
        for i, (item, v) in enumerate(zip(items, (7, -999.6), strict=True), 1)
    ]
    (folder / f"s{suffixes[1]}").write_bytes("\n".join(outcomes).encode("cp1252"))
    data = sactk.read(folder / f"s{suffixes[0]}")
    by_question = data.forecasts.query("quantile_level == 0.5").groupby("question", observed=True)[
        "value"
    ]
    table = data.questions.assign(values=by_question.agg(sorted).to_numpy()).sort_values("axis")
    assert table["values"].tolist() == [[111, 121], [112, 122]]
    assert table["outcome"].fillna(0).tolist() == [7, 0] and table["axis"].tolist() == [
        "linear",
        "log",
    ]


@given(st.integers(0, 200), st.text(" 1.E+x\n", max_size=3), st.integers(0, 3))
def test_a_damaged_excalibur_file_is_refused_clearly_or_keeps_its_shape(
    tmp_path_factory, place, added, cut
):
    text = dtt([(n, f"E{n}", 1, "Q", "UNI", [1, 2, 3]) for n in (1, 2)])
    path = tmp_path_factory.getbasetemp() / "damaged.dtt"
    path.write_text(text[:place] + added + text[place + cut :])
    with contextlib.suppress(sactk.SactkError):
        assert len(sactk.read(path).forecasts) == 6


def metaculus(forecasts, **question):
    table = pd.DataFrame(forecasts).assign(
        **{"Question ID": 1, "Probability Yes Per Category": None}
    )
    times = {
        "Open Time": "2026-01-01 00:00:00+00:00",
        "Actual Close Time": "2026-01-21 00:00:00+00:00",
    }
    return table, pd.DataFrame([{"Question ID": 1, "Resolution": "yes"} | times | question])


def peer_scores(tables, spot=False, **options):
    table = sactk.leaderboard(sactk.read(*tables, **options), by_question=True, spot=spot)
    return table.sort_values("forecaster")["peer"].tolist()


@pytest.mark.parametrize("bots", [False, True])
@pytest.mark.parametrize("counts", [False, True])
def test_a_bot_is_a_peer_only_where_the_question_says_so(bots, counts):
    p = np.array([0.5, 0.7, 0.8, 0.1])
    tables = metaculus(
        {
            "Forecaster ID": range(4),
            "Is Bot": p < 0.2,
            "Probability Yes": p,
            "Start Time": "2026-01-01 00:00:00+00:00",
        },
        **{"Include Bots in Aggregates": counts},
    )
    peers = np.log(p[: 3 + counts])
    expected = 100 * len(peers) / (len(peers) - 1) * (np.log(p) - peers.mean())
    assert peer_scores(tables, bots=bots) == pytest.approx(expected[: 3 + (bots or counts)])


@pytest.mark.parametrize(("day", "chance"), [("10", 0.2), ("01", 0.8), ("25", 0.8)])
def test_the_spot_is_when_the_crowd_is_revealed_if_that_is_while_it_is_open(day, chance):
    starts = [f"2026-01-{day} 00:00:00+00:00" for day in ("02", "02", "15")]
    tables = metaculus(
        {"Forecaster ID": [1, 2, 2], "Probability Yes": [0.4, 0.2, 0.8], "Start Time": starts},
        **{"CP Reveal Time": f"2026-01-{day} 00:00:00+00:00"},
    )
    assert peer_scores(tables, spot=True)[1] == pytest.approx(100 * np.log(chance / 0.4))


def test_a_dates_bucket_is_the_one_that_the_export_gives_its_chance():
    """The range runs from noon to noon, so 6 on its second morning is in bucket 2 of 4."""
    chances = np.array([[0.05, 0.1, 0.4, 0.2, 0.2, 0.05], [0.05, 0.3, 0.1, 0.4, 0.1, 0.05]])
    tables = metaculus(
        {
            "Forecaster ID": [1, 2], "Probability Yes": None,
            "Start Time": "2026-01-01 00:00:00+00:00",
            "Continuous CDF": [str(each[:-1].tolist()) for each in chances.cumsum(axis=1)],
            "Probability of Resolution": chances[:, 2],
        },
        **{"Question Type": "date", "Lower Bound": "2026-03-01", "Upper Bound": "2026-03-03",
           "Resolution": "2026-03-02T06:00:00+00:00"},
    )  # fmt: skip
    assert peer_scores(tables)[0] == pytest.approx(50 * np.log(0.4 / 0.1))
