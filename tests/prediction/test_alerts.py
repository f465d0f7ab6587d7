"""Alerts: who dissents, whether anyone has followed, and what is overdue."""

import cProfile
import re
from itertools import takewhile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import sactk
from sactk import cli
from sactk.arrays import median_of_others
from tests.builders import forecasts_table

pytestmark = pytest.mark.filterwarnings("ignore::sactk.SactkWarning")

CROWD = [("q", f"p{n}", f"2024-03-0{n}", 0.75 + n / 50) for n in range(1, 8)]
DISSENT = ("q", "x", "2024-03-10", 0.02)


def alerts(fit, *rows, as_of="latest", **question):
    questions = pd.DataFrame([{"question": "q", "outcome": None} | question])
    return fit.alerts(sactk.read(forecasts_table(*rows), questions), as_of=as_of)


def test_a_lone_dissenter_is_named(fit):
    assert alerts(fit, *CROWD, DISSENT).to_dict("records") == [
        {
            "question": "q",
            "kind": "dissent",
            "forecaster": "x",
            "detail": "Gave 2% on 2024-03-10, where the median of the other 7 is 83%. Nobody has "
            "followed.",
        }
    ]


def test_a_longer_step_is_not_given_as_the_day_of_the_forecast():
    data = sactk.read(forecasts_table(*CROWD, DISSENT), step="week")
    (detail,) = sactk.fit([], data, method="median").alerts(data)["detail"]
    assert detail.startswith("Gave 2% in the week of 2024-03-04, where")


def test_followers_are_counted_from_when_the_dissent_began(fit):
    rows = [*CROWD, DISSENT, ("q", "y", "2024-03-11", 0.05), ("q", "x", "2024-03-12", 0.02)]
    details = alerts(fit, *rows).set_index("forecaster")["detail"]
    assert details["x"].endswith("Followed by 1 other.")
    assert details["y"].endswith("1 other had said much the same. Nobody has followed.")


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (CROWD, {}),
        ([*CROWD[:2], DISSENT], {}),
        ([*CROWD, ("q", "x", "2024-03-10", 0.55)], {}),
        ([*CROWD, ("q", "x", "2024-03-10", 0.99)], {}),
        ([*CROWD, DISSENT, ("q", "x", "2024-03-11", 0.8)], {}),
        ([*CROWD, DISSENT, ("q", "p1", "2024-03-20", 0.8)], {}),
        ([*CROWD, *(("q", name, "2024-03-10", 0.02) for name in "xyz")], {}),
        ([*CROWD, DISSENT], {"as_of": "2024-03-09"}),
        ([*CROWD, DISSENT], {"as_of": "2020-01-01"}),
        ([*CROWD, DISSENT], {"outcome": 1, "closed": "2024-03-10", "deadline": "2024-03-05"}),
        (CROWD, {"deadline": "2024-03-07"}),
    ],
    ids=[
        "agreement", "too few others", "mild", "only bolder", "taken back", "old", "a camp",
        "not yet made", "before any forecast", "resolved", "on the day of the deadline",
    ],
)  # fmt: skip
def test_no_alert(fit, rows, options):
    table = alerts(fit, *rows, **options)
    assert table.empty and list(table) == ["question", "kind", "forecaster", "detail"]


def test_a_question_that_was_resolved_later_was_open_then(fit):
    table = alerts(fit, *CROWD, DISSENT, as_of="2024-03-11", outcome=1, closed="2024-04-01")
    assert list(table["forecaster"]) == ["x"]


def test_an_open_question_past_its_deadline_is_overdue(fit):
    (alert,) = alerts(fit, *CROWD, as_of="2024-03-09", deadline="2024-03-08").to_dict("records")
    assert alert["kind"] == "overdue" and "2024-03-08" in alert["detail"]
    assert pd.isna(alert["forecaster"])


