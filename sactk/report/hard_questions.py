"""What a page says of the hard questions. Each is described at the values that it really had."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sactk.arrays import Floats
from sactk.report.fans import Fan
from sactk.report.histories import History
from sactk.text import percent

_HARDEST = 5
_ONE_IN = 10  # of the values on either side is left out of their range


class Described(NamedTuple):
    label: str
    hardness: float
    words: str


def hard_questions(
    histories: Sequence[History], fans: Sequence[Fan], hardness: Mapping[str, float]
) -> list[dict[str, Any]]:
    """A part for each score, since only the questions that share one can be ranked together."""
    by_noun: dict[str, Sequence[History | Fan]] = {
        "questions": [each for each in histories if not each.kind.is_ordered],
        "ordered questions": [each for each in histories if each.kind.is_ordered],
        "numeric questions": fans,
    }
    parts = []
    for noun, questions in by_noun.items():
        known = [each for each in questions if np.isfinite(hardness[each.name])]
        if ranked := sorted(known, key=lambda each: -hardness[each.name]):
            shown = [*ranked[: min(_HARDEST, max(len(ranked) // 2, 1))], *ranked[1:][-1:]]
            told = [Described(each.label, hardness[each.name], words(each)) for each in shown]
            parts.append({
                "noun": noun, "count": len(ranked), "hardest": told[:-1] or told,
                "easiest": told[1:][-1:], "median": np.median([hardness[q.name] for q in ranked]),
            })  # fmt: skip
    return parts


def words(question: History | Fan) -> str:
    return _of_quantity(question) if isinstance(question, Fan) else _of_options(question)


def _of_options(history: History) -> str:
    forecasts = history.forecasts
    path = history.values[0, forecasts.step[0] - history.first if forecasts else 0 :]
    option = int(path.mean(axis=0).argmax())
    subject = "The probability"
    if history.options:
        subject += f" of its favourite, “{history.options[option]}”,"
    low, high = map(percent, (path[:, option].min(), path[:, option].max()))
    text = f"{subject} was {low}." if low == high else f"{subject} moved between {low} and {high}."
    return (
        f"{text} {_spread('forecasts', forecasts.probabilities[:, option], percent)}"
        if forecasts
        else text
    )


def _of_quantity(fan: Fan) -> str:
    low, high = map(fan.text, fan.quantiles[-1, [0, -1]])
    text = f"The {'last ' * fan.has_history}90% interval was {low} to {high}."
    if fan.forecasts:
        noun = "central estimates" + " over time" * fan.has_history
        return f"{text} {_spread(noun, fan.forecasts[1], fan.text)}"
    return text


def _spread(noun: str, values: Floats, shown: Callable[[float], str]) -> str:
    if len(values) == 1:
        return f"The only forecast was {shown(values[0])}."
    beyond = len(values) // _ONE_IN
    low, high = map(shown, np.sort(values)[[beyond, -1 - beyond]])
    which = f"At least four fifths of its {noun}" if beyond else f"Its {noun}"
    return f"{which} were {low}." if low == high else f"{which} lay from {low} to {high}."
