from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sactk
from sactk.evaluation import checkpoints
from sactk.inference.sampling.diagnostics import Diagnostics
from sactk.methods import sac
from tests.builders import RICH, WITH_OPTIONS, folds_of


class Latest:
    name = "latest"

    def train(self, data):
        self.seen = set(data.questions["question"])

    def predict(self, new):
        assert new.questions["outcome"].isna().all() and not self.seen & set(
            new.questions["question"]
        )
        return new.forecasts


class After(Latest):
    """Holds that every question opens after this date of all those that it trained on."""

    def __init__(self, column):
        self.column = column

    def train(self, data):
        super().train(data)
        self.known_until = data.questions[self.column].max(skipna=False)

    def predict(self, new):
        assert self.known_until < new.questions["opened"].min()
        return super().predict(new)


def scored_days(data):
    """Of each resolved question: from its second day on, once it has a forecast."""
    questions = data.questions.dropna(subset="outcome").set_index("question")
    first = data.forecasts.groupby("question", observed=True)["date"].min()[questions.index]
    start = np.maximum(first.dt.floor("D"), questions["opened"] + pd.Timedelta(days=1))
    return (questions["closed"] - start).dt.days + 1


@pytest.fixture(scope="module")
def monthly(simulation):
    """The same forecasts in far fewer steps."""
    return sactk.read(simulation.data.forecasts, simulation.data.questions, "month")


@pytest.fixture(scope="module")
def result(simulation):
    methods = [*WITH_OPTIONS, Latest()]
    return sactk.evaluate(
        simulation.data,
        methods,
        formulas="bias ~ expertise",
        folds=2,
        seed=1,
        quick=True,
        workers=1,
    )


def test_every_method_predicts_every_scored_step(result, simulation):
    table = result.predictions
    assert list(table) == ["method", "question", "date", "probability", "outcome"]
    assert set(table.groupby("method").size()) == {scored_days(simulation.data).sum()}
    assert table["method"].nunique() == 19 and table["probability"].between(0, 1).all()


def test_scores_follow_from_the_predictions(result):
    table = result.predictions.assign(loss=lambda t: (t["probability"] - t["outcome"]) ** 2)
    scores = result.scores.set_index(["by", "length", "method"]).sort_index()
    by_question = table.groupby(["method", "question"])["loss"].mean().groupby("method")
    np.testing.assert_allclose(
        scores.loc["day", "all"]["brier"], table.groupby("method")["loss"].mean()
    )
    np.testing.assert_allclose(scores.loc["question", "all"]["brier"], by_question.mean())
    np.testing.assert_allclose(scores.loc["question", "all"]["brier_se"], by_question.sem())
    np.testing.assert_allclose(scores.loc["question", "all"]["brier_sd"], by_question.std())
    steps = scores.xs("mean", level="method").loc["day", "steps"]
    assert steps["all"] == steps[["short", "medium", "long"]].sum()


def test_the_summary_ranks_and_tells_noise_from_signal(result):
    differences = result.differences("sac-log").set_index("method")
    assert differences["within_noise"]["sac-brier"] and not differences["within_noise"]["mean"]
    assert differences["brier"].is_monotonic_increasing
    assert "within noise over" in repr(result) and "2-fold cross-validation" in repr(result)
    parts = result.decomposition()
    np.testing.assert_allclose(
        parts.eval("miscalibration - discrimination + uncertainty"), parts["brier"]
    )


def test_methods_that_share_a_sampling_step_share_the_run(monthly, monkeypatch):
    runs, sample = [], sac.sample
    monkeypatch.setattr(sac, "sample", lambda *args: runs.append(1) or sample(*args))
    sactk.evaluate(
        monthly, ["sac-log", "sac-brier", "sdlm"], folds=2, seed=1, quick=True, workers=1
    )
    assert len(runs) == 2


def test_a_questions_own_outcome_cannot_reach_its_predictions(monthly):
    data = monthly
    name = data.questions.dropna()["question"].iloc[0]
    flipped = data.questions.assign(
        outcome=lambda t: t["outcome"].mask(t["question"] == name, 1 - t["outcome"])
    )
    before, after = (
        sactk.evaluate(
            each,
            ["auto", "bsac", "ewmba", "extremized", "elite", "contribution"],
            folds=2,
            seed=1,
            quick=True,
            workers=1,
        ).predictions
        for each in (data, sactk.read(data.forecasts, flipped, "month"))
    )
    same = before["probability"] == after["probability"]
    assert same[before["question"] == name].all() and not same.all()


def test_a_backtests_track_records_use_no_outcome_that_was_still_to_come(monthly):
    data, methods = monthly, ["auto", "elite", "contribution"]
    today = data.questions["opened"].iloc[25]
    later = data.questions["closed"] >= today
    flipped = data.questions.assign(outcome=lambda t: t["outcome"].mask(later, 1 - t["outcome"]))
    before, after = (
        sactk.evaluate(
            each, methods, backtest=True, folds=3, seed=1, quick=True, workers=1
        ).predictions
        for each in (data, sactk.read(data.forecasts, flipped, "month"))
    )
    early = before["question"].isin(data.questions["question"][:26])
    same = before["probability"] == after["probability"]
    assert early.any() and same[early].all() and not same.all()