def test_a_dissent_on_one_of_several_options_names_it(fit):
    rows = [
        ("q", person, "2024-03-01", option, stated)
        for person in "abcdx"
        for option, stated in zip(
            "ABC", (0.05, 0.05, 0.9) if person == "x" else (0.6, 0.3, 0.1), strict=True
        )
    ]
    table = forecasts_table(
        *rows, columns=["question", "forecaster", "date", "option", "probability"]
    )
    (detail,) = fit.alerts(table)["detail"]
    assert detail.startswith(
        "Gave 90% for 'C' on 2024-03-01, where the median of the other 4 is 10%"
    )


def test_predict_prints_them_and_the_page_leads_with_them(fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fit.save("model")
    rows = [*CROWD, ("q", "<i>x", *DISSENT[2:])]
    forecasts_table(*rows).assign(expertise=3).to_csv("new.csv", index=False)
    (tmp_path / "asked.csv").write_text("question,title,deadline,outcome\nq,Rain?,2024-03-08,\n")
    command = "predict model new.csv --questions asked.csv --report today.html"
    cli.cli(command.split(), standalone_mode=False)
    printed, page = capsys.readouterr().out, (tmp_path / "today.html").read_text("utf-8")
    assert "2 alerts:\n  Dissent on q by <i>x. Gave 2%" in printed and "  Overdue on q. " in printed
    assert page.index("&lt;i&gt;x") < page.index("overdue</mark>") < page.index('id="open"')
    assert "<i>x" not in page and "One person can steer" in page


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 99)), min_size=4, max_size=9))
def test_each_member_is_compared_with_the_median_of_the_others(rows):
    expected = [np.median(np.delete(rows, member, axis=0), axis=0) for member in range(len(rows))]
    medians = median_of_others(np.tile([0, 1], len(rows)), np.ravel(rows))
    np.testing.assert_array_equal(medians.reshape(-1, 2), expected)


@settings(max_examples=25)
@given(
    st.lists(st.lists(st.sampled_from([2, 7, 23, 61, 83]), max_size=4), max_size=9), st.randoms()
)
def test_company_is_counted_as_by_a_walk_through_each_history(fit, histories, random):
    """Sixty people say 90% throughout, so the others' median stays there."""
    paths = [
        sorted(zip(random.sample(range(2, 7), len(history)), history, strict=True))
        for history in histories
    ]
    rows = [
        ("q", f"x{n}", f"2024-03-0{day}", p / 100)
        for n, history in enumerate(paths)
        for day, p in history
    ]
    crowd = [("q", f"c{n}", "2024-03-01", 0.9) for n in range(60)]
    table = fit.alerts(forecasts_table(*crowd, *rows), as_of="2024-03-07")

    def began(path, limit):
        beyond = [*takewhile(lambda each: special.logit(each[1] / 100) < limit, path[::-1])]
        return beyond[-1][0] if beyond else None

    expected, paths = {}, dict(enumerate(paths))
    for n, history in (
        (n, history) for n, history in paths.items() if history and history[-1][1] < 50
    ):
        limit = special.logit([history[-1][1] / 100, 0.9]).mean()
        days = [day for m, path in paths.items() if m != n and (day := began(path, limit))]
        earlier = sum(day <= began(history, limit) for day in days)
        if earlier <= 0.05 * (59 + sum(map(bool, paths.values()))):
            expected[f"x{n}"] = earlier, len(days) - earlier

    def count(pattern, text):
        return int(match[1]) if (match := re.search(pattern, text)) else 0

    assert expected == {
        name: (count(r"(\d+) others? had said", text), count(r"Followed by (\d+)", text))
        for name, text in table[["forecaster", "detail"]].to_numpy()
    }


def test_no_pass_is_made_over_a_questions_forecasts_for_each_dissenter(fit):
    """Two in five dissent together, so nobody is alone. Passes are counted by their calls."""

    def calls(people):
        rows = [("q", n, "2024-03-01", 0.9 if n % 5 < 3 else 0.05) for n in range(people)]
        data = sactk.read(forecasts_table(*rows))
        with cProfile.Profile() as profile:
            assert fit.alerts(data, as_of="2024-03-01").empty
        return sum(each.callcount for each in profile.getstats() if "ufunc" in str(each.code))

    assert calls(2000) < 1.5 * calls(200)
