"""Hubs that are not laid out as FluSight is. All are made up."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from pyarrow import feather, parquet

import sactk
from sactk import cli
from tests.builders import warnings_given
from tests.hubs import DAYS, output

pytestmark = pytest.mark.filterwarnings("ignore::sactk.SactkWarning")

ROUNDS, PLACES, LEVELS = DAYS[:3], ["north", "south"], [0.1, 0.5, 0.9]
MODELS = {"a-x": 0, "b-x": 4, "c-x": 20}  # and their errors


def truth(place, day):
    return 100 * (1 + PLACES.index(place)) + 10 * DAYS.index(day)


class Hub:
    """Its tables and its configuration can be changed before `write`."""

    def __init__(self, root, date="target_end_date", models=MODELS):
        self.root, self.date, self.files, self.suffix = root, date, {}, "csv"
        cells = itertools.product(models.items(), ROUNDS, PLACES, (0, 1), LEVELS)
        self.rows = pd.DataFrame(
            [
                (model, day, "cases", horizon, place, end := DAYS[DAYS.index(day) + horizon],
                 "quantile", level, truth(place, end) + error + 50 * (level - 0.5))
                for (model, error), day, place, horizon, level in cells
            ],
            columns=["model", "origin_date", "target", "horizon", "location", date or "spare",
                     "output_type", "output_type_id", "value"],
        ).drop(columns="spare", errors="ignore")  # fmt: skip
        ids = {"origin_date": DAYS, "target": ["cases"], "horizon": [0, 1], "location": PLACES}
        self.task = {
            "task_ids": {
                name: {"required": None, "optional": values}
                for name, values in (ids | ({date: DAYS} if date else {})).items()
            },
            "output_type": {"quantile": output(LEVELS)},
            "target_metadata": [{"target_keys": {"target": "cases"}, "time_unit": "week"}],
        }
        self.rounds = [
            {"round_id_from_variable": True, "round_id": "origin_date", "model_tasks": [self.task]}
        ]
        self.names = {}  # of the rounds, by their dates

    def truths(self, date="target_end_date", value="observation", days=ROUNDS):
        rows = [("cases", p, day, truth(p, day)) for p, day in itertools.product(PLACES, days)]
        return pd.DataFrame(rows, columns=["target", "location", date, value])

    def write(self):
        files = {"hub-config/tasks.json": {"rounds": self.rounds}} | self.files
        for (model, day), rows in self.rows.groupby(["model", "origin_date"]):
            name = f"model-output/{model}/{self.names.get(day, day)}-{model}.{self.suffix}"
            files[name] = rows.drop(columns="model").reset_index(drop=True)
        for name, content in files.items():
            (path := self.root / name).parent.mkdir(parents=True, exist_ok=True)
            if not isinstance(content, pd.DataFrame):
                path.write_text(content if isinstance(content, str) else json.dumps(content))
            elif path.suffix == ".arrow":
                content.to_feather(path)
            else:
                content.to_csv(path, index=False, na_rep="NA")
        return self.root

    def read(self, **options):
        with warnings_given() as messages:
            data = sactk.read(self.write(), step="week", **options)
        return data, "\n".join(messages)

    def submit(self, method="median"):
        """The submission's path and table, and the warnings."""
        model = self.root.parent / "model.sactk"
        sactk.fit([], self.read()[0], method=method, seed=1, quick=True).save(model)
        out = self.root.parent / "out"
        words = ["predict", model, self.root, "--hub-model", "us-pool", "--out", out, "--quiet"]
        with warnings_given() as messages:
            cli.cli([*map(str, words)], standalone_mode=False)
        (path,) = out.glob("*/*")
        readers = {".parquet": parquet.read_table, ".arrow": feather.read_table}
        table = readers[path.suffix](path) if path.suffix in readers else pd.read_csv(path)
        return path, table, "\n".join(messages)


@pytest.fixture
def make(tmp_path):
    return lambda **options: Hub(tmp_path / "hub", **options)


def outcomes(data):
    return data.questions.set_index("question")["outcome"].dropna().to_dict()


def right_outcomes(days=ROUNDS):
    return {f"cases / {p} / {day}": truth(p, day) for p, day in itertools.product(PLACES, days)}


