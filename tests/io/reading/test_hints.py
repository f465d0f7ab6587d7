"""Hints lead to the right tournament or to a question, and never to a wrong one."""

import ast
import itertools
import re
from itertools import zip_longest

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import sactk
from tests.builders import read_text, warnings_given

PEOPLE, TOPICS = ["Ana", "Ben", "Cy", "Di", "Ed"], ["Flood", "Quake", "Strike", "Storm"]


def following_hints(read, **options):
    """The tournament at which the hints end, or None at a question, with the last messages."""
    for _ in range(5):
        data = None
        try:
            with warnings_given() as messages:
                data = read(**options)
        except sactk.SactkError as error:
            messages = [str(error)]
        text = "\n".join(messages)
        if not (hint := re.search(r"in Python, (.*)[)]", text)):
            return data, text
        assert "bad_rows" not in hint[1]
        call = ast.parse(f"read({hint[1]})").body[0].value
        new = {each.arg: ast.literal_eval(each.value) for each in call.keywords}
        options |= new | {"columns": options.get("columns", {}) | new.get("columns", {})}
    raise AssertionError("The hints go round in circles.")


def laid_out(layout, rng):
    """A table, and the sets of numbers that its questions truly have."""
    long = pd.DataFrame(itertools.product(TOPICS, PEOPLE), columns=["what", "who"])
    centre = rng.normal(0, 2, len(TOPICS)).repeat(len(PEOPLE))
    p = special.expit(centre + rng.normal(0, 0.4, len(long))).clip(0.02, 0.9).round(3)
    long, key, values = long.assign(chance=p), ["what"], ["chance"]
    if layout in ("two keys", "due dates", "runs"):
        labels = ["2026-03-01", "2026-06-01"] if layout == "due dates" else [1, 2]
        other = p + 0.01 if layout == "runs" else (p / 3).round(3)
        long = pd.concat([long.assign(part=labels[0]), long.assign(part=labels[1], chance=other)])
        key += ["part"] * (layout != "runs")
    elif layout == "prices":
        long = long.assign(who=np.tile(pd.date_range("2026-03-01", periods=5).astype(str), 4))
        long = long.rename(columns={"who": "day"}).assign(low=p - 0.01, high=p + 0.05)
        long["result"] = (centre > 0) * 1
    elif layout == "confidence":
        long["sure"] = rng.random(len(long)).round(2)
    elif layout == "options across":
        long = long.assign(rest=(1 - p) / 4, most=3 * (1 - p) / 4)
        values += ["rest", "most"]
    elif layout in ("quantiles across", "levels"):
        long = long.assign(chance=(900 * p).round(), p50=(900 * p).round() + 20, p95=1000 + p)
        long, values = long.rename(columns={"chance": "p05"}), ["p05", "p50", "p95"]
    expected = long.groupby(key)[values].apply(lambda rows: tuple(np.sort(rows, None).round(6)))
    if layout == "levels":
        long = long.assign(risk=special.expit(centre).round(2)).melt(
            ["what", "who", "risk"], values, "quantile", "size"
        )
        long["quantile"] = long["quantile"].str[1:].astype(int)
    elif layout in ("questions across", "percent across"):
        long["chance"] *= 100 if layout == "percent across" else 1
        long = long.pivot(index="who", columns="what", values="chance").round(6).reset_index()
    elif layout == "forecasters across":
        long = long.pivot(index="what", columns="who", values="chance").reset_index()
        long["result"] = [1, 0, 0, 1]
    return long.reset_index(drop=True), set(expected)


LAYOUTS = (
    "long", "two keys", "due dates", "runs", "prices", "confidence", "options across",
    "quantiles across", "levels", "questions across", "percent across", "forecasters across",
)  # fmt: skip


