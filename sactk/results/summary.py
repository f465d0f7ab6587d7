"""A fit in words: what was fitted, what it found, and whether to trust it."""

from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Floats
from sactk.errors import counted, listed
from sactk.forms.options import OPTIONS
from sactk.forms.registry import by_form
from sactk.formulas.design import Factor
from sactk.formulas.sides import SIDES
from sactk.inference.calibration.diversity import slope_prior
from sactk.methods.legacy import TARGETS
from sactk.results import tables
from sactk.results.record import ModelRecord, Record
from sactk.storage.version4 import Performance
from sactk.text import Sections, Text, as_text_page, shortened

_FORMATS = {
    "brier": ".3f",
    "relative_brier": "+.3f",
    "overconfidence": "+.3f",
    "calibration_slope": ".2f",
}
_CLOCK = {
    "age": "the question's age in {unit}s, not a person's",
    "time_left": "the {unit}s until the question's deadline",
}
WHICH_TO_QUOTE = (
    "To call people over- or underconfident, quote their overconfidence and not the bias. The bias "
    "is about their average view, which can be too timid while noise makes single forecasts too "
    "bold."
)


def summarise(record: Record) -> Text:
    return as_text_page(sections_of(record))


@singledispatch
def sections_of(record: Record) -> Sections:
    """Those of a method that has no model."""
    return {
        "Method": what_was_fitted(record),
        "Data": [record.findings.headline, *record.findings.notes],
    }


@sections_of.register
def _sections_of_model(record: ModelRecord) -> Sections:
    bias = tables.bias_table(record)
    bias["reading"] = readings(bias, record.is_calibrated)
    if len(bias) == 1 and not record.is_calibrated:
        bias = bias[:0]  # it is 1 by definition
    labels = [*map(shortened, record.findings.questions.labels.values())]
    hardest = pd.DataFrame({"question": labels, "hardness": tables.hardness(record)})
    effects = tables.effects_table(record).dropna()
    for name in record.findings.clock_columns or []:
        bias["group"] = bias["group"].str.replace(
            rf"(^|, ){name}=", rf"\1question's {name}=", regex=True
        )
    return {
        "Model": [*what_was_fitted(record), record.steering],
        "Data": [record.findings.headline, *record.findings.notes],
        "Bias (the factor on a group's average log-odds; 95% intervals)": [bias],
        "Effects (on the log scale, against the reference levels)": [effects],
        "Single forecasts against the outcomes (95% intervals)": _performance(record),
        **{
            form.hardest: [hardest[rows].dropna().nlargest(3, "hardness")]
            for form, rows in by_form(record.findings.questions.kinds).items()
        },
        "Can it be trusted?": [*record.verdict.lines(), *_sampler_figures(record)],
    }


def _performance(record: ModelRecord) -> list[Any]:
    if not (judged := record.findings.performance):
        return []
    groups = pd.DataFrame(performance_rows(judged))
    columns = ["brier", *["relative_brier"] * (len(groups) > 1), "calibration_slope"]
    return [
        groups[["group", "sure", "right", "overconfidence", "reading"]],
        groups[["group", *columns]],
        f"These are clustered by {judged.cluster or 'person'} and question. sactk.performance has "
        "their contrasts.",
        WHICH_TO_QUOTE,
    ]


def performance_rows(judged: Performance) -> list[dict[str, Any]]:
    """Each group's standard measures, as text."""
    rows = []
    for number, group in enumerate(judged.labels["group"]):
        values = {name: each[number] for name, each in judged.measures.items()}
        sure, (excess, lower, upper) = values["confidence"][0], values["overconfidence"]
        words = "overconfident" if lower > 0 else "underconfident" if upper < 0 else "not clear"
        row = {"group": group, "sure": f"{sure:.0%}", "right": f"{sure - excess:.0%}"}
        row |= {name: _with_interval(values[name], form) for name, form in _FORMATS.items()}
        rows.append(row | {"reading": words})
    return rows


def _with_interval(values: Floats, form: str) -> str:
    mean, lower, upper = (format(value, form) for value in values)
    if np.isnan(values).any():
        return "–" if np.isnan(values[0]) else mean
    return f"{mean} ({lower} to {upper})"


@singledispatch
def what_was_fitted(record: Record) -> list[str]:
    formulas = [design.text for design in record.predictor.designs if design.factors]
    return [
        f"{record.method}: {record.description}",
        *(f"Its groups are those of {text}." for text in formulas),
        "It has no model of the forecasts, so it gives no biases, no intervals around its "
        "probabilities and no checks. sactk.evaluate scores it on questions that it has not seen.",
    ]