@pytest.mark.parametrize(
    ("name", "value"), [("oracle-output", "oracle_value"), ("time-series", "observation")]
)
def test_without_a_target_date_outcomes_are_those_of_the_date_that_is_implied(make, name, value):
    hub = make(date=None)
    hub.files[f"target-data/{name}.csv"] = hub.truths(value=value, days=DAYS[1:2])
    assert outcomes(hub.read()[0]) == {
        f"cases / {horizon} / {place} / {DAYS[1 - horizon]}": truth(place, DAYS[1])
        for horizon, place in itertools.product((0, 1), PLACES)
    }
    del hub.task["target_metadata"][0]["time_unit"]
    data, warnings = hub.read()
    assert not outcomes(data) and "time_unit" in warnings


def test_a_horizon_of_months_keeps_to_the_ends_of_months(make):
    hub, ends = make(date=None), ["2025-01-31", "2025-02-28", "2025-03-31"]
    hub.task["target_metadata"][0]["time_unit"] = "month"
    hub.task["task_ids"]["origin_date"]["optional"] = ends
    hub.rows["origin_date"] = hub.rows["origin_date"].map(dict(zip(ROUNDS, ends, strict=True)))
    hub.files["target-data/time-series.csv"] = hub.truths(days=DAYS[:1]).assign(
        target_end_date=ends[2]
    )
    assert set(outcomes(hub.read(only={"location": "north"})[0])) == {
        f"cases / 1 / north / {ends[1]}", f"cases / 0 / north / {ends[2]}"
    }  # fmt: skip


@pytest.mark.parametrize("lacking", ["target_end_date", "target"])
def test_one_outcome_is_never_given_to_many_weeks_or_targets(make, lacking):
    hub = make()
    hub.rows = pd.concat([hub.rows, hub.rows.assign(target="deaths")])
    hub.files["target-data/oracle-output.csv"] = hub.truths(
        value="oracle_value", days=DAYS[:1]
    ).drop(columns=lacking)
    data, warnings = hub.read()
    assert not outcomes(data) and "gave no outcomes" in warnings


def test_target_data_that_is_finer_than_the_tasks_is_said_not_to_be_unique(make):
    hub = make()
    table = hub.truths()
    hub.files["target-data/time-series.csv"] = pd.concat(
        [table.assign(age="old"), table.assign(age="young", observation=1)]
    )
    data, warnings = hub.read()
    assert not outcomes(data) and "must be unique" in warnings


def test_the_date_column_is_the_one_that_the_hub_names(make):
    hub = make(date="week_ending")
    hub.files["hub-config/target-data.json"] = {"date_col": "week_ending"}
    hub.files["target-data/time-series.arrow"] = hub.truths("week_ending")
    hub.suffix = "arrow"
    assert outcomes(hub.read()[0]) == right_outcomes()


def test_an_older_hubs_table_of_values_or_else_what_was_sought(make):
    hub = make()
    assert "'truth_date'" in hub.read()[1]
    hub.files["target-data/latest-cases.csv"] = hub.truths("truth_date", "value").drop(
        columns="target"
    )
    hub.files["target-data/codes.csv"] = pd.DataFrame({"location": PLACES, "value": 7})
    assert outcomes(hub.read()[0]) == right_outcomes()


def test_an_oracle_with_only_a_header_means_no_outcomes_yet(make):
    hub = make()
    hub.files["target-data/oracle-output.csv"] = hub.truths(value="oracle_value")[:0]
    assert not outcomes(hub.read()[0])
    one = sactk.read(
        next(hub.root.glob("model-output/a-x/*")), hub.root / "target-data/oracle-output.csv"
    )
    assert len(one.questions) == 4 and not outcomes(one)


@pytest.mark.parametrize("models", [MODELS, {"a-x": 0, "c-x": 1}])
def test_dates_that_are_a_week_off_their_horizons_are_named_and_left_out(make, models):
    hub = make(models=models)
    is_off = (hub.rows["model"] == "c-x") & (hub.rows["location"] == "south")
    later = dict(itertools.pairwise(DAYS))
    hub.rows.loc[is_off, "target_end_date"] = hub.rows["target_end_date"].map(later)
    data, warnings = hub.read()
    assert "Left out 6 forecasts by 'c-x'" in warnings
    assert set(data.forecasts.query("forecaster == 'c-x'")["location"]) == {"north"}
    assert not hub.submit()[1].duplicated(["horizon", "location", "output_type_id"]).any()


