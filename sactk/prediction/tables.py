"""A trained method's answers for a table of forecasts."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Floats
from sactk.data.panel import Panel
from sactk.data.tidying import titled
from sactk.data.tournament import Tournament, as_it_stood, date_in, only, panel_of
from sactk.errors import SactkError, counted, listed, require_choice, warn
from sactk.forms.form import Form, Query
from sactk.forms.kinds.distributions import LEVELS
from sactk.forms.options import OPTIONS
from sactk.forms.quantities import QUANTITIES, chance_above, checked_threshold, quantiles_from
from sactk.forms.registry import FORMS, by_form
from sactk.formulas.checking import ready_to_predict
from sactk.formulas.design import UNSEEN_RULES
from sactk.formulas.features import Steps
from sactk.io.parsing.files import Source
from sactk.io.parsing.labels import Lookup
from sactk.io.parsing.table import as_text
from sactk.methods.interface import Predictor
from sactk.prediction.influence import weights_table
from sactk.prediction.reading import answerable, head_for, read_for


@dataclass(frozen=True)
class Request:
    """The arguments that `Fit.predict`, `Fit.quantiles` and `Fit.exceedance` share."""

    data: Tournament | Source
    as_of: Any = None
    until: Any = None
    unseen: str = "error"
    reading: Mapping[str, Any] = field(default_factory=dict)

    def steps(self, predictor: Predictor, form: Form) -> Steps:
        """The steps to answer at, in a form's questions as they stood on any date given."""
        require_choice("unseen", self.unseen, UNSEEN_RULES)
        if self.as_of is not None and self.until is not None:
            raise SactkError("Give as_of (one row per question) or until (every step), not both.")
        head, data = head_for(predictor, form), read_for(predictor, self.data, **self.reading)
        name, end = ("until", self.until) if self.as_of is None else ("as_of", self.as_of)
        date = end if end is None else date_in(data, end, name)
        if not (wanted := form.takes(panel_of(data).kinds)).any():
            others = " or ".join(other.call for other in FORMS.values() if other is not form)
            raise SactkError(f"The data has no {form.noun}. Use {others} for those that it has.")
        if head.caution:
            warn(head.caution)
        data = only(data, wanted) if date is None else as_it_stood(only(data, wanted), date)
        panel = panel_of(ready_to_predict(predictor.inputs, data, predictor.missing, self.unseen))
        at_end = np.arange(len(panel.names)), panel.last
        question, step = form.steps(panel) if self.as_of is None else at_end
        return Steps(panel, question, step, self.unseen)

    def finished(self, table: pd.DataFrame, panel: Panel) -> pd.DataFrame:
        return table if self.as_of is None else titled(table, panel.names, panel.titles)


def probabilities(predictor: Predictor, request: Request) -> pd.DataFrame:
    at = request.steps(predictor, OPTIONS)
    panel, query = at.panel, Query(intervals=True)
    answer = predictor.heads[OPTIONS].answer(at, query)
    last = panel.latest_forecast(at.question, at.step)
    is_stale = (last >= 0) & (at.step - panel.step[last] > predictor.longest_gap)
    warn_of_extrapolation(predictor, [panel.names[q] for q in np.unique(at.question[is_stale])])
    return request.finished(OPTIONS.table(answer, panel, at.question, at.step, query), panel)


def weights(predictor: Predictor, request: Request) -> pd.DataFrame:
    data = answerable(predictor, read_for(predictor, request.data, **request.reading))
    as_of = date_in(data, request.as_of, "as_of")
    request = replace(request, data=data, as_of=as_of, reading={})
    tables = [
        weights_table(predictor.heads[form], form, request.steps(predictor, form))
        for form in by_form(panel_of(as_it_stood(data, as_of)).kinds)
    ]
    return pd.concat(tables, ignore_index=True)


def warn_of_extrapolation(predictor: Predictor, questions: list[str]) -> None:
    if questions:
        warn(
            f"Carried {counted(len(questions), 'question')} ({listed(questions, 3)}) further "
            "past the latest forecast than any gap between forecasts that the fit saw "
            f"({counted(predictor.longest_gap, predictor.calendar.unit)}). "
            "Beyond that gap a belief is held where it is, so it may be out of date."
        )


def quantiles(predictor: Predictor, request: Request, levels: Floats) -> pd.DataFrame:
    at = request.steps(predictor, QUANTITIES)
    answer = {"value": _quantiles_at(predictor, at, levels)}
    table = QUANTITIES.table(answer, at.panel, at.question, at.step, Query(levels=levels))
    return request.finished(table, at.panel)


def exceedance(predictor: Predictor, request: Request, threshold: Any) -> pd.DataFrame:
    at = request.steps(predictor, QUANTITIES)
    panel, thresholds = at.panel, _by_question(at.panel, threshold)[at.question]
    asked = ~np.isnan(thresholds)
    at, thresholds = (
        replace(at, question=at.question[asked], step=at.step[asked]),
        thresholds[asked],
    )
    values = _quantiles_at(predictor, at, LEVELS)
    table = pd.DataFrame({
        "question": np.array(panel.names, object)[at.question],
        "date": panel.calendar.dates(at.step),
        "threshold": thresholds,
        "probability": chance_above(values, panel.axes[at.question], thresholds),
    })  # fmt: skip
    return request.finished(table, panel)


def _quantiles_at(predictor: Predictor, at: Steps, levels: Floats) -> Floats:
    answer = partial(predictor.heads[QUANTITIES].answer, at)
    return quantiles_from(answer, levels, np.array(at.panel.names, object)[at.question])


def _by_question(panel: Panel, threshold: Any) -> Floats:
    """Each question's threshold, or NaN if it has none."""
    if not isinstance(threshold, Mapping):
        return np.full(len(panel.names), checked_threshold(threshold))
    thresholds, position_of = np.full(len(panel.names), np.nan), Lookup(panel.names)
    unknown = [name for name in threshold if position_of(as_text(name)) < 0]
    if unknown or not threshold:
        raise SactkError(
            f"The thresholds must name numeric questions that have forecasts, which "
            f"{listed(unknown) or 'nothing'} does not. Those are {listed(panel.names)}."
        )
    for name, value in threshold.items():
        thresholds[position_of(as_text(name))] = checked_threshold(value)
    return thresholds
