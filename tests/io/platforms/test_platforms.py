"""Made-up files in the layouts of Metaculus, the hubverse and Fatebook are read with no options."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import sactk
from tests.builders import clusters_of, forecasters_in, options_by_question, pooled, read_text

START, END = "2026-05-01 08:00:00.123456+00:00", "2026-05-02 09:00:00+00:00"
FORECAST_DATA = pd.DataFrame(
    [
        (1, 11, "ana", START, None, None, 0.2, None, None, 0.8),
        (1, 12, "ben", START, END, None, 0.6, None, None, 0.4),
        (1, None, "recency_weighted", START, None, 2, 0.99, None, None, 0.01),
        (2, 11, "ana", START, None, None, None, "[0.5, 0.2, 0.3]", None, 0.2),
        (2, 12, "ben", START, None, None, None, "[0.7, None, 0.3]", None, None),
        (3, 11, "ana", START, None, None, None, None, "[0.0, 0.5, 1.0]", 0.5),
    ],
    columns=[
        "Question ID", "Forecaster ID", "Forecaster Username", "Start Time", "End Time",
        "Forecaster Count", "Probability Yes", "Probability Yes Per Category", "Continuous CDF",
        "Probability of Resolution",
    ],
)  # fmt: skip
QUESTION_DATA = pd.DataFrame({
    "Question ID": [1, 2, 3],
    "Question Title": ["Will the ferry run?", "Which pier?", "How many cars?"],
    "Label": ["in May", None, None],
    "Question Type": ["binary", "multiple_choice", "numeric"],
    "MC Options (All)": [None, "['North', \"O'Hare\", 'Other']", None],
    "Open Time": "2026-05-01 00:00:00+00:00",
    "Scheduled Close Time": "2026-09-01 00:00:00+00:00",
    "Actual Close Time": "2026-05-02 20:00:00+00:00",
    "Resolution": ["no", "O'Hare", "120.5"],
})  # fmt: skip


@pytest.mark.parametrize("form", ["zip", "folder", "files"])
def test_metaculuss_download(tmp_path, form):
    paths = [tmp_path / "forecast_data.csv", tmp_path / "question_data.csv"]
    with zipfile.ZipFile(tmp_path / "data.zip", "w") as archive:
        archive.writestr("README.md", "About the files")
        for table, path in zip((FORECAST_DATA, QUESTION_DATA), paths, strict=True):
            table.to_csv(path, index=False)
            archive.write(path, path.name)
    data = sactk.read(
        *{"zip": [tmp_path / "data.zip"], "folder": [tmp_path], "files": paths}[form], clip=None
    )
    assert pooled("mean", data) == [0.4, 0.2, *[0.6, 0.175, 0.225] * 2]
    assert data.questions["outcome"].tolist() == [0, "O'Hare"]
    assert data.questions["title"].tolist() == ["Will the ferry run? (in May)", "Which pier?"]
    assert "1 forecast of numeric questions" in repr(data) and "1 row of Metaculus's own" in repr(
        data
    )
    assert "Probability of Resolution" not in data.features


def test_a_download_of_aggregates_alone_or_without_its_questions():
    data = sactk.read(FORECAST_DATA[2:3], QUESTION_DATA)
    assert data.forecasts["forecaster"].tolist() == ["recency_weighted"]
    with pytest.warns(sactk.SactkWarning, match="question_data.csv"):
        assert options_by_question(sactk.read(FORECAST_DATA)) == {"1": [], "2": ["1", "2", "3"]}


def test_the_layout_of_aib_analysis():
    table = pd.DataFrame({
        "question_id": [1, 1, 2, 3, 4],
        "question_title": ["Ferry?", "Ferry?", "Pier?", "Cars?", "Void?"],
        "created_at": "2026-04-20 05:00:00.67521+00",
        "author_id": 11,
        "probability_yes": [0.2, 0.4, None, None, 0.5],
        "probability_yes_per_category": [None, None, "[0.25,0.75]", None, None],
        "continuous_cdf": [None, None, None, "[0.1,0.9]", None],
        "forecast_timestamp": [f"2026-05-0{day} 10:00:00.7631+00" for day in (1, 2, 2, 1, 1)],
        "forecaster": "ana",
        "resolution": ["yes", "yes", "≥3", "130.0", "annulled"],
        "scheduled_close_time": "2026-06-01 00:00:00+00",
        "actual_close_time": "2026-05-02 23:00:00+00",
        "options": [None, "[]", '["0-2","≥3"]', None, None],
    })  # fmt: skip
    data = sactk.read(table)
    assert pooled("mean", data) == [0.2, 0.4, 0.25, 0.75]
    assert data.questions["outcome"].tolist() == [1, "≥3"]


HUB = """
    reference_date,target,horizon,location,target_end_date,output_type,output_type_id,value,model_id
    2026-01-03,admissions,1,01,2026-01-10,quantile,0.5,120,a-one
    2026-01-03,admissions,1,01,2026-01-10,quantile,0.9,180,a-one
    2026-01-03,trend,1,01,2026-01-10,pmf,down,0.25,a-one
    2026-01-03,trend,1,01,2026-01-10,pmf,up,0.75,a-one
    2026-01-03,trend,1,01,2026-01-10,pmf,down,0.45,b-two
    2026-01-03,trend,1,01,2026-01-10,pmf,up,0.55,b-two
    2026-01-03,peak,NA,01,NA,pmf,2026-01-10,0.1,a-one
    2026-01-03,peak,NA,01,NA,pmf,2026-01-17,0.9,a-one
    2026-01-10,peak,NA,01,NA,pmf,2026-01-10,0.3,a-one
    2026-01-10,peak,NA,01,NA,pmf,2026-01-17,0.7,a-one
    2027-01-02,peak,NA,01,NA,pmf,2027-01-09,0.6,a-one
    2027-01-02,peak,NA,01,NA,pmf,2027-01-16,0.4,a-one
    """
ORACLE = """
    as_of,target,location,horizon,target_end_date,output_type,output_type_id,oracle_value
    2026-02-01,admissions,01,1,2026-01-10,quantile,NA,1
    2026-02-01,trend,1,1,2026-01-10,pmf,down,1
    2026-02-01,trend,1,1,2026-01-10,pmf,up,0
    2026-01-12,trend,1,1,2026-01-10,pmf,down,0
    2026-01-12,trend,1,1,2026-01-10,pmf,up,1
    2026-02-01,peak,01,NA,NA,pmf,2026-01-10,0
    2026-02-01,peak,01,NA,NA,pmf,2026-01-17,1
    """


def test_a_hubs_model_output_and_oracle(tmp_path):
    data, _ = read_text(tmp_path, HUB, ORACLE, step="week")
    assert data.questions[["question", "outcome"]].fillna("").to_numpy().tolist() == [
        ["admissions / 01 / 2026-01-10", 1],
        ["peak / 01 / 2026-01-10", "2026-01-17"],
        ["trend / 1 / 01 / 2026-01-10", "down"],
        ["peak / 01 / 2027-01-09", ""],
    ]
    data = data.select(data.questions["question"][1:])
    assert pooled("mean", data) == [0.1, 0.9, 0.3, 0.7, 0.35, 0.65, 0.6, 0.4]


def test_a_hubs_single_file_is_named_after_its_model(tmp_path):
    path = tmp_path / "2026-01-03-team_a-one.csv"
    path.write_text(
        "origin_date,horizon,location,output_type,output_type_id,value\n"
        "2026-01-03,1,US,pmf,low,0.4\n2026-01-03,1,US,pmf,high,0.6\n"
    )
    assert sactk.read(path).forecasts[["question", "forecaster"]].iloc[0].tolist() == [
        "1 / US / 2026-01-03", "team_a-one",
    ]  # fmt: skip


@pytest.mark.parametrize("scale", [{"zero_point": 0}, {"Continuous Range": "[1.0, 10.0, 100.0]"}])
def test_metaculuss_numeric_questions_become_bins_on_their_own_scale(scale):
    table = pd.DataFrame({
        "question_id": 7, "forecaster": ["a", "b"], "probability_yes": None,
        "probability_yes_per_category": None, "resolution": "above_upper_bound",
        "continuous_cdf": ["[0.0, 0.5, 0.9]", "[0.0, 0.2, 0.6]"],
        "Lower Bound": 1, "Upper Bound": 100,
    } | scale)  # fmt: skip
    data = sactk.read(table)
    first = data.forecasts[["bin_lower", "bin_upper", "probability"]][:3].fillna(-1).round(9)
    assert first.to_numpy().tolist() == [[1, 10, 0.5], [10, 100, 0.4], [100, -1, 0.1]]
    assert sactk.leaderboard(data)["peer"][0] == pytest.approx(50 * np.log(4))


def download(*rows, **question):
    """Rows of forecaster, day, last day and forecast."""
    column = {"numeric": "Continuous CDF", "multiple_choice": "Probability Yes Per Category"}
    kind = question.pop("kind", "numeric")
    forecasts = pd.DataFrame(
        rows,
        columns=["Forecaster ID", "Start Time", "End Time", column.get(kind, "Continuous CDF")],
    )
    for name in ("Start Time", "End Time"):
        forecasts[name] = [
            f"2026-05-0{d:.0f} 00:00:00+00:00" if d > 0 else None for d in forecasts[name].fillna(0)
        ]
    forecasts = forecasts.assign(**{"Question ID": 1}).reindex(columns=FORECAST_DATA.columns[:-1])
    about = {"Question ID": 1, "Question Type": kind, "Open Time": "2026-05-01 00:00:00+00:00"}
    about |= dict.fromkeys(
        ["Scheduled Close Time", "Actual Close Time"], "2026-05-05 00:00:00+00:00"
    )
    return forecasts, pd.DataFrame(
        [about | {key.replace("_", " "): v for key, v in question.items()}]
    )


@pytest.mark.parametrize("winner", ["New", "Other"])
def test_an_option_that_was_added_later_counts_as_other(winner):
    options = {
        "MC_Options_(All)": "['A', 'Gone', 'New', 'Other']",
        "MC_Options_(Current)": "['A', 'New', 'Other']",
    }
    rows = (1, 1, None, "[0.6, None, None, 0.4]"), (2, 1, None, "[0.6, None, 0.2, 0.2]")
    data = sactk.read(
        *download(*rows, kind="multiple_choice", Resolution=winner, **options), clip=None
    )
    assert sactk.leaderboard(data)["peer"].tolist() == pytest.approx(
        [100 * np.log(2), -100 * np.log(2)]
    )
    assert pooled("mean", data)[:4] == [0.6, 0, 0.2, 0.2]  # which does not know the outcome
    assert not [name for name in data.features if "lumped" in name]


def test_bots_are_left_out_unless_asked_for_or_alone():
    table = FORECAST_DATA[:2].assign(**{"Is Bot": [False, True]})
    with pytest.warns(sactk.SactkWarning, match="1 forecast by 1 bot.*--bots"):
        assert forecasters_in(sactk.read(table)) == ["11"]
    assert forecasters_in(sactk.read(table, bots=True)) == ["11", "12"]
    assert forecasters_in(sactk.read(table[1:])) == ["12"]


def test_an_update_is_no_withdrawal():
    rows = [
        (1, 1, 2, "[0, 0.5, 1]"),
        (1, 2, None, "[0, 0.6, 1]"),
        (2, 1, 2, "[0, 0.4, 1]"),
        (2, 3, 4, "[0, 0.4, 1]"),
    ]
    assert "2 forecasts withdrawn" in repr(
        sactk.read(*download(*rows, Lower_Bound=0, Upper_Bound=2))
    )


def test_date_and_discrete_questions():
    rows = (1, 1, None, "[0, 0.5, 0.75, 1]"), (2, 1, None, "[0, 0.25, 0.75, 1]")
    dates = {
        "Lower_Bound": "2029-01-01",
        "Upper_Bound": "2032-01-01",
        "Continuous_Range": "['2029-01-01', '2030-07-02', '2032-01-01']",
    }
    data = sactk.read(
        *download(*rows, kind="date", Resolution="2030-07-02 12:00:00+00:00", **dates)
    )
    assert data.forecasts["bin_upper"][:3].tolist() == [2030, 2031, 2032]
    assert data.questions["outcome"].item() == 2030.5
    counts = sactk.read(
        *download(*rows, kind="discrete", Lower_Bound=-0.5, Upper_Bound=2.5, Resolution="1")
    )
    for each in (data, counts):
        assert sactk.leaderboard(each).set_index("forecaster")["peer"]["2"] == pytest.approx(
            50 * np.log(2)
        )


def test_an_ordinary_accounts_download_of_a_numeric_question():
    rows = (None, 1, 2, "[0, 0.5, 0.9]"), (None, 2, None, "[0, 0.2, 0.9]"), (None, 1, None, None)
    forecasts, questions = download(
        *rows, Lower_Bound=1, Upper_Bound=100, Continuous_Range="[1, 10, 100]"
    )
    forecasts["Forecaster Count"], forecasts["Probability Yes Per Category"] = (
        9,
        [None, None, "[0.5, 0.5]"],
    )
    forecasts["Forecaster Username"] = ["recency_weighted", "recency_weighted", "geometric_mean"]
    with pytest.warns(sactk.SactkWarning, match="no person's forecast"):
        data = sactk.read(forecasts, questions)
    assert forecasters_in(data) == ["recency_weighted"] and "Tournament: 2 forecasts," in repr(data)
    assert data.questions["axis"].item() == "log"


def test_a_group_is_a_cluster_and_its_weights_and_times_are_read():
    more = {
        "Post ID": [7, 7, 8],
        "Question Weight": [1, 0.5, 1],
        "Resolution Known Time": "2026-05-02 20:00:00+00:00",
    }
    data = sactk.read(FORECAST_DATA, QUESTION_DATA.assign(**more))
    assert "2 questions in 1 cluster" in sactk.evaluate(data, ["mean"], folds=2).summary()
    rows = sactk.leaderboard(data, by_question=True)
    assert rows.groupby("question")["question_weight"].first().tolist() == [1, 0.5]
    assert set(data.questions["resolved"]) == {pd.Timestamp("2026-05-02 20:00")}


def test_fatebook(tmp_path):
    text = (
        "Question title,Multiple choice option,Forecast created by,Forecast (scale = 0-1),"
        "Forecast created at,Question created at,Resolution,Resolved at\n"
        "Rain?,,Ana,0.7,2026-03-02 09:00:7,2026-03-02 08:00:00,NO,2026-03-08 10:00:00\n"
        "Rain?,,Ana,0.2,2026-04-02 09:00:00,2026-04-02 08:00:00,,\n"
        "Who?,Red,Ana,0.6,2026-03-03 09:00:00,2026-03-03 08:00:00,YES,2026-03-08 10:00:00\n"
        "Who?,Blue,Ben,0.6,2026-03-04 09:00:00,2026-03-03 08:00:00,NO,2026-03-08 10:00:00\n"
        "Soon?,,Ben,0.5,2026-03-04 09:00:00,2026-03-03 08:00:00,AMBIGUOUS,2026-03-08 10:00:00\n"
    )
    data, warnings = read_text(tmp_path, text)
    assert data.questions[["question", "outcome"]].fillna(-1).to_numpy().tolist() == [
        ["Rain? (2026-03-02 08:00:00)", 0], ["Who? / Blue", 0], ["Who? / Red", 1],
        ["Rain? (2026-04-02 08:00:00)", -1],
    ]  # fmt: skip
    assert "1 voided question" in warnings
    assert data.forecasts["date"].iloc[0] == pd.Timestamp("2026-03-02 09:00:07")
    data.questions["outcome"] = data.questions["outcome"].fillna(0)  # so that all are in a fold
    first, blue, red, last = data.questions["question"]
    assert clusters_of(data) == [[first], [last], [blue, red]]


def test_the_users_titles_add_to_those_of_a_download(tmp_path):
    FORECAST_DATA.to_csv(tmp_path / "forecast_data.csv", index=False)
    QUESTION_DATA.to_csv(tmp_path / "question_data.csv", index=False)
    data = sactk.read(tmp_path, pd.DataFrame({"question": [2], "title": "Where?", "topic": "sea"}))
    assert data.questions["title"].tolist() == ["Will the ferry run? (in May)", "Where?"]
    assert data.questions["outcome"].tolist() == [0, "O'Hare"] and "topic" in data.features