@pytest.mark.parametrize(
    "files",
    [
        {"model-metadata/c-x.yml": "team_model_designation: ensemble"},
        {"model-metadata/c-x.yaml": 'designated_model: false\nensemble_of_hub_models: "TRUE"'},
        {
            "hub-config/admin.json": {
                "hub_models": [{"team_abbr": "c", "model_abbr": "x", "model_type": "ensemble"}]
            }
        },
    ],
)
def test_the_hubs_own_ensemble_is_a_rival(make, files):
    hub = make()
    hub.files = files | {"target-data/time-series.csv": hub.truths()}
    data, _ = hub.read(designated=True)
    assert set(data.forecasts["forecaster"]) == {"a-x", "b-x"}
    assert "c-x" in set(sactk.evaluate(data, ["c-x", "mean"], folds=2, workers=1).scores["method"])


@pytest.mark.parametrize("text", ["designated_model: false", "team_model_designation: other"])
def test_designated_and_exclude_say_who_is_pooled(make, text):
    hub = make()
    hub.files = {"model-metadata/a-x.yml": "designated_model: true", "model-metadata/c-x.yml": text}
    data, warnings = hub.read()
    assert data.forecasts["forecaster"].nunique() == 3 and "not designate ('c-x')" in warnings
    for options in ({"designated": True}, {"exclude": {"model": "c-*"}}):
        data, warnings = hub.read(**options)
        assert set(data.forecasts["forecaster"]) == {"a-x", "b-x"} and "c-x" not in warnings
    assert set(hub.read(exclude={"location": ["north"]})[0].forecasts["location"]) == {"south"}
    assert "Did you mean 'c-x'" in hub.read(exclude={"model": "c-xx"})[1]


def test_exclude_works_on_any_table_and_designated_on_none():
    table = pd.DataFrame({"question": [*"abc"], "probability": 0.5})
    assert sactk.read(table, exclude={"question": "b"}).questions["question"].tolist() == [*"ac"]
    with pytest.raises(sactk.SactkError, match="for a forecast hub"):
        sactk.read(table, designated=True)


def test_samples_that_other_columns_tell_apart_and_a_name_with_two_hyphens(make):
    hub = make(models={"a-x": 0, "b-net-ew": 0})
    rows = hub.rows.assign(output_type="sample", output_type_id=None, run_grouping=1)
    hub.rows = rows.assign(stochastic_run=hub.rows["output_type_id"].rank(method="dense"))
    for data in (hub.read()[0], sactk.read(hub.root / "model-output/*/*.csv")):
        medians = data.forecasts.query(
            "quantile_level == 0.5 and question == @name",
            local_dict={"name": f"cases / north / {DAYS[0]}"},
        )
        assert medians.set_index("forecaster")["value"].to_dict() == {"a-x": 100, "b-net-ew": 100}


@pytest.mark.parametrize("method", ["median", "mean", "auto"])
def test_a_model_that_sent_nothing_this_round_is_absent(make, method):
    hub = make(models=MODELS | {"d-x": 30, "e-x": 40})
    is_last = hub.rows["origin_date"] == ROUNDS[-1]
    hub.rows["value"] += 300 * is_last
    hub.rows = hub.rows[~is_last | hub.rows["model"].isin(["a-x", "b-x"])]
    _, table, warnings = hub.submit(method)
    median = table.query("output_type_id == 0.5 and horizon == 0 and location == 'north'")
    assert 420 <= median["value"].item() <= 424 and "This round has 2 models" in warnings
    assert "model-metadata/us-pool.yml" in warnings


