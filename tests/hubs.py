"""A made-up forecast hub with every output type, and the hubverse's rules for a submission."""

import itertools
import json

import numpy as np
import pandas as pd
from scipy import stats

DAYS = pd.date_range("2025-11-01", periods=9, freq="7D").strftime("%Y-%m-%d").tolist()
ROUNDS, PLACES, LEVELS = DAYS[:6], ["01", "06", "US"], [0.025, 0.25, 0.5, 0.75, 0.975]
TRENDS, POINTS = ["down", "flat", "up"], [1, 2, 3, 4, 5, 6]
MODELS = {"a-one": 0, "b-two": 0.3, "c-three": -0.3, "hub-ensemble": 0.1}  # and their errors
COLUMNS = [
    "reference_date", "target", "horizon", "location", "target_end_date", "output_type",
    "output_type_id", "value",
]  # fmt: skip


def cases(place, day):
    return 100 * (1 + PLACES.index(place)) + 7 * DAYS.index(day)


def rate(place, day):
    return 2.2 + PLACES.index(place) + DAYS.index(day) / 10


def trend(place, day, horizon):
    return TRENDS[(PLACES.index(place) + DAYS.index(day) + horizon) % 3]


def model_task(target, kind, **outputs):
    ids = {
        "reference_date": ROUNDS,
        "target": [target],
        "location": PLACES,
        "target_end_date": DAYS,
    }
    return {
        "task_ids": {name: {"required": None, "optional": own} for name, own in ids.items()}
        | {"horizon": {"required": [0, 1], "optional": [-1]}},
        "output_type": outputs,
        "target_metadata": [{"target_keys": {"target": target}, "target_type": kind}],
    }


def output(ids, is_required=True, **value):
    value = {"type": "double", "minimum": 0} | value
    return {"output_type_id": {"required": ids}, "is_required": is_required, "value": value}


SAMPLES = {
    "output_type_id_params": {
        "type": "integer", "min_samples_per_task": 20, "max_samples_per_task": 30,
        "compound_taskid_set": ["reference_date", "location"],
    },
    "is_required": True,
    "value": {"type": "integer", "minimum": 0},
}  # fmt: skip
TASKS = {
    "rounds": [{
        "round_id_from_variable": True,
        "round_id": "reference_date",
        "model_tasks": [
            model_task(
                "cases", "discrete", quantile=output(LEVELS), sample=SAMPLES, mean=output(None),
                median=output(None, False),
            ),
            model_task("trend", "ordinal", pmf=output(TRENDS, maximum=1)),
            model_task("rate", "continuous", cdf=output(POINTS, maximum=1)),
        ],
    }],
    "derived_task_ids": ["target_end_date"],
}  # fmt: skip


def submission(model, day):
    """c-three gives samples of the cases, and the others give quantiles beside their mean."""
    rows, rng = [], np.random.default_rng([[*MODELS].index(model), DAYS.index(day)])
    for place, horizon in itertools.product(PLACES, (0, 1)):
        end, error = DAYS[DAYS.index(day) + horizon], MODELS[model] + rng.normal(0, 0.5)
        count = stats.norm(cases(place, end) + 10 * error, 10)
        answers = [("cases", "quantile", p, count.ppf(p)) for p in LEVELS]
        if model == "c-three":
            answers = [("cases", "sample", n, count.ppf((n + 0.5) / 20)) for n in range(20)]
        answers.append(("cases", "mean", None, count.mean()))
        chances = rng.dirichlet([2 + 4 * (each == trend(place, end, horizon)) for each in TRENDS])
        answers += [("trend", "pmf", *pair) for pair in zip(TRENDS, chances, strict=True)]
        answers += [
            ("rate", "cdf", x, stats.norm.cdf(x - rate(place, end) - error)) for x in POINTS
        ]
        rows += [(day, target, horizon, place, end, *rest) for target, *rest in answers]
    return pd.DataFrame(rows, columns=COLUMNS, dtype=object)


