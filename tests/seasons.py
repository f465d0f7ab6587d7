"""A simulated season of a hub of counts, whose reports are revised."""

import json

import numpy as np
import pandas as pd
from scipy import stats

from tests.hubs import COLUMNS

WEEKS = pd.date_range("2025-10-04", periods=16, freq="7D").strftime("%Y-%m-%d").tolist()
ROUNDS, HORIZONS = WEEKS[4:13], (0, 1, 2)
LEVELS = [0.01, 0.025, *(np.arange(1, 20) / 20).tolist(), 0.975, 0.99]
PLACES = {"06": ("California", 3000), "20": ("Kansas", 200), "56": ("Wyoming", 2)}
# Each one's error on the log scale, and its rounds.
MODELS = {
    "a-good": (0.1, ROUNDS),
    "b-fair": (0.3, ROUNDS),
    "c-fair": (0.3, ROUNDS),
    "d-poor": (0.8, ROUNDS),
    "e-gone": (0.4, ROUNDS[:-1]),
    "f-late": (0.3, ROUNDS[3:]),
    "g-new": (0.3, ROUNDS[-1:]),
    "hub-ensemble": (0.2, ROUNDS[2:]),
}


def count(place, week):
    return round(PLACES[place][1] * np.exp(-(((WEEKS.index(week) - 9) / 4) ** 2)))


def forecasts():
    rng, rows = np.random.default_rng(1), []
    for model, (error, rounds) in MODELS.items():
        for day, place, horizon in pd.MultiIndex.from_product([rounds, [*PLACES], HORIZONS]):
            end = WEEKS[WEEKS.index(day) + horizon]
            centre = np.log1p(count(place, end)) + rng.normal(0, error)
            values = np.expm1(centre + 0.2 * stats.norm.ppf(LEVELS)).clip(0).round()
            task = (model, day, "cases", horizon, place, end, "quantile")
            rows += [(*task, *pair) for pair in zip(LEVELS, values, strict=True)]
    return pd.DataFrame(rows, columns=["model", *COLUMNS])


def reports():
    """A week is first reported on the next Wednesday, at four fifths of its final count."""
    rows = [
        (f"{pd.Timestamp(last) + pd.Timedelta(days=4):%Y-%m-%d}", "cases", place, week, value)
        for n, last in enumerate(WEEKS)
        for week in WEEKS[: n + 1]
        for place in PLACES
        for value in [round(count(place, week) * (0.8 if week == last else 1))]
    ]
    return pd.DataFrame(rows, columns=["as_of", "target", "location", "date", "observation"])


def write_season(root, sent=None, observed=None):
    sent = forecasts() if sent is None else sent
    ids = {
        "reference_date": ROUNDS, "target": ["cases"], "horizon": [-1, *HORIZONS],
        "location": [*PLACES], "target_end_date": WEEKS,
    }  # fmt: skip
    quantile = {
        "output_type_id": {"required": LEVELS},
        "is_required": True,
        "value": {"type": "integer", "minimum": 0},
    }
    task = {
        "task_ids": {name: {"required": None, "optional": own} for name, own in ids.items()},
        "output_type": {"quantile": quantile},
        "target_metadata": [{"target_keys": {"target": "cases"}, "target_type": "discrete"}],
    }
    entry = {"round_id_from_variable": True, "round_id": "reference_date", "model_tasks": [task]}
    for folder in ("hub-config", "model-metadata", "target-data", "auxiliary-data"):
        (root / folder).mkdir(parents=True)
    (root / "hub-config/tasks.json").write_text(json.dumps({"rounds": [entry]}))
    (root / "model-metadata/hub-ensemble.yml").write_text("ensemble_of_hub_models: true\n")
    names = "".join(f"{code},{name}\n" for code, (name, _) in PLACES.items())
    (root / "auxiliary-data/locations.csv").write_text("location,location_name\n" + names)
    observed = reports() if observed is None else observed
    observed.to_csv(root / "target-data/time-series.csv", index=False)
    for (model, day), rows in sent.groupby(["model", "reference_date"]):
        (folder := root / "model-output" / model).mkdir(parents=True, exist_ok=True)
        rows[COLUMNS].to_csv(folder / f"{day}-{model}.csv", index=False)
    return root
