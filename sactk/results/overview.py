"""What any fit keeps of its own tournament, so that a saved one needs no data."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sactk.arrays import Floats, Ints
from sactk.data.panel import Panel
from sactk.data.tournament import Tournament, notes_to_share, panel_of
from sactk.forms.form import Query
from sactk.forms.kinds.mixture import BY_NAME, Kinds
from sactk.forms.options import OPTIONS, with_interval
from sactk.forms.quantities import QUANTITIES
from sactk.forms.registry import panel_in
from sactk.formulas.features import Steps
from sactk.methods.interface import Predictor
from sactk.storage import version3, version4
from sactk.text import labels_of


@dataclass(frozen=True)
class Questions(version4.Questions):
    @classmethod
    def of(cls, panel: Panel) -> "Questions":
        latest = panel.latest_forecast(np.arange(len(panel.names)), panel.last)
        return Questions(
            names=panel.names,
            titles=panel.titles,
            options=[list(labels) for labels in panel.options],
            kind=[kind.name for kind in panel.kinds.each],
            first=panel.first,
            last=panel.last,
            last_forecast=panel.step[latest],
            winner=panel.winner,
            cluster=panel.cluster,
        )

    @cached_property
    def kinds(self) -> Kinds:
        return Kinds.of([BY_NAME[name] for name in self.kind], self.options)

    @property
    def belief_steps(self) -> Ints:
        """How many rows of the `belief` each question has."""
        return (self.last - self.first + 1) * OPTIONS.takes(self.kinds)

    @property
    def labels(self) -> dict[str, str]:
        """What to call each question where a person reads about it."""
        return labels_of(self.names, self.titles)


@dataclass(frozen=True)
class Overview:
    headline: str
    notes: list[str]
    questions: Questions
    belief: Mapping[str, Floats]  # probability, lower and upper, each (every step, options)
    numeric: version3.Numeric | None


def overview(data: Tournament, predictor: Predictor, belief: Mapping[str, Floats]) -> Overview:
    panel = panel_of(data)
    return Overview(
        headline=panel.headline(),
        notes=notes_to_share(data),
        questions=Questions.of(panel),
        belief=belief,
        numeric=_quantiles(panel, predictor),
    )


def filtered_probabilities(panel: Panel, predictor: Predictor) -> Mapping[str, Floats]:
    """The `belief` of a method that has no smoother."""
    if not (part := panel_in(OPTIONS, panel)):
        return with_interval({"probability": np.zeros((0, 2))})
    return with_interval(predictor.heads[OPTIONS].answer(Steps(part, *part.every_step()), Query()))


def _quantiles(whole: Panel, predictor: Predictor) -> version3.Numeric | None:
    if not (panel := panel_in(QUANTITIES, whole)):
        return None
    at = Steps(panel, *QUANTITIES.steps(panel))
    answer = predictor.heads[QUANTITIES].answer(at, Query())
    return version3.Numeric(
        first_forecast=panel.step[panel.first_forecast],
        quantiles=QUANTITIES.scored(answer, panel, at.question),
        outcome=panel.scored_outcome,
        beyond=panel.axes.beyond,
        is_log=panel.axes.is_log,
    )