def oracle():
    rows = []
    for place, day in itertools.product(PLACES, ROUNDS):
        rows.append(("cases", None, place, day, "quantile", None, cases(place, day)))
        rows += [("rate", None, place, day, "cdf", x, x >= rate(place, day)) for x in POINTS]
        for horizon, label in itertools.product((0, 1), TRENDS):
            rows.append(
                ("trend", horizon, place, day, "pmf", label, label == trend(place, day, horizon))
            )
    table = pd.DataFrame(rows, columns=[*COLUMNS[1:-1], "oracle_value"], dtype=object)
    table.loc[table["target"] != "trend", "horizon"] = 0
    return table.astype({"oracle_value": float})


def time_series():
    rows = [
        (as_of, target, place, day, of(place, day) * share)
        for (target, of), place, day, (as_of, share) in itertools.product(
            {"cases": cases, "rate": rate}.items(), PLACES, ROUNDS, [(DAYS[-1], 1), (DAYS[-2], 0.5)]
        )
    ]
    return pd.DataFrame(rows, columns=["as_of", "target", "location", "date", "observation"])


def write_hub(root):
    """b-two writes its columns backward and loses the leading zeros, and c-three writes Parquet."""
    for folder in ("hub-config", "model-metadata", "target-data"):
        (root / folder).mkdir(parents=True)
    (root / "hub-config/tasks.json").write_text(json.dumps(TASKS))
    oracle().to_csv(root / "target-data/oracle-output.csv", index=False, na_rep="NA")
    time_series().to_parquet(root / "target-data/time-series.parquet")
    for model in MODELS:
        flag = str(model == "hub-ensemble").lower()
        (root / f"model-metadata/{model}.yml").write_text(f"ensemble_of_hub_models: {flag}\n")
        (folder := root / "model-output" / model).mkdir(parents=True)
        for day in ROUNDS:
            table, path = submission(model, day), folder / f"{day}-{model}.csv"
            if model == "b-two":
                table = table.assign(location=table["location"].str.lstrip("0"))[COLUMNS[::-1]]
            if model == "c-three":
                types = {"horizon": "int32", "output_type_id": "string", "value": float}
                dates = {c: pd.to_datetime(table[c]).dt.date for c in COLUMNS if "date" in c}
                table.astype(types).assign(**dates).to_parquet(path.with_suffix(".parquet"))
            else:
                table.to_csv(path, index=False, na_rep="NA")
    return root


def check_submission(path, tasks):
    """As hubValidations does. Returns the table."""
    table = pd.read_csv(path, dtype=str, keep_default_na=False).astype({"value": float})
    entry = tasks["rounds"][0]
    names = list(entry["model_tasks"][0]["task_ids"])
    assert list(table) == [*names, "output_type", "output_type_id", "value"]
    assert set(table[entry["round_id"]]) == {path.name[:10]}
    assert path.stem[11:] == path.parent.name and not table.iloc[:, :-1].duplicated().any()

    def allowed(values):
        return [str(v) for part in ("required", "optional") for v in values.get(part) or []] or [
            "NA"
        ]

    claimed = 0
    for task in entry["model_tasks"]:
        own = table[np.all([table[n].isin(allowed(task["task_ids"][n])) for n in names], axis=0)]
        claimed += len(own)
        for name, ids in task["task_ids"].items():
            others = [n for n in names if n not in (name, "target_end_date")]
            for _, group in own.groupby(others) if ids["required"] else ():
                assert set(map(str, ids["required"])) <= set(group[name])
        for _, group in own.groupby(names):
            required = {name for name, rule in task["output_type"].items() if rule["is_required"]}
            assert required <= set(group["output_type"])
        for (*_, kind), group in own.groupby([*names, "output_type"]):
            rule, values = task["output_type"][kind], group["value"]
            assert values.between(
                rule["value"]["minimum"], rule["value"].get("maximum", 1e99)
            ).all()
            assert rule["value"]["type"] != "integer" or (values % 1 == 0).all()
            if sizes := rule.get("output_type_id_params"):
                assert sizes["min_samples_per_task"] <= len(group) <= sizes["max_samples_per_task"]
                shared = own[own["output_type"] == kind].groupby("output_type_id")
                assert (shared[sizes["compound_taskid_set"]].nunique() == 1).all(axis=None)
            else:
                assert list(group["output_type_id"]) == allowed(rule["output_type_id"])
            assert kind not in ("quantile", "cdf") or values.is_monotonic_increasing
            assert kind != "pmf" or abs(values.sum() - 1) < 1e-9
    assert claimed == len(table)
    return table
