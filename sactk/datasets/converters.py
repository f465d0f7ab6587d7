"""From the publishers' files of yes/no forecasts to a table of forecasts and one of questions."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

Tables = tuple[pd.DataFrame, pd.DataFrame]

_DEGREES = {
    "High school": "school", "2 year degree": "school", "Bachelor's": "bachelor",
    "Master's": "master", "Ph D.": "doctorate",
}  # fmt: skip
# By project: the survey's question on the chance, its top value, and the same for expertise.
_SURVEYS = {"EERP": ("1a", 1, "3", 7), "ML2": ("2", 100, "3", 5), "RPP": ("a", 100, "b", 5)}


def acx_education(folder: Path) -> Tables:
    """Every second entrant of 20 or over who gave one of these degrees, with ages in fives."""
    sheet = pd.read_excel(folder / "2023blindmode_predictions.xlsx")
    numbers = sheet.columns.str.extract(r"^@(\d+)\.", expand=False)
    people = pd.DataFrame({
        "forecaster": [f"f{row + 1}" for row in range(len(sheet))],
        "experience": sheet["ForecastingExperience"],
        "education": sheet["Degree"].map(_DEGREES),
        "years": sheet["Age"] // 5 * 5,
    }).query("education.notna() and years >= 20")[::2]  # fmt: skip
    answers = sheet.loc[people.index, numbers.notna()].set_axis(numbers.dropna(), axis=1) / 100
    rows = answers.melt(var_name="question", value_name="probability", ignore_index=False).dropna()
    markets = pd.read_csv(folder / "current_manifold_prob.csv")
    outcome = markets["resolution"].map({"YES": 1, "NO": 0})
    return (
        rows.assign(date="2023-01-10").join(people.astype({"years": int})),
        pd.DataFrame({"question": markets["question_number"], "outcome": outcome}),
    )


def flares(folder: Path) -> Tables:
    """A cell of −0.01 is no forecast."""
    sheet = pd.read_csv(folder / "SF.FC.C1.csv").rename(columns={"VALID_DATE": "date"})
    sheet.insert(0, "question", "C1-" + sheet["date"])
    questions = sheet[["question"]].assign(outcome=sheet.pop("rlz.C1"), flare="C1")
    rows = sheet.melt(["question", "date"], var_name="forecaster", value_name="probability")
    return rows[rows["probability"] >= 0].sort_values("date", kind="stable"), questions


def knowledge(folder: Path) -> Tables:
    """Every second statement at each of five levels of difficulty."""
    forecasts, questions = [], []
    for level in range(1, 6):
        own, others, people, truth = (
            _r_object(folder / f"{part}_GK_{level}.RData") for part in ("E", "P", "ID", "THETA")
        )
        for n in range(1, len(truth), 2):
            name = f"{level}-{n + 1}"
            columns = {"forecaster": people[n].astype(int), "date": 1, "probability": own[n]}
            forecasts.append(pd.DataFrame({"question": name, **columns, "meta": others[n]}))
            questions.append({"question": name, "outcome": int(truth[n]), "difficulty": level})
    return pd.concat(forecasts), pd.DataFrame(questions)


def replication(folder: Path) -> Tables:
    """The studies that have an outcome. Expertise is put on one scale, from 1 to 5."""
    projects = _r_object(folder / "pm_data.RData")
    rows = pd.concat([_survey(name, tables) for name, tables in projects.items()])
    rows = rows.dropna(subset=["probability", "replicated"])
    project = rows["project"].str.replace(" Stage ", "").str.split().str[0]
    # A user_id means another person in each project.
    person = pd.factorize(project + "-" + rows["user_id"].astype(str))[0]
    rows = rows.assign(
        question=project + "-" + rows["study_id"].astype(int).astype(str),
        forecaster=[f"f{number + 1}" for number in person],
        date=1,
        outcome=rows["replicated"].astype(int),
        project=project,
    )
    questions = rows[["question", "outcome", "project"]].drop_duplicates()
    return rows[["question", "forecaster", "date", "probability", "expertise"]], questions


def _survey(name: str, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    survey = tables["survey"].astype({"project": str, "question_number": str})
    # SSRP numbers two of its questions 2. Its first two are the chances of the ways to replicate.
    is_rating = survey["question_wording"].str.startswith("Pleaserateyourstatu")
    survey["question_number"] = survey["question_number"].mask(is_rating, "rating")
    wide = survey.pivot_table("response", ["project", "study_id", "user_id"], "question_number")
    if name == "SSRP":
        wide["either"] = 100 - wide["3"]
    chance, certain, rating, best = _SURVEYS.get(name, ("either", 100, "rating", 7))
    expertise = 1 + 4 * (wide[rating] - 1) / (best - 1)
    rows = pd.DataFrame(
        {"probability": wide[chance] / certain, "expertise": np.round(expertise, 2)}
    )
    return rows.reset_index().merge(tables["outcomes"].astype({"project": str, "study_id": float}))


def _r_object(path: Path) -> Any:
    import rdata  # which is slow to import, and needed only once for each set

    with warnings.catch_warnings(action="ignore"):  # of R classes that it reads as plain tables
        return rdata.read_rda(path)[path.stem]
