"""Warnings that the quantities of one question are in different units."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from sactk.errors import counted, listed
from sactk.io.assembly.forms import FORM, Form
from sactk.io.parsing.quantities import readings, units_of
from sactk.io.parsing.table import Table, at_rows

_MOST_SHOWN = 3
_ROLES = ("value", "bin_lower", "bin_upper", "range_min", "range_max")


def point_out_mixed_units(tables: Sequence[Table], frames: Sequence[pd.DataFrame]) -> None:
    """Warn of numeric questions whose values carry different unit signs.

    Every sign is passed over in reading, so 3% is read as 3, and $300 as €300 is.

    A number without a sign is taken to be in its question's unit, unless it stands beside
    percentages and is nearer to them as a fraction.
    """
    if FORM not in tables[0].frame:
        return
    columns = [*_quantity_columns(tables)]
    texts = (
        table.cells(name).texts for table, name in columns if table.frame[name].dtype.kind == "O"
    )
    if not any((units_of(column_texts) != "").any() for column_texts in texts):
        return
    questions = {id(table): frame["question"] for table, frame in zip(tables, frames, strict=True)}
    cells = pd.concat(
        [_cells(table, name, questions[id(table)]) for table, name in columns], ignore_index=True
    )
    numeric = frames[0]["question"][tables[0].frame[FORM].to_numpy() != Form.PROBABILITY]
    cells = cells[cells["question"].isin(numeric.unique()) & cells["size"].notna()]
    percent = (
        cells["size"].where(cells["unit"] == "%").groupby(cells["question"]).transform("median")
    )
    is_fraction = (cells["unit"] == "") & (cells["size"] > 0) & (cells["size"] < percent / 10)
    cells = cells.assign(unit=cells["unit"].mask(is_fraction, "fraction")).query("unit != ''")
    mixed = cells[cells.groupby("question")["unit"].transform("nunique") > 1]

    names = mixed["question"].unique()
    for name in names[:_MOST_SHOWN]:
        places = [
            f"{rows['text'].iloc[0]!r} in {at_rows(rows['source'].iloc[0], pd.Index(rows['row']))}"
            for _, rows in mixed[mixed["question"] == name].groupby(["unit", "where"], sort=False)
        ]
        tables[0].notes.announce(
            f"The units of question {name!r} differ: {'; '.join(places)}. Each was read as a "
            "plain number, without its sign. Convert them to one unit."
        )
    if len(rest := names[_MOST_SHOWN:]):
        tables[0].notes.announce(
            f"The units also differ in {counted(len(rest), 'more question')} ({listed(rest)})."
        )


def _quantity_columns(tables: Sequence[Table]) -> Iterator[tuple[Table, str]]:
    for table in tables:
        names = [*map(table.borrowed.get, _ROLES), "outcome" * ("outcome" in table.headers)]
        yield from ((table, name) for name in names if name and name in table.frame)


def _cells(table: Table, column: str, question: pd.Series) -> pd.DataFrame:
    cells = table.cells(column)
    return pd.DataFrame({
        "question": question.to_numpy(object),
        "text": cells.spread(cells.texts),
        "unit": cells.spread(units_of(cells.texts)),
        "size": abs(cells.spread(np.fmin(*readings(cells.texts)))),
        "source": pd.Series([table.source] * len(question), dtype=object),
        "where": table.where(column),
        "row": table.frame.index,
    })  # fmt: skip
