"""Checks that a tournament has the columns and values that its formulas need."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from sactk.data.features import complete, spelt_as
from sactk.data.panel import CLOCK_COLUMNS, Panel
from sactk.data.tournament import Tournament, panel_of
from sactk.errors import SactkError, listed, suggestion, warn
from sactk.formulas.design import Design, Grouping
from sactk.formulas.sides import SIDES
from sactk.formulas.syntax import Formula, Formulas, parse_formulas

_LOOK_AHEAD = ("closed", "outcome")
_OR_AVERAGE = ", or set the option unseen to average to treat them as the average forecaster"


def ready_for(formulas: Collection[Formula], data: Tournament, missing: str) -> Tournament:
    """The tournament, checked for the formulas' columns, with the `missing` rule applied."""
    data = spelt_as(data, (name for formula in formulas for name in formula.inputs))
    for formula in formulas:
        _check_columns(formula, formula.inputs, data)
        data = complete(
            data, [n for n in formula.inputs if n != SIDES[formula.side].own_column], missing
        )
    return data


def ready_to_predict(
    designs: Collection[Design | Grouping], data: Tournament, missing: str, unseen: str
) -> Tournament:
    """The tournament, checked and completed for prediction from fitted designs.

    As `ready_for`, where `missing` is the fit's rule, and a missing group can also be left to the
    `unseen` rule.
    """
    data = spelt_as(data, (name for design in designs for name in design.columns))
    factors = [factor for each in designs if isinstance(each, Design) for factor in each.factors]
    slopes = {name for factor in factors if not factor.levels for name in factor.expression.columns}
    for design in designs:
        _check_columns(design, design.columns, data)
        for name in (name for name in design.columns if name != SIDES[design.side].own_column):
            rule, remedy = missing, "Fill them in"
            if name not in slopes:
                rule = "level" if (missing, unseen) == ("error", "average") else missing
                remedy += _OR_AVERAGE * (missing == "error")
            data = complete(data, [name], rule, remedy)
    return data


def _check_columns(
    formula: Formula | Design | Grouping, names: list[str], data: Tournament
) -> None:
    """Check that every column of a formula exists, and is known while a question is open."""
    text, side = formula.text, SIDES[formula.side]
    known = [*data.features, *(["forecaster"] if "forecaster" in data.forecasts else [])]
    known += ["title"] if "title" in {*data.forecasts, *data.questions} - set(known) else []
    known += [] if side.varies_by == "question" else CLOCK_COLUMNS
    known += [side.own_column] if side.own_column else []
    for name in names:
        if name == side.own_column and isinstance(formula, Design):
            continue  # `auto` may have chosen it, whatever the data's columns are called
        if name in data.features and name == side.own_column:
            raise SactkError(f"{name!r} has its own meaning in {text!r}. Rename your column.")
        if name in _LOOK_AHEAD:
            raise SactkError(
                f"{text!r} uses {name!r}, which is not known while a question is open. "
                "For the planned end, use time_left."
            )
        in_both = name in data.forecasts and name in data.questions
        if in_both and name in data.features and name not in panel_of(data).origin.roles:
            raise SactkError(
                f"{text!r} uses {name!r}, but both tables have a column of that name, and their "
                "values differ. Rename or correct one."
            )
        if name in CLOCK_COLUMNS and name not in known:
            raise SactkError(f"{text!r}: {formula.side} can use question features and active only.")
        if name not in known:
            raise SactkError(
                f"{text!r} uses the column {name!r}, which the data lacks."
                f"{suggestion(name, known)} It can use {listed(known, 20)}."
            )


def _check_question_level(formula: Formula, panel: Panel) -> None:
    """Refuse a column that varies within a question.

    Volatility and calibration belong to a question, not to one of its forecasts.
    """
    for name in formula.columns:
        if name in panel.forecasts:
            codes = pd.factorize(panel.column(name, np.arange(len(panel.row))))[0]
            differs = np.flatnonzero(codes != codes[panel.first_forecast][panel.question])
            if len(differs):
                raise SactkError(
                    f"{panel.locate(name, differs[0])}: {name} varies within a question, so "
                    f"{formula.text!r} cannot use it. Move it to the bias or noise formula."
                )


def prepare(
    formulas: Formulas, data: Tournament, missing: str
) -> tuple[dict[str, Formula], Tournament]:
    """Parse the formulas, check them against the data, and apply the rule for missing values."""
    parsed = parse_formulas(formulas)
    data = ready_for(parsed.values(), data, missing)
    for name, side in SIDES.items():
        if side.varies_by != "forecast":
            _check_question_level(parsed[name], panel_of(data))
    panel, weight, lean = panel_of(data), parsed["weight"], parsed["lean"]
    for formula in parsed.values():
        if formula.terms and not formula.intercept and formula.side != "calibration":
            warn(
                f"{formula.text!r}: the 0 or -1 is ignored, since the overall level of "
                f"{formula.side} is always in the model. The effects are against a reference level."
            )
        by_person = formula.by_forecaster or (formula is weight and "skill" in weight.columns)
        if by_person and not (panel.forecaster >= 0).any():
            raise SactkError(f"{formula.text!r} needs a forecaster column. Add one.")
    if weight.has_effects and not panel.has_outcomes:
        raise SactkError(f"{weight.text!r} is learnt from outcomes. Add some, or drop it.")
    if weight.by_forecaster and not (panel.winner >= 0).any():
        raise SactkError(
            f"{weight.text!r}: each person's own weight is learnt from questions with options, "
            "and none has an outcome. For numeric questions, use 'weight ~ skill'."
        )
    if (lean.has_effects or lean.intercept) and not panel.kinds.has_intercept.any():
        raise SactkError(
            f"{lean.text!r} would add to the log-odds of yes, and the data has no yes/no question. "
            "Drop it."
        )
    return parsed, data