@what_was_fitted.register
def _what_model_was_fitted(record: ModelRecord) -> list[str]:
    predictor, variant, structure = record.predictor, record.variant, record.predictor.structure
    how = f"{record.method} with {predictor.priors.preset} priors"
    if record.is_calibrated and OPTIONS in predictor.fitted_forms and variant.has_calibration_step:
        how += f", calibrated on {record.calibrate_on} beliefs"
    lines = [f"{how} ({record.engine} engine, seed {record.seed})"]
    for design in predictor.designs:
        if design.side == "bias" or design.text != f"{design.side} ~ {SIDES[design.side].default}":
            lines.append(design.text)
            lines += [
                f"  {_how_read(f)}"
                for f in design.factors
                if f.text != SIDES[design.side].own_column
            ]
            lines += [
                f"  {each.term}: {counted(len(each.levels), 'level')}"
                for each in structure.groupings
                if each.side == design.side
            ]
    lines += _meanings_of_clock(record)
    lines += [
        f"The prior of {name} has the mean {mean:g} and the sd {sd:g}."
        for name, (mean, sd) in predictor.priors.coefficients.items()
    ]
    if record.program:
        lines.append(
            f"Stan ran the edited program {record.program}. The beliefs, the calibration, the "
            "cluster-robust intervals and the checks use its draws, but assume the unedited model."
        )
    if structure.has_lean:
        lines.append(
            "A lean is what a group adds to the log-odds of yes where the crowd is at even odds. "
            "The lean that all share shows only in the calibration's intercept, which undoes it."
        )
    if structure.shared_leans:
        lines.append(
            f"Whole steps share {listed(structure.shared_leans)}, so that lean cannot be told from "
            "the belief and is left out."
        )
    weighting = predictor.calibration.blend.weighting
    if weighting and (people := weighting.individuals) and people.is_fixed:
        lines.append(
            "The same few people answer nearly every question, so each has a weight of their own. "
            f"Its log has a prior sd of {people.spread[0]:g}."
        )
    if weighting and weighting.individuals and predictor.spread:
        lines.append("People's own weights apply to the questions with options alone.")
    if structure.shared_bias_basis.size:
        lines.append(
            "Bias effects that whole questions or steps share are learnt from the outcomes alone."
        )
    if not record.findings.questions.can_move.any():
        lines.append("No question has forecasts in two steps, so drift and volatility are unknown.")
    if predictor.spread and "disagreement" not in predictor.spread.draws:
        lines.append("Point estimates state no confidence, so the outcomes set the whole spread.")
    lines += filter(None, [_extremizing(record), bias_by_kind(record)])
    lines += variant.remarks
    shares = zip(
        predictor.calibration.blend.targets,
        predictor.calibration.for_probabilities.blend.T,
        strict=False,
    )
    if parts := [f"{share.mean():.0%} of {TARGETS[name]}" for name, share in shares]:
        lines.append(f"It blends in {' and '.join(parts)}.")
    return lines


def _meanings_of_clock(record: ModelRecord) -> list[str]:
    """Whether `age` and `time_left` were the user's columns, which older files do not say."""
    used = {name for design in record.predictor.designs for name in design.columns}
    clock, unit = record.findings.clock_columns, record.predictor.calendar.unit
    return [
        f"{name} is {meaning}." if name in clock else f"{name} is the data's own column."
        for name, words in _CLOCK.items()
        if clock is not None and name in used
        for meaning in [words.format(unit=unit)]
    ]


def _extremizing(record: ModelRecord) -> str:
    predictor = record.predictor
    if not (ratio := predictor.diversity):
        return ""
    expected = np.exp(slope_prior(ratio, predictor.priors.calibration)[0])
    slope = np.exp(predictor.calibration.for_probabilities.slope[0, 0])
    return (
        f"The crowd's diversity ratio is {ratio:.2f}, which suggests multiplying the pool's "
        f"log-odds by {expected:.2f}."
    ) + f" With the outcomes, that factor is {slope:.2f}." * record.is_calibrated


def bias_by_kind(record: ModelRecord) -> str:
    """Empty unless both numeric questions and others have outcomes."""
    if (excess := record.predictor.spread_or_prior.draws.get("bias")) is None:
        return ""
    ratio = tables.summarised(np.exp(excess))
    return (
        "The biases shown are those on questions with options. On numeric ones they are "
        f"{ratio['mean']:.2f} times as large ({ratio['lower']:.2f} to {ratio['upper']:.2f})."
    )


def _sampler_figures(record: ModelRecord) -> list[str]:
    sampler = record.sampler.diagnostics
    if sampler is None:
        return []
    return [
        f"R-hat is {sampler.rhat_shared:.3f} for biases and population and {sampler.rhat:.3f} "
        f"overall, with at least {sampler.ess:.0f} effective draws and "
        f"{sampler.divergent:.1%} divergences."
    ]


def readings(bias: pd.DataFrame, calibrated: bool) -> list[str]:
    words = ("average view too timid", "average view too bold", "no clear bias")
    if not calibrated:
        words = ("more cautious than average", "bolder than average", "about average")
    return [
        words[0 if upper < 1 else 1 if lower > 1 else 2]
        for lower, upper in zip(bias["lower"], bias["upper"], strict=True)
    ]


def _how_read(factor: Factor) -> str:
    if not factor.levels:
        return (
            f"{factor.text}: read as a number (a {'curve' if factor.expression.curve else 'slope'})"
        )
    reference = factor.levels[factor.reference]
    return f"{factor.text}: read as groups {listed(factor.levels)}, with reference {reference!r}"