def test_a_backtest_waits_until_an_outcome_is_known(simulation):
    data = simulation.data
    late = data.questions.assign(resolved=lambda t: t["closed"] + pd.Timedelta(days=60))
    result = sactk.evaluate(
        sactk.read(data.forecasts, late), [After("resolved")], backtest=True, workers=1
    )
    assert "looks ahead" not in result.summary()
    with pytest.warns(sactk.SactkWarning, match="known at their close, which looks ahead"):
        hindsight = sactk.evaluate(data, ["mean"], backtest=True)
    assert result.scores["questions"][0] < hindsight.scores["questions"][0]


def test_questions_count_by_their_weight(monthly):
    weight = pd.Series(np.arange(40) % 3, monthly.questions["question"])
    data = sactk.read(
        monthly.forecasts, monthly.questions.assign(question_weight=weight.array), "month"
    )
    result = sactk.evaluate(data, ["mean"], folds=2, seed=1)
    table = result.predictions.assign(loss=lambda t: (t["probability"] - t["outcome"]) ** 2)
    by_day, by_question = (
        table.set_index("question")["loss"],
        table.groupby("question")["loss"].mean(),
    )
    expected = [np.average(each, weights=weight[each.index]) for each in (by_day, by_question)]
    assert result.scores.query("length == 'all'")["brier"].tolist() == pytest.approx(expected)
    assert result.decomposition()["brier"][0] == pytest.approx(expected[0])


def test_folds_are_even_and_depend_on_the_seed():
    data = sactk.simulate(crowd=0.01, seed=1).data
    days, names = scored_days(data), sorted(data.questions["question"])
    first, second = (
        [[list(part.questions["question"]) for part in fold] for fold in folds_of(data, seed=seed)]
        for seed in (1, 2)
    )
    tests = [test for _, test in first]
    assert len(tests) == 10 and sorted(np.concatenate(tests)) == sorted(days.index)
    assert np.ptp([len(test) for test in tests]) <= 1
    assert np.ptp([days[test].sum() for test in tests]) <= 4
    assert len(names) == 166 and all(sorted(train + test) == names for train, test in first)
    assert tests[0] != second[0][1]


def test_a_backtest_trains_only_on_questions_already_closed(simulation):
    result = sactk.evaluate(simulation.data, [After("closed")], folds=3, backtest=True, workers=1)
    assert 10 < result.predictions["question"].nunique() < 36 and "backtest" in repr(result)


def test_without_closing_dates_a_backtest_waits_for_deadlines(simulation):
    questions = simulation.data.questions.drop(columns="closed")
    questions["deadline"] += pd.to_timedelta(3000 * (np.arange(len(questions)) % 2), "D")

    with pytest.warns(sactk.SactkWarning, match="known at their deadline"):
        sactk.evaluate(
            sactk.read(simulation.data.forecasts, questions),
            [After("deadline")],
            folds=3,
            backtest=True,
            workers=1,
        )
    data = sactk.read(simulation.data.forecasts, questions.drop(columns="deadline"))
    assert "at their last forecast, which looks ahead" in repr(
        sactk.evaluate(data, ["mean"], folds=3, backtest=True)
    )


def test_balancing_says_that_it_looks_ahead(simulation):
    with pytest.warns(sactk.SactkWarning, match="own outcome"):
        assert "looks ahead" in repr(sactk.evaluate(simulation.data, ["mean"], balance=True))


@pytest.mark.parametrize(("rhat", "warned"), [(1.05, False), (1.2, True)])
def test_a_fold_whose_chains_disagree_is_reported(monthly, monkeypatch, rhat, warned):
    diagnostics = Diagnostics(rhat_shared=rhat, rhat=rhat, ess_shared=99, ess=99, divergent=0)
    monkeypatch.setattr(Diagnostics, "of", lambda *_: diagnostics)
    result = sactk.evaluate(monthly, ["sdlm"], folds=2, seed=1, draws=10, workers=1)
    assert ("did not converge (R-hat over 1.1" in repr(result)) == warned


def test_balancing_leaves_symmetric_methods_and_the_labels_alone(monthly):
    plain, balanced = (
        sactk.evaluate(
            monthly, ["mean", "sac-log"], folds=2, seed=1, quick=True, workers=1, balance=b
        )
        for b in (False, True)
    )
    pd.testing.assert_frame_equal(plain.predictions, balanced.predictions, atol=1e-6)


