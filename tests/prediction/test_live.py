"""`predict` and `stream`."""

import numpy as np
import pandas as pd
import pytest

import sactk
from sactk.inference.statespace import live_censoring

VALUES = ["probability", "lower", "upper"]


def feed(stream, data, after=lambda question, date: None):
    for row in data.questions.to_dict("records"):
        if row["question"] not in stream.questions:
            stream.open(**row)
    forecasts = (
        data.forecasts.astype({"option": object}) if "option" in data.forecasts else data.forecasts
    )
    for (date, question), occasion in forecasts.groupby(["date", "question"], observed=True):
        rows = occasion.to_dict("records")
        size = occasion["option"].nunique() or 1 if "option" in occasion else 1
        for start in range(0, len(rows), size):
            options = {
                row.pop("option", None): row["probability"] for row in rows[start : start + size]
            }
            stream.update(**rows[start] | ({"probability": options} if size > 1 else {}))
        after(question, date)


def streamed(stream, question, date=None):
    answers = stream.probability(question, date), *stream.interval(question, date)
    return np.array([list(v.values()) if isinstance(v, dict) else [v] for v in answers]).T


def test_predict_has_the_rows_and_columns_of_belief(fit, simulation):
    filtered, smoothed = fit.predict(simulation.data), fit.belief()
    assert list(filtered) == list(smoothed) == ["question", "date", *VALUES]
    assert filtered[["question", "date"]].equals(smoothed[["question", "date"]])
    assert (filtered["lower"] <= filtered["probability"]).all()
    assert (filtered["probability"] <= filtered["upper"]).all()
    last = ~smoothed["question"].duplicated(keep="last")
    np.testing.assert_allclose(
        filtered["probability"][last], smoothed["probability"][last], atol=0.02
    )


def test_as_of_is_the_row_of_that_date_or_of_the_closing_date(fit, new_data):
    everything = fit.predict(new_data)
    date = everything["date"].quantile(0.7).normalize()
    expected = everything[everything["date"] <= date].groupby("question", sort=False).tail(1)
    pd.testing.assert_frame_equal(
        fit.predict(new_data, as_of=date), expected.reset_index(drop=True)
    )
    latest = fit.predict(new_data, as_of="latest")
    assert len(latest) == 5 and latest["date"].max() == new_data.forecasts["date"].max()


def test_as_of_ignores_the_rest_of_its_step(fit):
    rows = {"question": "q", "forecaster": "a", "expertise": 3, "probability": [0.2, 0.9]}
    both = pd.DataFrame(rows | {"date": ["2024-01-01 09:00", "2024-01-01 15:00"]})
    assert fit.predict(both, as_of="2024-01-01 12:00").equals(fit.predict(both[:1]))
    assert fit.predict(both, as_of="2024-01-01").equals(fit.predict(both[1:]))


def test_forward_in_time_the_interval_widens(fit, new_data):
    name = new_data.questions.query("closed != closed")["question"].iloc[0]
    one_question = new_data.select([name])
    ahead = fit.predict(one_question, until="2025-06-30")
    assert ahead["date"].max() == pd.Timestamp("2025-06-30")
    pd.testing.assert_frame_equal(
        ahead[: len(fit.predict(one_question))], fit.predict(one_question)
    )
    future = ahead[ahead["date"] > one_question.forecasts["date"].max()]
    odds = np.log(future[["lower", "upper"]] / (1 - future[["lower", "upper"]]))
    assert (np.diff(odds["upper"] - odds["lower"]) > 0).all()


def test_unseen_levels_and_mismatched_data_are_explained(fit):
    new = pd.DataFrame(
        {"question": "q", "date": ["2024-01-01"], "probability": 0.8, "expertise": 9}
    )
    with pytest.raises(sactk.SactkError, match=r"row 0, column 'expertise'.*'9'.*average"):
        fit.predict(new)
    with pytest.warns(sactk.SactkWarning, match="average"):
        average = fit.predict(new, unseen="average")["probability"].item()
    known = [fit.predict(new.assign(expertise=n))["probability"].item() for n in range(1, 6)]
    assert min(known) < average < max(known)
    new["expertise"] = 1
    for data, options, message in (
        (new.drop(columns="expertise"), {}, "'expertise', which the data lacks"),
        (sactk.read(new, step="week"), {}, "moves by day"),
        (new.assign(date=3), {}, "moves by day"),
        (sactk.read(new, clip=0.05), {}, "clip"),
        (new, {"as_of": "2023-01-01"}, "No question has a forecast by"),
        (new, {"as_of": "soon"}, "not a date"),
        (new, {"until": "9999-01-01"}, "outside 1800|not a date"),
    ):
        with pytest.raises(sactk.SactkError, match=message):
            fit.predict(data, **options)


@pytest.mark.parametrize("model", ["fit", "rich_fit"])
def test_stream_agrees_with_predict(request, model, new_data, mixed):
    fit = request.getfixturevalue(model)
    data = new_data if model == "fit" else mixed.select([f"q{k}" for k in range(8)])
    expected, stream, checked = fit.predict(data), fit.stream(), []

    def compare(question, date):
        rows = expected[(expected["question"] == question) & (expected["date"] == date)]
        np.testing.assert_allclose(streamed(stream, question), rows[VALUES], atol=1e-7)
        checked.append(question)

    feed(stream, data, compare)
    for question, path in expected.groupby("question"):
        end = path["date"].max()
        np.testing.assert_allclose(
            streamed(stream, question, end), path[path["date"] == end][VALUES], atol=1e-7
        )
    assert len(checked) > 40


