"""Balancing (the paper's section 6.1): flip questions so that yes and no have equal weight."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Ints
from sactk.data.panel import EXACT_LOG_ODDS
from sactk.data.tournament import Tournament, panel_of
from sactk.errors import require_type


@dataclass(frozen=True, eq=False)
class Balanced:
    """A balanced tournament.

    Attributes:
        data: The tournament, with yes and no swapped on some questions.
        flipped: Those questions.
    """

    data: Tournament
    flipped: frozenset[str]

    def restore(self, table: pd.DataFrame) -> pd.DataFrame:
        """Beliefs or predictions on the balanced data, back under the original labels.

        Args:
            table: From `Fit.belief`, `Fit.predict` or `Evaluation.predictions`.
        """
        flip = table["question"].isin(self.flipped).to_numpy()
        sources = {"probability": "probability", "lower": "upper", "upper": "lower"}
        sources["outcome"] = "outcome"
        return table.assign(**{
            name: table[name].mask(flip, 1 - table[source].where(flip))
            for name, source in sources.items()
            if name in table and source in table
        })  # fmt: skip


def balance(data: Tournament) -> Balanced:
    """Swap yes and no on some resolved questions, so that each outcome has half of the steps.

    Args:
        data: From `sactk.read`.

    Returns:
        The balanced tournament, the questions that were flipped, and a way back.

    Examples:
        >>> import pandas as pd, sactk
        >>> table = pd.DataFrame({"question": ["a", "b"], "probability": 0.25, "outcome": 0})
        >>> sactk.balance(sactk.read(table)).data.forecasts["probability"].tolist()
        [0.25, 0.75]
    """
    require_type("data", data, Tournament, "sactk.balance(data)")
    panel = panel_of(data)
    eligible = (panel.winner >= 0) & panel.binary
    flip = np.zeros(len(eligible), dtype=bool)
    flip[eligible] = partition(panel.lengths[eligible]) != (panel.winner[eligible] == 0)

    flipped = frozenset(data.questions.loc[flip, "question"])
    forecasts, questions = _flipped(data.forecasts, flipped), data.questions.copy()
    if EXACT_LOG_ODDS in forecasts:
        forecasts.loc[flip[forecasts["question"].cat.codes], EXACT_LOG_ODDS] *= -1
    questions.loc[flip, "outcome"] = 1 - questions["outcome"].to_numpy()[flip]
    rivals = {name: _flipped(rows, flipped) for name, rows in panel.origin.rivals.items()}
    origin = replace(panel.origin, rivals=rivals)
    return Balanced(
        replace(data, forecasts=forecasts, questions=questions, _origin=origin), flipped
    )


def _flipped(forecasts: pd.DataFrame, questions: frozenset[str]) -> pd.DataFrame:
    """With yes and no swapped on these questions."""
    if not (rows := forecasts["question"].isin(questions).to_numpy()).any():
        return forecasts.copy()
    stated = forecasts["probability"].to_numpy(float)
    return forecasts.assign(probability=np.where(rows, 1 - stated, stated))


def partition(lengths: Ints) -> Bools:
    """Greedily, longest first, each to the side with the smaller sum."""
    sides, totals = np.zeros(len(lengths), dtype=bool), [0, 0]
    for position in np.argsort(-lengths, kind="stable"):
        side = int(totals[1] < totals[0])
        sides[position] = side
        totals[side] += lengths[position]
    return sides
