"""The Survey of Professional Forecasters' histograms of US growth and inflation, 1992 to 2022."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sactk.datasets.converters import Tables

_FIRST_YEAR, _LAST_YEAR = 1992, 2022
_INDUSTRIES = {1: "financial", 2: "nonfinancial"}
# By series: the stems of its files of forecasts and of outcomes, and its bins' edges from each
# survey on, with the number of years that were then asked about.
_SERIES: dict[str, tuple[str, str, dict[str, tuple[Any, int]]]] = {
    "growth": ("PRGDP", "ROUTPUT", {
        "1992Q1": (range(-2, 7), 2),
        "2009Q2": (range(-3, 7), 4),
        "2020Q2": ((-12, -6, -3, 0, 1.5, 2.5, 4, 7, 10, 16), 4),
    }),
    "inflation": ("PRPGDP", "P", {"1992Q1": (range(9), 2), "2014Q1": (np.arange(9) / 2, 2)}),
}  # fmt: skip


def histograms(folder: Path) -> Tables:
    forecasts = pd.concat(part for series in _SERIES for part in _forecasts(folder, series))
    questions = pd.concat(_questions(folder, series) for series in _SERIES)
    return forecasts, questions


def _forecasts(folder: Path, series: str) -> Iterator[pd.DataFrame]:
    """A row of the sheet has each year's bins in turn, from the highest to the lowest."""
    stem, _, eras = _SERIES[series]
    sheet = _sheet(folder / f"Individual_{stem}.xlsx")
    survey = sheet["YEAR"].astype(str) + "Q" + sheet["QUARTER"].astype(str)
    for (start, (edges, years)), end in zip(eras.items(), [*[*eras][1:], "9999"], strict=True):
        size = len(edges) + 1
        for horizon in range(years):
            columns = [f"{stem}{horizon * size + n}" for n in range(size, 0, -1)]
            total = sheet[columns].sum(axis=1)
            is_kept = (start <= survey) & (survey < end) & (abs(total - 100) <= 5)
            rows = sheet[is_kept & (sheet["YEAR"] + horizon <= _LAST_YEAR)]
            about = pd.DataFrame({
                "question": f"{series}-" + (rows["YEAR"] + horizon).astype(str),
                "forecaster": "f" + rows["ID"].astype(str),
                "date": [f"{y}-{3 * q - 1:02}-15" for y, q in rows[["YEAR", "QUARTER"]].to_numpy()],
                "horizon": horizon,
                "industry": rows["INDUSTRY"].map(_INDUSTRIES).fillna("unknown"),
            })  # fmt: skip
            yield about.loc[about.index.repeat(size)].assign(
                bin_lower=np.tile([np.nan, *edges], len(rows)),
                bin_upper=np.tile([*edges, np.nan], len(rows)),
                probability=rows[columns]
                .fillna(0)
                .div(total[rows.index], axis=0)
                .to_numpy()
                .ravel(),
            )


def _questions(folder: Path, series: str) -> pd.DataFrame:
    """An outcome is the change in the annual mean, as it was published in May of the next year."""
    stem, rows = _SERIES[series][1], []
    vintages = _sheet(folder / f"{stem}QvQd.xlsx").set_index("DATE")
    means = vintages.groupby(vintages.index.str[:4].astype(int)).mean()
    for year in range(_FIRST_YEAR, _LAST_YEAR + 1):
        level = means[f"{stem}{(year + 1) % 100:02}Q2"]
        rows.append({
            "question": f"{series}-{year}",
            "closed": f"{year}-12-31",
            "resolved": f"{year + 1}-05-15",
            "outcome": round(100 * (level[year] / level[year - 1] - 1), 3),
            "series": series,
            "year": year,
            "cluster": year,
        })  # fmt: skip
    return pd.DataFrame(rows)


def _sheet(path: Path) -> pd.DataFrame:
    with warnings.catch_warnings(action="ignore"):  # of a page header that cannot be parsed
        return pd.read_excel(path)