def is_right(layout, seed, known, feature):
    """None if it ends at a question."""
    rng = np.random.default_rng(seed)
    table, expected = laid_out(layout, rng)
    if feature and "who" in table:
        of_people = {
            "desk": ["east", "east", "west", "west", "east"],
            "years": [31, 45, 52, 28, 60],
        }
        table[feature] = table["who"].map(dict(zip(PEOPLE, of_people[feature], strict=True)))
    names = {"what": "question", "who": "user", "chance": "probability"}
    names = {old: new for old, new in names.items() if new in known}
    if layout == "options across":
        names.pop("chance", None)
    data, text = following_hints(
        lambda **options: sactk.read(table.rename(columns=names), **options)
    )
    if data is None or "?" in text or "=NAME" in text:
        return None
    rows = data.forecasts
    stated = rows["value" if "value" in rows else "probability"].groupby(
        rows["question"], observed=True
    )
    return {tuple(np.sort(each).round(6)) for _, each in stated} == expected


@settings(max_examples=150)
@given(
    st.sampled_from(LAYOUTS),
    st.integers(0, 1000),
    st.sets(st.sampled_from(["question", "user", "probability"])),
    st.sampled_from([None, "desk", "years"]),
)
def test_hints_end_at_the_right_tournament_or_at_a_question(layout, seed, known, feature):
    assert is_right(layout, seed, known, feature) is not False


@pytest.mark.parametrize(
    "layout", sorted(set(LAYOUTS) - {"runs", "prices", "confidence", "levels", "due dates"})
)
def test_where_the_table_settles_it_the_hints_get_there(layout):
    known = {"user"} | ({"question", "probability"} if layout == "two keys" else set())
    assert is_right(layout, 1, known, None)


def read(folder, text, questions=None, **options):
    def attempt(**options):
        data, warnings = read_text(folder, text, questions, **options)
        for message in warnings.splitlines():
            sactk.errors.warn(message)
        return data

    return following_hints(attempt, **options)


def test_small_percentages_are_all_read_as_percentages(tmp_path):
    rows = [
        (3, 0.7, 0.04),
        (14, 0.2, 0.01),
        (0.6, 2, 0.3),
        (0.9, 0.1, 0.02),
        (0.4, 0, 0.5),
        (6, 1.5, 0.05),
    ]
    text = "user,Fire,Leak,Collapse\n" + "\n".join(
        f"u{n},{a},{b},{c}" for n, (a, b, c) in enumerate(rows)
    )
    data, _ = read(tmp_path, text)
    assert sorted(data.forecasts["probability"]) == pytest.approx(np.sort(rows, None) / 100)
    with pytest.raises(sactk.SactkError, match="probability_scale") as refusal:
        read_text(tmp_path, text, across="question")
    assert "bad_rows" not in str(refusal.value)


def test_a_question_shows_each_column_with_a_sample(tmp_path):
    text = "market,day,open,close\nm,2026-01-01,0.5,0.6\nm,2026-01-02,0.6,0.4\nn,2026-01-01,0.2,0.1"
    data, message = read(tmp_path, text)
    assert data is None and "'close' (0.6, 0.4, 0.1): probabilities" in message
    data, _ = read(tmp_path, text, columns={"probability": "close"})
    assert data.forecasts["question"].tolist() == [*"mmn"]


def test_a_date_of_resolution_is_a_part_of_the_question_and_never_the_date(tmp_path):
    text = """
        id,user_id,resolution_date,forecast
        gdp,A,2026-01-31,0.10
        gdp,A,2026-06-30,0.80
        gdp,B,2026-01-31,0.15
        gdp,B,2026-06-30,0.85
        gdp,C,2026-01-31,0.12
        gdp,C,2026-06-30,0.90
        """
    data, _ = read(tmp_path, text, columns={"question": "id"})
    assert data.questions["question"].tolist() == ["gdp / 2026-01-31", "gdp / 2026-06-30"]


def test_levels_may_be_percentages(tmp_path):
    text = "plan,team,quantile,deaths,risk\n" + "\n".join(
        f"open,A,{q},{300 + q},0.9" for q in (2.5, 50, 97.5)
    )
    data, message = read(tmp_path, text, columns={"question": "plan", "value": "deaths"})
    assert data.forecasts["quantile_level"].tolist() == [0.025, 0.5, 0.975]
    assert "read as percentages" in message and not data.questions["outcome"].notna().any()


