"""What an evaluation can compare: a built-in method, a user's own, or a hub's ensemble."""

import copy
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol, cast

import numpy as np

from sactk.arrays import Floats
from sactk.data.panel import Panel
from sactk.data.tournament import Tournament, only, panel_of, without_outcomes
from sactk.errors import SactkError, warn
from sactk.evaluation.answers import ANSWERS
from sactk.evaluation.rivals import can_answer, rival_answers
from sactk.forms.form import Form, Query
from sactk.forms.quantities import QUANTITIES
from sactk.forms.registry import by_form
from sactk.formulas.checking import ready_to_predict
from sactk.formulas.features import Steps
from sactk.methods.function import FunctionMethod, is_function, name_of
from sactk.methods.interface import Context, Method
from sactk.methods.registry import METHODS, method_named


class Aggregator(Protocol):
    """A method that `sactk.evaluate` can compare. Any object with these two members will do."""

    @property
    def name(self) -> str:
        """What the results call it."""

    def train(self, data: Tournament) -> Any:
        """Learn from the training questions, and return an object with `predict(new)`.

        That may be the aggregator itself or a `Fit`. `predict` gets a tournament without outcomes
        and returns a DataFrame of `question`, `date` and `probability` (and `option`, if the data
        has that). Each row must use no forecast from a later step, and holds until the next row.

        For numeric questions the object needs `quantiles(new)`, which returns what `Fit.quantiles`
        does. In a tournament with both, an aggregator is given the numeric questions only if it
        has that method itself.

        Args:
            data: The training questions, with their outcomes.
        """


Compared = str | Aggregator | FunctionMethod


def names_for(panel: Panel) -> list[str]:
    """The methods and rivals that can answer some of a tournament's questions."""
    return [name for name in [*METHODS, *panel.origin.rivals] if forms_of(name, panel)]


def method_of(given: Compared) -> Method | None:
    """A built-in method or a function. An Aggregator and a hub's ensemble work on tables."""
    if isinstance(given, FunctionMethod):
        return given
    return method_named(given) if isinstance(given, str) and given in METHODS else None


def label_of(given: Compared) -> str:
    return given if isinstance(given, str) else given.name


def with_functions_named(methods: Sequence[Any]) -> list[Compared]:
    """A function is called by its own name, with a number if another method has that."""
    taken, named = {each for each in methods if isinstance(each, str)}, []
    for method in methods:
        if is_function(method):
            names = (name_of(method) + f" {n}" * (n > 1) for n in itertools.count(1))
            method = FunctionMethod(next(name for name in names if name not in taken), method)
            taken.add(method.name)
        named.append(method)
    return named


def uses_formulas(given: Compared) -> bool:
    return bool((method := method_of(given)) and method.sides)


def forms_of(method: Compared, panel: Panel) -> list[Form]:
    """The forms in which a method is to answer on a tournament."""
    present = list(by_form(panel.kinds[panel.is_resolved]))
    if known := method_of(method):
        return [form for form in present if form in known.forms]
    if isinstance(method, str):
        return [form for form in present if can_answer(method, form, panel)]
    if not hasattr(method, QUANTITIES.call):
        return present[:1]
    return [form for form in present if hasattr(method, form.call)]


class Asked(NamedTuple):
    """A fold's test questions of one form."""

    at: Steps  # those that are scored
    blind: Tournament  # without their outcomes, which is all that a method is given
    query: Query

    @classmethod
    def of(cls, questions: Tournament, query: Query, step: int | None = None) -> "Asked":
        """At every scored step, or else at this one."""
        panel = panel_of(questions)
        every = np.arange(len(panel.names))
        steps = panel.scored_steps() if step is None else (every, np.full(len(every), step))
        return cls(Steps(panel, *steps), without_outcomes(questions), query)


def answers_of(
    method: Compared,
    forms: Sequence[Form],
    train: Tournament,
    asked: dict[Form, Asked],
    context: Context,
) -> Iterator[tuple[Form, Floats]]:
    """Train a method once, and answer at the scored steps in each of its forms."""
    if not (asked := {form: asked[form] for form in forms if form in asked}):
        return
    if known := method_of(method):
        yield from _of_method(label_of(method), known, train, asked, context)
    elif isinstance(method, str):
        for form, (at, blind, query) in asked.items():
            yield form, rival_answers(method, form, blind, at, query)
    else:
        if len(forms) == 1:
            takes = forms[0].takes(panel_of(train).kinds)
            train = only(train, takes) if takes.any() else asked[forms[0]].blind
        yield from _of_aggregator(cast(Aggregator, method), train, asked)


def _of_method(
    name: str, method: Method, train: Tournament, asked: dict[Form, Asked], context: Context
) -> Iterator[tuple[Form, Floats]]:
    training = method.train(panel_of(train), context)
    for caution in training.cautions():
        warn(f"{name}: {caution}")
    predictor = training.predictor
    for form, (scored, blind, query) in asked.items():
        head, question, step = predictor.heads[form], scored.question, scored.step
        if head.caution:
            warn(head.caution)
        panel = panel_of(ready_to_predict(predictor.inputs, blind, predictor.missing, "average"))
        answer = head.answer(Steps(panel, question, step, "average"), query)
        yield form, form.scored(answer, panel, question)


def _of_aggregator(
    method: Aggregator, train: Tournament, asked: dict[Form, Asked]
) -> Iterator[tuple[Form, Floats]]:
    # Copies, so that nothing which it keeps or changes reaches another fold.
    method, train = copy.deepcopy((method, train))
    trained = method.train(train)
    for form, (at, blind, _) in asked.items():
        call = getattr(method if trained is None else trained, form.call, None)
        if call is None:
            raise SactkError(
                f"{method.name}: for {form.plural}, train must return an object with {form.call}."
            )
        yield form, ANSWERS[form].aligned(method.name, call(copy.deepcopy(blind)), at)