def test_a_file_that_is_sent_early_changes_nothing(make):
    hub = make()
    before, early = hub.read()[0], hub.rows.query("model == 'c-x' and origin_date == @ROUNDS[-1]")
    later = dict(itertools.pairwise(DAYS))
    early = early.assign(origin_date=DAYS[3], target_end_date=early["target_end_date"].map(later))
    hub.rows = pd.concat([hub.rows, early])
    data, warnings = hub.read()
    assert f"{DAYS[3]}-c-x" in warnings and hub.submit()[0].name == f"{ROUNDS[-1]}-us-pool.csv"
    columns = ["question", "forecaster", "date", "ended", "value"]
    assert (
        data.forecasts[columns].astype(str).to_numpy().tolist()
        == before.forecasts[columns].astype(str).to_numpy().tolist()
    )
    assert len(hub.read(only={"round": DAYS[3]})[0].forecasts) == len(early)


def test_every_required_output_type_is_written(make):
    hub = make()
    older = {"output_type_id": {"required": ["NA"], "optional": None}, "value": {"type": "double"}}
    hub.task["output_type"] |= {"mean": older, "pmf": output(["[0,124)", "[124,Inf)"])}
    table = hub.submit()[1].query("horizon == 0 and location == 'north'")
    values = table.groupby("output_type")["value"].agg(list)
    assert values["mean"] == pytest.approx([124], abs=0.1)
    assert values["pmf"] == pytest.approx([0.5, 0.5]) and values["quantile"] == pytest.approx(
        [104, 124, 144]
    )


def test_categories_that_do_not_follow_from_quantiles_are_the_mean_of_the_models(make):
    hub = make()
    hub.task["output_type"]["pmf"] = output(["calm", "busy"])
    with pytest.raises(sactk.SactkError, match="requires a pmf"):
        hub.submit()
    rows = hub.rows.query("output_type_id == 0.5").assign(output_type="pmf")
    calm = rows.assign(output_type_id="calm", value=rows["model"].map(MODELS) / 40)
    hub.rows = pd.concat(
        [hub.rows, calm, calm.assign(output_type_id="busy", value=1 - calm["value"])]
    )
    _, table, warnings = hub.submit()
    assert table.query("output_type == 'pmf'")["value"].tolist() == pytest.approx([0.2, 0.8] * 4)
    assert "plain mean" in warnings


@pytest.mark.parametrize("suffix", ["parquet", "arrow"])
def test_a_named_round_has_its_own_id_and_format(make, suffix):
    hub = make()
    hub.names = {day: f"round_{n}" for n, day in enumerate(ROUNDS, 8)}
    hub.rounds = [
        {
            "round_id_from_variable": False,
            "round_id": name,
            "model_tasks": [hub.task],
            "file_format": [suffix],
        }
        for name in hub.names.values()
    ]
    hub.files["hub-config/admin.json"] = {"file_format": ["csv"]}
    path, table, _ = hub.submit()
    assert path.name == f"round_10-us-pool.{suffix}"
    assert {str(day) for day in table["origin_date"].to_pylist()} == {ROUNDS[-1]}


def test_categories_that_are_dates_are_written_as_text(make):
    hub = make()
    hub.task["output_type"] = {"pmf": output(DAYS[:3])}
    labels = hub.rows["output_type_id"].map(dict(zip(LEVELS, DAYS, strict=False)))
    hub.rows = hub.rows.assign(output_type="pmf", output_type_id=labels, value=1 / 3)
    hub.files["hub-config/admin.json"] = {"file_format": ["parquet"]}
    assert str(hub.submit()[1]["output_type_id"].type).endswith("string")


def test_samples_cover_the_same_tasks_and_their_ids_fit(make):
    hub = make()
    rule = {
        "type": "character",
        "max_length": 2,
        "min_samples_per_task": 60,
        "compound_taskid_set": ["location"],
    }
    hub.task["output_type"] = {"sample": {"output_type_id_params": rule, "is_required": True}}
    hub.rows = hub.rows.query("location == 'north' or horizon == 0").assign(output_type="sample")
    path, _, warnings = hub.submit()
    samples = pd.read_csv(path, dtype=str).groupby("output_type_id")
    assert len(samples) == 120 and max(map(len, samples.groups)) == 2
    assert samples["horizon"].agg(tuple).nunique() == 1 and "every sample" in warnings
    np.testing.assert_array_equal(samples["location"].nunique(), 1)
    rule["max_length"] = 1
    with pytest.raises(sactk.SactkError, match="max_length"):
        hub.submit()