def test_a_few_censored_forecasts_are_revised_as_many_are(monkeypatch):
    data = sactk.simulate(6, crowd=0.05, seed=4).data
    data = sactk.read(data.forecasts, data.questions, clip=0.15)
    fit = sactk.fit(["bias ~ expertise", "noise ~ education"], data, seed=1, quick=True)
    predictions = []
    for few in (0, 1000):
        monkeypatch.setattr(live_censoring, "_FEW", few)
        predictions.append(fit.predict(data)[VALUES])
    np.testing.assert_allclose(*predictions, atol=1e-11)
    assert not predictions[0].equals(predictions[1])  # so both ran


def after(fit, *forecasts, **options):
    stream = fit.stream(**options)
    for forecaster, date, probability in forecasts:
        stream.update("q", f"2024-01-{date}", probability, forecaster, expertise=3)
    return stream.probability("q")


def test_a_second_forecast_in_a_step_replaces_the_first(fit):
    other = ("b", "01", 0.4)
    assert after(fit, ("a", "01", 0.1), other, ("a", "01", 0.9)) == pytest.approx(
        after(fit, other, ("a", "01", 0.9))
    )
    assert after(fit, ("a", "01 15:00", 0.1), ("a", "01 09:00", 0.9)) == after(
        fit, ("a", "01", 0.1)
    )
    assert after(fit, (None, "01", 0.1), (None, "01", 0.9)) == pytest.approx(0.5)


def test_a_late_forecast_counts_in_the_current_step(fit):
    earlier = ("a", "01", 0.3), ("b", "05", 0.4)
    with pytest.warns(sactk.SactkWarning, match="late"):
        assert after(fit, *earlier, ("c", "02", 0.9)) == after(fit, *earlier, ("c", "05", 0.9))
    assert after(fit, *earlier, ("b", "02", 0.9)) == after(fit, *earlier)
    with pytest.raises(sactk.SactkError, match="is late"):
        after(fit, *earlier, ("c", "02", 0.9), late="error")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"probability": 55}, "not a probability"), ({"probability": np.nan}, "not a probability"),
        ({"probability": {"a": 0.5, "b": 0.5}}, "does not match"), ({"date": 3}, "must be a date"),
        ({"date": "01/02/2024"}, "day-first"), ({"expertise": 9}, "never saw"),
        ({"expertise": None}, "needs 'expertise'"), ({"question": ""}, "question is missing"),
    ],
)  # fmt: skip
def test_a_refused_update_leaves_the_stream_as_it_was(fit, change, message):
    stream, good = (
        fit.stream(),
        {"question": "q", "date": "2024-01-01", "probability": 0.7, "expertise": 3},
    )
    stream.update(**good)
    before = stream.probability("q")
    with pytest.raises(sactk.SactkError, match=message):
        stream.update(**good | {"date": "2024-01-09"} | change)
    assert stream.probability("q") == before and stream.questions == ["q"]


def test_the_state_does_not_grow_with_history(fit):
    stream = fit.stream()
    for number, date in enumerate(pd.date_range("2024-01-01", periods=100)):
        stream.update("q", date, 0.6, f"person {number}", expertise=3)
    assert len(stream._state.questions["q"].standing) == 1


def test_a_saved_stream_carries_on(rich_fit, fit, mixed, tmp_path):
    data = mixed.select(["q0", "q1"])

    first = (data.forecasts["date"] <= 6).to_numpy()
    whole, part = rich_fit.stream(), rich_fit.stream()
    feed(whole, data)
    feed(part, sactk.read(data.forecasts[first], data.questions))
    part.save(tmp_path / "state")
    rich_fit.save(tmp_path / "model")
    resumed = sactk.load(tmp_path / "model").stream(tmp_path / "state")
    feed(resumed, sactk.read(data.forecasts[~first], data.questions))
    for question in ("q0", "q1"):
        assert resumed.probability(question) == whole.probability(question)
    with pytest.raises(sactk.SactkError, match="another model"):
        fit.stream(tmp_path / "state")


def test_hourly_as_of_midnight_sees_nothing_of_the_day():
    dates = ["2024-01-01 23:30", "2024-01-02 09:00"]
    rows = pd.DataFrame({"question": "q", "date": dates, "probability": [0.2, 0.9]})
    fit = sactk.fit([], sactk.read(rows, step="hour"), seed=1, quick=True)
    now = fit.predict(rows, as_of="2024-01-02 00:00").iloc[0]
    assert now["date"] == pd.Timestamp("2024-01-02") and now["probability"] < 0.5


def test_names_match_however_new_data_spells_them(rich_fit, mixed):
    data = mixed.select(["q0"])
    forecasts = data.forecasts.astype({"forecaster": str, "group": str})
    respelt = forecasts.assign(forecaster=forecasts["forecaster"].str.upper())
    respelt = respelt.assign(group=forecasts["group"].str.lower()).rename(columns=str.title)
    expected = rich_fit.predict(data)
    assert rich_fit.predict(sactk.read(respelt, data.questions)).equals(expected)
    stream = rich_fit.stream()
    feed(stream, sactk.read(respelt, data.questions))
    assert stream.probability("q0", 12) == pytest.approx(expected["probability"].iloc[-1])


def test_the_remedy_for_a_missing_feature_works(fit, new_data):
    table = new_data.forecasts.assign(
        expertise=new_data.forecasts["expertise"].where(lambda e: e != 2)
    )
    with pytest.raises(sactk.SactkError, match=r"value is missing.*unseen to average") as refusal:
        fit.predict(table)
    assert "option missing" not in str(refusal.value)
    unknown = table.assign(expertise=table["expertise"].fillna(99))
    pd.testing.assert_frame_equal(*(fit.predict(t, unseen="average") for t in (table, unknown)))
