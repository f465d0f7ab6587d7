"""New forecasts, read as those were that a method was trained on."""

from dataclasses import replace
from typing import Any

import numpy as np

from sactk.data.tournament import Tournament, only, panel_of, with_bounds, without_order
from sactk.errors import SactkError, counted, listed, suggestion, warn
from sactk.forms.form import Form
from sactk.io.assembly.conversion import Expected
from sactk.io.parsing.files import Source
from sactk.io.parsing.numbers import UNSETTLED
from sactk.io.reading.api import read
from sactk.methods.interface import Head, Predictor

_READING_OPTIONS = (
    "questions", "columns", "across", "values", "bad_rows", "date_format", "probability_scale",
    "encoding", "only", "exclude", "designated", "bots",
)  # fmt: skip


def read_for(predictor: Predictor, new: Tournament | Source, **options: Any) -> Tournament:
    """`options` are further ones of `sactk.read`."""
    calendar, clip = predictor.calendar, predictor.clip
    if unknown := [name for name in options if name not in _READING_OPTIONS]:
        raise SactkError(
            f"predict has no option {unknown[0]!r}. For reading a table it has "
            f"{listed(_READING_OPTIONS)}.{suggestion(unknown[0], _READING_OPTIONS)}"
        )
    given = {name: value for name, value in options.items() if value is not None}
    if not isinstance(new, Tournament):
        defaults: dict[str, Any] = {
            "date_format": "steps" if calendar.numbered else None,
            "probability_scale": Expected(predictor.probability_scale),
        }
        new = read(
            new, step=calendar.step, clip=clip.pair, timezone=calendar.timezone, **defaults | given
        )
    elif given:
        raise SactkError(f"A tournament is already read. Give {listed(given)} to sactk.read.")
    _check_agrees(predictor, new)
    return with_bounds(new if predictor.uses_order else without_order(new), clip)


def _check_agrees(predictor: Predictor, new: Tournament) -> None:
    calendar, panel = predictor.calendar, panel_of(new)
    origin = panel.origin
    if panel.calendar.unit != calendar.unit and "date" in origin.roles:
        remedy = f"dates and step={calendar.step!r}"
        if calendar.numbered:
            remedy = "whole numbers for dates, or as a single round (--column date=)"
        raise SactkError(
            f"The model moves by {calendar.unit} and the new data by {panel.calendar.unit}. Read "
            f"it with {remedy}."
        )
    if panel.clip.pair != predictor.clip.pair:
        raise SactkError(
            f"The model was fitted with clip={predictor.clip.pair} and the new data read with "
            f"clip={panel.clip.pair}. Read it with the model's."
        )
    if predictor.probability_scale == "percent" and origin.scale == UNSETTLED:
        raise SactkError(
            f"{origin.sources[0]} has only zeros and ones, and the model's data had "
            "percentages, so a 1 could be 1% or 100%. Read it with the option "
            "probability_scale set to percent or fraction."
        )


def head_for(predictor: Predictor, form: Form) -> Head[Any]:
    if form not in predictor.heads:
        raise SactkError(
            f"This method does not answer {form.plural}. Fit one that does, such as median or auto."
        )
    return predictor.heads[form]


def answerable(predictor: Predictor, data: Tournament) -> Tournament:
    """The questions that the method can answer, with a warning about any others."""
    kinds = panel_of(data).kinds
    wanted = np.any([form.takes(kinds) for form in predictor.heads], axis=0)
    only_these = f"This method answers only {' and '.join(f.plural for f in predictor.heads)}"
    if not wanted.any():
        raise SactkError(f"{only_these}, and the data has none. Use one such as median or auto.")
    if wanted.all():
        return data
    note = f"{only_these}, so it leaves out {counted(int((~wanted).sum()), 'other question')}."
    warn(note)
    return replace(only(data, wanted), notes=(*data.notes, note))
