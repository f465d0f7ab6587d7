"""The folder that `sactk fit` writes."""

from pathlib import Path

from sactk.cli.prediction_table import current_table
from sactk.data.tournament import Tournament
from sactk.io.writing import write_csv
from sactk.report import histories
from sactk.report.fit_page import Standings, write_fit_page
from sactk.results.fit import Fit, record_of
from sactk.results.record import ModelRecord
from sactk.scoring.performance import long_table

INDEX = "about-these-files.txt"
CONTENTS = {
    "report.html": "The page to read and to send out.",
    "current.csv": "Each question's forecast as of the latest one in the data. Publish this.",
    "belief.csv": "Hindsight: each step's probability also uses later forecasts. Do not score it.",
    "quantiles.csv": "Each step's quantiles as they were at the time, from no later forecast.",
    "leaderboard.csv": "Who forecasts well. Its coverage is a share of the time.",
    "members.csv": "Who is in the latest round's ensemble, who is missing, and who moved it.",
    "relative-wis.csv": "Each model's relative WIS, overall and by horizon or place.",
    "experts.csv": "Each expert's statistical accuracy, information and weight.",
    "bias.csv": "Each group's bias. Below 1 its average view is too timid.",
    "performance.csv": "Each group's Brier score, overconfidence and calibration slope.",
    "forecasters.csv": "Each forecaster's bias.",
    "difficulty.csv": "How hard each question is. Rank by the column hardness.",
    "model.sactk": "The fitted model, for sactk predict.",
}


def files_in(folder: Path) -> list[Path]:
    """Those that an earlier fit wrote there, by its index."""
    index = folder / INDEX
    lines = index.read_text("utf-8", "replace").splitlines() if index.is_file() else []
    return [folder / name for line in lines if (name := line.partition(" ")[0]) in CONTENTS]


def write_folder(
    fit: Fit, data: Tournament, folder: Path, rank_by: str = "skill", spot: bool | None = None
) -> str:
    """Write a fit's files, and return the index of what each holds."""
    record, steps = record_of(fit), histories.of_own_data(fit, data)
    standings = Standings.of(fit, data, rank_by, spot)
    board, week = standings.board, standings.week
    tables = {
        "current": current_table(fit, data, steps),
        "quantiles": fit.quantiles(data) if record.findings.numeric else None,
        "leaderboard": board.table if board else None,
        "members": week and week.members,
        "relative-wis": week and week.scores,
        "experts": standings.experts,
    }
    if isinstance(record, ModelRecord):
        judged = record.findings.performance
        tables |= {
            "belief": fit.belief() if record.findings.questions.belief_steps.any() else None,
            "bias": fit.bias(),
            "performance": long_table(judged.measures, judged.labels) if judged else None,
            "forecasters": fit.forecasters() if record.findings.forecasters.names else None,
            "difficulty": fit.difficulty(),
        }
    for name, table in tables.items():
        if table is not None:
            write_csv(table, folder / f"{name}.csv")
    fit.save(folder / "model.sactk")
    write_fit_page(fit, folder / "report.html", data, standings, steps)
    index = [f"{name:16} {text}" for name, text in CONTENTS.items() if (folder / name).exists()]
    (folder / INDEX).write_text("\n".join([*index, ""]), encoding="utf-8")
    return "\n".join(index)