def test_extensions_and_options_go_through_evaluate(mixed):
    result = sactk.evaluate(
        mixed,
        ["auto", "bsac", "ewmla", "median"],
        formulas=RICH,
        folds=2,
        seed=1,
        quick=True,
        workers=1,
    )
    named = result.predictions.query("option != ''").groupby(["method", "question", "date"])
    np.testing.assert_allclose(named[["probability", "outcome"]].sum(), 1, atol=1e-7)
    assert result.scores["brier"].between(0.05, 0.5).all() and len(result.reliability()) > 3


def test_results_do_not_depend_on_where_the_folds_run(monthly):
    def run(**where):
        return sactk.evaluate(
            monthly, ["sac-log", Latest()], folds=3, seed=1, quick=True, **where
        ).predictions

    with ThreadPoolExecutor(2) as threads:
        assert run(workers=1).equals(on_threads := run(executor=threads))
    assert run(workers=2).equals(on_threads)


def test_finished_folds_are_reused_by_the_same_call_only(simulation, tmp_path):
    ran = []

    class Counting(ThreadPoolExecutor):
        def submit(self, *task):
            ran.append(1)
            return super().submit(*task)

    def run(data=simulation.data, seed=1):
        with Counting(1) as executor:
            return sactk.evaluate(
                data, ["extremized"], folds=3, seed=seed, executor=executor, checkpoints=tmp_path
            ).predictions

    first = run()
    ran.clear()
    next(tmp_path.iterdir()).unlink()
    assert run().equals(first) and len(ran) == 1
    run(seed=2)
    run(
        data=sactk.read(
            simulation.data.forecasts.assign(probability=0.4), simulation.data.questions
        )
    )
    assert len(ran) == 7


def test_checkpoints_know_whether_a_formula_was_given(monthly, tmp_path):
    def run(formulas, checkpoints):
        options = {"folds": 2, "seed": 1, "quick": True, "workers": 1, "checkpoints": checkpoints}
        return sactk.evaluate(monthly, ["auto"], formulas=formulas, **options).predictions

    left_to_auto, given = run([], tmp_path), run("calibration ~ 0 + belief", tmp_path)
    assert given.equals(run("calibration ~ 0 + belief", None)) and not given.equals(left_to_auto)


def test_a_tasks_identity_has_its_column_names_and_the_code_in_it(simulation, monkeypatch):
    data = simulation.data
    swapped = data.forecasts.rename(columns={"expertise": "education", "education": "expertise"})
    names = [
        checkpoints.identity(each)
        for each in (data, replace(data), replace(data, forecasts=swapped))
    ]
    monkeypatch.setattr(checkpoints, "_code", lambda: ["another release"])
    assert names[0] == names[1] and len({*names, checkpoints.identity(data)}) == 3


class Gives(Latest):
    def __init__(self, change):
        self.change = change

    def predict(self, new):
        return self.change(new.forecasts)


@pytest.mark.parametrize(
    ("methods", "options", "message"),
    [
        (["sac_log"], {}, "Did you mean 'sac-log'"),
        (["mean", "mean"], {}, "each once"),
        ([object()], {}, "is no method"),
        (["mean"], {"folds": 100}, "Use fewer folds"),
        (["mean"], {"folds": 1}, "folds must"),
        (["sac-log"], {"formulas": "bias ~ nothing"}, "lacks"),
        (["mean"], {"executor": "cluster"}, "executor must"),
        ([Gives(lambda table: None)], {}, "must return a DataFrame"),
        ([Gives(lambda table: table.assign(probability=55))], {}, "no valid probability"),
        ([Gives(lambda table: table[len(table) // 2 :])], {}, "no valid probability"),
    ],
)
def test_mistakes_are_explained(simulation, methods, options, message):
    with pytest.raises(sactk.SactkError, match=message):
        sactk.evaluate(simulation.data, methods, **{"workers": 1} | options)


def test_balancing_swaps_yes_and_no_for_a_hubs_own_ensemble_too(tmp_path):
    """Everything happens, and the ensemble always gives it 90%."""
    (tmp_path / "model-metadata").mkdir()
    (tmp_path / "model-metadata/hub-own.yml").write_text("ensemble_of_hub_models: true")
    for model, chance in {"a-one": 0.6, "b-two": 0.7, "hub-own": 0.9}.items():
        rows = [
            ("2025-01-04", f"t{n}", "pmf", *answer)
            for n in range(6)
            for answer in (("yes", chance), ("no", 1 - chance))
        ]
        names = ["reference_date", "target", "output_type", "output_type_id", "value"]
        (folder := tmp_path / "model-output" / model).mkdir(parents=True)
        pd.DataFrame(rows, columns=names).to_csv(folder / f"2025-01-04-{model}.csv", index=False)
    data = sactk.read(
        tmp_path, pd.DataFrame({"question": [f"t{n}" for n in range(6)], "outcome": 1})
    )
    result = sactk.evaluate(data, ["hub-own"], folds=2, balance=True, seed=1, workers=1)
    assert result.predictions["probability"].tolist() == pytest.approx([0.9] * 6)
