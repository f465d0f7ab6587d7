"""What `sactk check` shows: how a tournament was read, and the paper's Tables 1 and 2 for it."""

import numpy as np
import pandas as pd

from sactk.data.features import MAX_NUMERIC_LEVELS
from sactk.data.tournament import Tournament, panel_of
from sactk.errors import counted
from sactk.io.layout.names import USUAL
from sactk.io.parsing.labels import level_order
from sactk.io.parsing.table import as_text
from sactk.text import shortened

_LEVELS_SHOWN, _ROWS_SHOWN, _COLUMNS_SHOWN, _WIDTH = 12, 5, 8, 32
_WITHOUT = {
    "forecaster": "none, so every forecast counts as a different person's",
    "date": "none, so there is a single round",
    "closed": "none, so each question ends at its last forecast",
    "outcome": "none, so every question is open",
}


def describe(data: Tournament) -> str:
    panel = panel_of(data)
    first, last = data.forecasts["date"].agg(["min", "max"])
    lines = [f"Read {panel.headline()}."]
    if "date" in panel_of(data).origin.roles:
        lines.append(f"Forecasts run from {first} to {last}.")
    if (resolved := panel.binary & (panel.winner >= 0)).any():
        yes = int((panel.winner[resolved] == 0).sum())
        lines.append(f"Of {counted(int(resolved.sum()), 'resolved yes/no question')}, {yes:,} yes.")
    for kind in panel.kinds[~panel.binary].present:
        lines.append(f"{counted(int(panel.kinds.are(kind).sum()), 'question')} with {kind.noun}.")
    lines += ["", "Columns", *_roles(data)]
    lines += ["", "First forecasts, as read", _first_rows(data.forecasts)]
    lines += ["", "First questions, as read", _first_rows(data.questions)]
    lines += ["", "Changed or left out", *(f"- {note}" for note in data.notes or ["Nothing."])]
    lines += ["", activity(data).to_string(float_format="{:,.1f}".format)]
    if data.features:
        lines += ["", "Features", *(f"- {_feature(data, name)}" for name in data.features)]
    return "\n".join(lines)


def _roles(data: Tournament) -> list[str]:
    roles = panel_of(data).origin.roles
    return [
        f"- {role}: {roles.get(role) or _WITHOUT[role]}"
        for role in USUAL
        if role in roles or role in _WITHOUT
    ]


def _first_rows(table: pd.DataFrame) -> str:
    """A table's first rows as text, in source order, with the columns that have a role first."""
    rows = table.iloc[np.argsort(table.index.to_numpy(), kind="stable")[:_ROWS_SHOWN]]
    rows = rows.dropna(axis=1, how="all")
    shown = sorted(rows, key=lambda name: name not in USUAL)[:_COLUMNS_SHOWN]
    cells = (
        rows[shown]
        .astype(object)
        .map(lambda cell: shortened(as_text(cell).removesuffix(" 00:00:00"), _WIDTH))
    )
    return cells.rename_axis(columns="row").to_string()


def activity(data: Tournament) -> pd.DataFrame:
    panel = panel_of(data)
    counts = {
        f"{panel.calendar.unit}s a question is active": pd.Series(panel.lengths),
        "forecasts per question": pd.Series(np.bincount(panel.question)),
    }
    pairs = pd.DataFrame({"question": panel.question, "forecaster": panel.forecaster})
    pairs = pairs[panel.forecaster >= 0].value_counts()
    if len(pairs):
        counts["forecasters per question"] = pairs.groupby("question").size()
        counts["forecasts per forecaster and question"] = pairs
        counts["questions per forecaster"] = pairs.groupby("forecaster").size()
    table = pd.DataFrame({name: values.describe() for name, values in counts.items()}).T
    table = table.rename(columns={"25%": "Q1", "50%": "median", "75%": "Q3"})
    return table[["min", "Q1", "median", "mean", "Q3", "max"]]


def _feature(data: Tournament, name: str) -> str:
    of = "forecasts" if name in data.forecasts else "questions"
    values = getattr(data, of)[name]
    known = values.dropna()
    missing = f"; {len(values) - len(known):,} missing" if len(known) < len(values) else ""
    if known.dtype.kind in "fi" and (known.nunique() > MAX_NUMERIC_LEVELS or (known % 1).any()):
        return f"{name} (of {of}): numbers from {known.min():g} to {known.max():g}{missing}"
    counts = known.value_counts(normalize=True)
    shares = {as_text(level): share for level, share in counts.head(_LEVELS_SHOWN).items() if share}
    shown = ", ".join(f"{level[:40]}: {shares[level]:.1%}" for level in level_order(shares, values))
    more = f" and {known.nunique() - len(shares):,} more" if known.nunique() > len(shares) else ""
    return f"{name} (of {of}): {shown or 'no values'}{more}{missing}"
