"""A user's own scores, which have the arguments of those in `sactk.metrics`."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sactk.arrays import Floats
from sactk.data.panel import Panel
from sactk.errors import SactkError
from sactk.evaluation.answers import ANSWERS, Answers
from sactk.forms.registry import by_form

Scores = Mapping[str, Callable[..., Any]]
_OTHER_COLUMNS = ("method", "by", "length", "questions", "steps", "baseline", "difference")


def checked_scores(scores: Scores | None, panel: Panel) -> Scores:
    scores = {} if scores is None else scores
    if not isinstance(scores, Mapping) or not all(
        isinstance(name, str) and callable(function) for name, function in scores.items()
    ):
        raise SactkError("Give each score a name and a function, as in scores={'mine': function}.")
    forms = [ANSWERS[form] for form in by_form(panel.kinds)]
    for name, function in scores.items():
        if not any(_takes(function, each) for each in forms):
            wanted = " or ".join(f"({', '.join(each.arguments)})" for each in forms)
            raise SactkError(f"The score {name!r} must take {wanted} on these questions.")
    return scores


def with_scores(part: Answers, scores: Scores) -> Answers:
    """They are worked out now, so that an Evaluation holds no function."""
    scores = {name: function for name, function in scores.items() if _takes(function, type(part))}
    if not scores:
        return part
    if taken := scores.keys() & {*next(iter(part.losses.values())), *_OTHER_COLUMNS}:
        raise SactkError(f"The results already have a column {min(taken)!r}. Rename your score.")
    own_losses = {
        method: {name: _losses(name, function, part, values) for name, function in scores.items()}
        for method, values in part.by_method.items()
    }
    return replace(part, own_losses=own_losses)


def _takes(function: Callable[..., Any], answers: type[Answers]) -> bool:
    """By its number of required arguments."""
    parameters = inspect.signature(function).parameters.values()
    required = [p for p in parameters if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD]
    return len(required) == len(answers.arguments)


def _losses(name: str, function: Callable[..., Any], part: Answers, values: Floats) -> Floats:
    losses = np.zeros(len(values))
    for rows, arguments in part.as_arguments(values):
        given = np.asarray(function(*(each.copy() for each in arguments)), float)
        if given.shape != losses[rows].shape or np.isnan(given).any():
            raise SactkError(
                f"The score {name!r} must give a number for each of its {len(losses[rows]):,} "
                f"rows, and gave {np.count_nonzero(~np.isnan(given)):,} in the shape {given.shape}."
            )
        losses[rows] = given
    return losses
