"""What `sactk check` shows: how a tournament was read, and the paper's Tables 1 and 2 for it."""

import numpy as np
import pandas as pd

from sactk.data.features import MAX_NUMERIC_LEVELS
from sactk.data.parsing.labels import natural_order
from sactk.data.parsing.table import as_text
from sactk.data.tournament import (
    Tournament,
    panel_of,
)
from sactk.errors import counted

_LEVELS_SHOWN = 12


def describe(data: Tournament) -> str:
    panel = panel_of(data)
    first, last = data.forecasts["date"].agg(["min", "max"])
    lines = [f"Read {panel_of(data).headline()}.", f"Forecasts run from {first} to {last}."]
    if (resolved := panel.binary & (panel.winner >= 0)).any():
        yes = int((panel.winner[resolved] == 0).sum())
        lines.append(f"Of {counted(int(resolved.sum()), 'resolved yes/no question')}, {yes:,} yes.")
    if not panel.binary.all():
        lines.append(f"{counted(int((~panel.binary).sum()), 'question')} with named options.")
    lines += ["", "Changed or left out", *(f"- {note}" for note in data.notes or ["Nothing."])]
    lines += ["", activity(data).to_string(float_format="{:,.1f}".format)]
    if data.features:
        lines += ["", "Features", *(f"- {_feature(data, name)}" for name in data.features)]
    return "\n".join(lines)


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
    shares = {as_text(level): share for level, share in counts[:_LEVELS_SHOWN].items() if share}
    shown = ", ".join(f"{level[:40]}: {shares[level]:.1%}" for level in natural_order(shares))
    more = f" and {known.nunique() - len(shares):,} more" if known.nunique() > len(shares) else ""
    return f"{name} (of {of}): {shown or 'no values'}{more}{missing}"