def test_a_blank_among_options_that_sum_to_one_is_zero_and_any_other_is_refused(tmp_path):
    text = "question,user,red,blue,green\nq,A,0.2,0.3,0.5\nq,B,,0.4,{}\nr,A,0.5,0.5,\nr,B,0.1,0.9,"
    data, message = read(tmp_path, text.format(0.6), across="option")
    assert data.forecasts.query("forecaster == 'B'")["probability"].tolist() == [
        0.4,
        0.6,
        0,
        0.9,
        0.1,
    ]
    assert "read 1 blank as 0" in message
    with pytest.raises(sactk.SactkError, match="row 3"):
        read_text(tmp_path, text.format(0.3), across="option", values=["red", "blue", "green"])


@pytest.mark.parametrize("second", ["question,user,p,why", "question,user,p"])
@pytest.mark.parametrize("workbook", [False, True])
def test_a_second_table_is_refused_by_its_row(tmp_path, second, workbook):
    rows = [
        "PRICES",
        "question,user,p",
        "a,1,0.2",
        "a,2,0.3",
        "",
        "JOBS",
        second,
        "a,1,0.7",
        "a,2,0.9",
    ]
    table = pd.DataFrame(zip(*zip_longest(*(row.split(",") for row in rows)), strict=True))
    path = tmp_path / ("two.xlsx" if workbook else "two.csv")
    (table.to_excel if workbook else table.to_csv)(path, index=False, header=False)
    with pytest.raises(sactk.SactkError, match="row 7: this is the header of a second table"):
        sactk.read(path)


def test_a_wider_second_table_is_not_taken_for_the_only_one(tmp_path):
    text = "year,id,low,high\n2026,1,30,70\n2026,2,20,80\n\nJOBS\nyear,id,a,b,c\n2026,1,10,40,50"
    with pytest.raises(sactk.SactkError, match="row 6: this is the header of a second table"):
        read_text(tmp_path, text, across="option")


def test_a_table_of_seed_questions_leaves_the_others_open(tmp_path):
    text = "question,user,p05,p50,p95\n" + "\n".join(
        f"{q},{who},{n},{2 * n},{4 * n}"
        for q, n in (("s1", 5), ("s2", 300), ("x", 9))
        for who in "AB"
    )
    data, message = read(
        tmp_path, text, "question,weight,truth\ns1,9000,12\ns2,2,700", across="quantile"
    )
    assert (
        data.questions["outcome"].fillna(-1).tolist() == [12, 700, -1]
        and "Read 1 question" in message
    )
    for slip in (text.replace("x,B", "y,B"), text.replace("s2,", "t2,")):
        with pytest.raises(sactk.SactkError, match="is not in"):
            read_text(tmp_path, slip, "question,outcome\ns1,12\ns2,700", across="quantile")


def test_a_point_beside_quantiles_is_no_clash(tmp_path):
    text = "question,user,kind,quantile,value\nq,A,q,0.25,1\nq,A,q,0.75,3\nq,A,point,NA,2"
    assert re.fullmatch("Did not use 1 point estimate.*", read_text(tmp_path, text)[1])


def test_questions_across_may_be_quantities_and_have_a_key_of_their_own(tmp_path):
    text = "YEAR,ID,GDP1,GDP2\n2024,7,2200,2300\n2024,8,2210,2310\n2025,7,2400,2500"
    data, _ = read_text(tmp_path, text, across="question", columns={"question": "YEAR"})
    assert data.forecasts.groupby("question", observed=True)["value"].agg(list).to_dict() == {
        "2024 / GDP1": [2200, 2210], "2024 / GDP2": [2300, 2310],
        "2025 / GDP1": [2400], "2025 / GDP2": [2500],
    }  # fmt: skip
