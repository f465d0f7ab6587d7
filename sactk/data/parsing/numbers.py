"""Numbers as people type them, and probabilities on either scale."""

import numpy as np
import pandas as pd

from sactk.arrays import Floats
from sactk.data.parsing.table import Table
from sactk.errors import counted

PROBABILITY_SCALES = ("fraction", "percent")
_NUMBER = r"[-+]?([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][-+]?[0-9]+)?"
# A column of percentages may hold this share of values under 1 before it counts as mixed.
_SMALL_PERCENT_SHARE = 0.2


def to_numbers(texts: pd.Series) -> Floats:
    """Numbers with a decimal point or comma; NaN for anything else."""
    plain = texts.str.replace(",", ".", regex=False).str.replace("−", "-", regex=False)
    numbers = np.full(len(texts), np.nan)
    valid = plain.str.fullmatch(_NUMBER).to_numpy(bool)
    numbers[valid] = plain[valid].astype(float)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def parse_probabilities(table: Table, scale: str | None) -> Floats:
    column = "probability"
    if table.frame[column].dtype == np.float64:
        numbers = table.frame[column].to_numpy()
        marked = np.zeros(len(numbers), dtype=bool)
    else:
        cells = table.cells(column)
        marked = cells.spread(cells.texts.str.endswith("%").to_numpy(bool))
        numbers = cells.spread(to_numbers(cells.texts.str.removesuffix("%").str.strip()))
    table.refuse(
        column,
        np.isnan(numbers),
        "{value} is not a probability. Write it as 0.55, 0,55 or 55%, or remove the row.",
    )
    table.refuse(
        column, (numbers < 0) | (numbers > 100), "{value} is not between 0 and 1 (or 0% and 100%)."
    )

    above_one = ~marked & (numbers > 1)
    below_one = ~marked & (numbers > 0) & (numbers < 1)
    settle = "Correct it, or set the option probability_scale to"
    if scale is None:
        # Zeros and ones fit either scale, so alone they outweigh only a stray value or two.
        enough = above_one.sum() + marked.sum() >= min(3, len(numbers) / 2)
        few_fractions = below_one.sum() <= _SMALL_PERCENT_SHARE * (~marked).sum()
        if enough and few_fractions and above_one.sum() > below_one.sum() and numbers.max() >= 2:
            scale = "percent"
            small = f", {counted(int(below_one.sum()), 'value')} below 1 included"
            table.notes.announce(
                f"{table.where(column)} was read as percentages (0 to 100)"
                f"{small if below_one.any() else ''}."
            )
        elif marked.any() and not below_one.any():
            table.refuse(
                column,
                ~marked & (numbers == 1),
                f"{{value}} among percentages could be 1% or 100%. {settle} fraction or percent.",
            )
    if scale != "percent":
        table.refuse(
            column,
            above_one,
            f"{{value}} is above 1 in a column of fractions. {settle} percent if the whole "
            "column runs from 0 to 100.",
        )
    # Rounding makes 57% the very same float as 0.57.
    return np.where(marked | (scale == "percent"), (numbers / 100).round(14), numbers)
