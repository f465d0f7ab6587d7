"""An evaluation's scores by any features."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from sactk.arrays import Ints, distinct
from sactk.data.features import MISSING_LEVEL
from sactk.data.panel import CLOCK_COLUMNS
from sactk.errors import SactkError, require_choice
from sactk.evaluation.answers import Answers
from sactk.io.parsing.labels import level_order
from sactk.io.parsing.table import as_text


def breakdown(part: Answers, by: Sequence[str], baseline: str | None, level: float) -> pd.DataFrame:
    """A row for each combination of the features' values and each method, scored by day."""
    features = [_at_scored_steps(part, name) for name in by]
    first, group = distinct(0 * part.step, *(codes for codes, _ in features))
    members = np.split(group.argsort(kind="stable"), np.bincount(group).cumsum()[:-1])
    rows = []
    answered = {method: part.answered(method) for method in part.losses}
    for example, steps in zip(first, members, strict=True):
        values = {name: each.iloc[example] for name, (_, each) in zip(by, features, strict=True)}
        for method, scores in part.losses.items():
            if not len(kept := steps[answered[method][steps]]):
                continue
            means = {name: part.mean(losses, kept=kept) for name, losses in scores.items()}
            row = {"method": method, **values, **{name: each.value for name, each in means.items()}}
            row[f"{part.main}_se"] = means[part.main].error
            if baseline in part.losses:
                with np.errstate(invalid="ignore", divide="ignore"):
                    shared = kept[answered[baseline][kept]]
                    ours, theirs = scores[part.main], part.losses[baseline][part.main]
                    gap = part.mean(ours - theirs, kept=shared)
                    own, other = (part.mean(each, kept=shared).value for each in (ours, theirs))
                    ratio = np.divide(own, other)
                lower, upper = gap.between(level)
                row |= {"relative": ratio, "difference": gap.value, "lower": lower, "upper": upper}
            rows.append(row | {"questions": len(set(part.question[kept])), "steps": len(kept)})
    return pd.DataFrame(rows)


def _at_scored_steps(part: Answers, name: str) -> tuple[Ints, pd.Series]:
    """A column's value in the latest forecast of each, and its place among the column's levels."""
    panel = part.panel
    clock = CLOCK_COLUMNS if panel.questions["deadline"].notna().all() else CLOCK_COLUMNS[:1]
    require_choice("by", name, dict.fromkeys([*panel.questions, *panel.forecasts, *clock]))
    codes = pd.factorize(panel.column(name, np.arange(len(panel.row))))[0]
    if (differs := (np.diff(codes) != 0) & ~panel.ends_step[:-1]).any():
        raise SactkError(
            f"{panel.locate(name, differs.argmax() + 1)}: {name} differs between forecasts that "
            "are pooled into one prediction. To score groups of forecasts, use sactk.performance."
        )
    column = panel.column(name, panel.latest_forecast(part.question, part.step), part.step)
    values = column.astype(object).where(column.notna(), MISSING_LEVEL)
    codes, levels = pd.factorize(values)
    labels = [as_text(level) for level in levels]
    return pd.Index(level_order(labels, column)).get_indexer(labels)[codes], values
