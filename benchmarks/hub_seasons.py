"""Two seasons of FluSight, replayed week by week on the counts as they then stood.

Each season starts with no earlier one to learn from. Scores are against FluSight-ensemble's, on the
tasks that both answered, at the hub's 23 levels. With --week it times one week of a whole hub.
"""

import argparse
import resource
import shutil
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import data_folder, show

import sactk

SEASONS = {"2024/25": "2024-08-01..2025-07-31", "2025/26": "2025-08-01..2026-07-31"}
RIVAL, LEVELS = "FluSight-ensemble", np.array([0.01, 0.025, *np.arange(1, 20) / 20, 0.975, 0.99])


class BestFive:
    """The mean of the five models with the best relative WIS on the log scale so far."""

    name = "best five"

    def train(self, data: sactk.Tournament) -> "BestFive":
        self.order = []
        if data.questions["outcome"].notna().any():
            board = sactk.leaderboard(data, rank_by="wis").sort_values("relative_log_wis")
            self.order = board["forecaster"].tolist()
        return self

    def quantiles(self, new: sactk.Tournament) -> pd.DataFrame:
        rows = new.forecasts[new.forecasts["date"] == new.forecasts["date"].max()]
        place = rows["forecaster"].astype(str).map({n: k for k, n in enumerate(self.order)})
        rank = place.fillna(len(self.order)).groupby(rows["question"], observed=True).rank("dense")
        keys = ["question", "date", "quantile_level"]
        return rows[rank <= 5].groupby(keys, observed=True)["value"].mean().reset_index()


def against_rival(result: sactk.Evaluation, method: str) -> list[str]:
    """The ratios of WIS on both scales, then the coverage, and large forecasts that reach 0."""
    table = result.quantiles.pivot(
        index=["question", "date", "outcome"], columns=["method", "quantile_level"], values="value"
    )[list({method: 0, RIVAL: 0})].dropna()
    outcome, levels = table.index.get_level_values("outcome").to_numpy(), table[method].columns
    cells = []
    for scale in (np.asarray, np.log1p):
        ours, theirs = (
            sactk.metrics.wis(scale(table[each].to_numpy()), levels, scale(outcome)).mean()
            for each in (method, RIVAL)
        )
        cells.append(f"{ours / theirs:.3f}")
    if 0.025 not in levels:
        return [*cells, "", "", ""]
    own = table[method]
    held = (
        (own[low] <= outcome) & (outcome <= own[high])
        for low, high in ((0.25, 0.75), (0.025, 0.975))
    )
    return [
        *cells,
        *(f"{each.mean():.0%}" for each in held),
        str((own[0.025][own[0.5] > 100] == 0).sum()),
    ]


def whole_hub(hub: Path, folder: Path) -> Path:
    """The last season, with its 12 places copied under the codes of all 53."""
    shutil.copytree(hub, folder, ignore=shutil.ignore_patterns("2024-*", "2025-0[1-7]-*"))
    codes = pd.read_csv(hub / "auxiliary-data/locations.csv", dtype=str)["location"]
    series = folder / "target-data/time-series.csv"
    known = pd.read_csv(series, dtype=str)["location"].unique()
    copies = pd.DataFrame({"location": np.resize(known, len(codes)), "_copy": codes})
    for path in [series, *folder.glob("model-output/*/*.csv")]:
        table = pd.read_csv(path, dtype=str, keep_default_na=False).merge(copies)
        table.assign(location=table.pop("_copy")).to_csv(path, index=False)
    return folder


def time_a_week(hub: Path, out: Path) -> None:
    for command in (
        ["fit", hub, "--step", "week", "--as-of", "2026-05-02", "--method", "auto", "--out", out],
        ["predict", out / "model.sactk", hub, "--hub-model", "our-pool", "--out", out],
    ):
        start = time.perf_counter()
        subprocess.run([sys.executable, "-m", "sactk", *command], check=True, capture_output=True)
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
        print(f"{command[0]}: {time.perf_counter() - start:.0f} s, at most {peak:,.0f} MB so far")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--designated", action="store_true", help="pool only those models")
    parser.add_argument("--week", action="store_true")
    options, rows = parser.parse_args(), []
    warnings.simplefilter("ignore", sactk.SactkWarning)
    with tempfile.TemporaryDirectory() as scratch:
        with tarfile.open(data_folder("hub-seasons.tar.xz")) as archive:
            archive.extractall(scratch)
        if options.week:
            hub = whole_hub(Path(scratch, "hub-seasons"), Path(scratch, "whole"))
            time_a_week(hub, Path(scratch, "out"))
            sys.exit()
        for season, rounds in SEASONS.items():
            hub, start = Path(scratch, "hub-seasons"), time.perf_counter()
            data = sactk.read(
                hub, step="week", only={"round": rounds}, designated=options.designated
            )
            result = sactk.evaluate(
                data, ["auto", "median", RIVAL], replay=True, seed=1, progress=False
            )
            print(f"{season}: {time.perf_counter() - start:.0f} s", flush=True)
            rows += [[season, f"`{m}`", *against_rival(result, m)] for m in ("auto", "median")]
            rows.append([season, RIVAL, "", "", *against_rival(result, RIVAL)[2:]])
            result = sactk.evaluate(
                data, [BestFive(), RIVAL], replay=True, workers=1, progress=False
            )
            rows.append(
                [season, "The mean of the best five", *against_rival(result, BestFive.name)]
            )
    columns = [
        "Season",
        "Method",
        "WIS",
        "On the log scale",
        "50% held",
        "95% held",
        "Large, yet reach 0",
    ]
    show(f"Against {RIVAL}", pd.DataFrame(rows, columns=columns))
