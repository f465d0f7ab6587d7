"""Answers in probabilities, for yes/no questions and those with named or ordered options."""

from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sactk.arrays import Bools, Floats, Ints, chunks, distinct, median_of_others, run_starts, sum_by
from sactk.data.clipping import Bounds, clipped
from sactk.data.ordering import REMEDY, in_order, is_order
from sactk.data.panel import Panel
from sactk.data.quantities import Axes
from sactk.data.standing_forecasts import Pools, normalised
from sactk.data.timeline import Timeline
from sactk.errors import SactkError, listed, warn
from sactk.forms.form import Answer, ContestScores, Form, Outliers, Query, Question
from sactk.forms.kinds.mixture import Kinds, kind_of
from sactk.forms.validation import check_option_counts, check_totals, streamed_rejecter
from sactk.io.parsing.labels import level_key
from sactk.io.parsing.table import as_text
from sactk.scoring.scores import brier_score
from sactk.text import percent

LOG_FLOOR = 1e-4  # the peer score takes a smaller probability as this
_AT_ONCE = 100_000  # forecasts
_FAR_IN_LOG_ODDS, _FAR_IN_PROBABILITY = 2.0, 0.3  # from the others' median
_LEAST = 0.01  # beyond this, forecasts count as alike whatever the clipping
_YES, _NO = {"yes", "true"}, {"no", "false"}
_NO_AXES = Axes.of(np.array([""]), *np.full((3, 1), np.nan))


class Options(Form):
    name, noun, plural = "options", "question with options", "questions with options"
    description = "has options"
    hardest = "Hardest questions (by the score that a typical forecaster can expect)"
    call, update, ask = "predict", "update", "probability"

    def takes(self, kinds: Kinds) -> Bools:
        return ~kinds.is_numeric

    def steps(self, panel: Panel) -> tuple[Ints, Ints]:
        return panel.every_step()

    def table(
        self, answer: Answer, panel: Panel, question: Ints, step: Ints, query: Query
    ) -> pd.DataFrame:
        return panel.frame(question, step, **(with_interval(answer) if query.intervals else answer))

    def scored(self, answer: Answer, panel: Panel, question: Ints) -> Floats:
        probabilities, binary = answer["probability"], panel.binary[question]
        probabilities[binary, 1] = 1 - probabilities[binary, 0]
        return probabilities * (np.arange(probabilities.shape[1]) < panel.n_options[question, None])

    def contest_scores(
        self, panel: Panel, line: Timeline, excess: Callable[[Floats], Floats]
    ) -> ContestScores:
        kinds, stated = panel.kinds[line.question], line.given.probabilities
        winner = panel.winner[line.question]
        errors = kinds.squared_errors(stated) / kinds.worst_error[:, None]
        return ContestScores(
            loss=brier_score(stated, winner),
            lead=excess(-errors[np.arange(len(winner)), winner]),
            peer=excess(np.log(np.fmax(line.given.chance, LOG_FLOOR))),
            chances=stated,
            errors=errors,
        )

    def hardness(self, panel: Panel, chances: Callable[[], Floats]) -> Floats:
        """The expected Brier score, averaged over each person's forecasts and then over people.

        With p as the chance of yes when the forecast f was made, that is p(1 − p) + (f − p)².
        Ordered options have their own score, as a share of the worst one.
        """
        people = np.bincount(panel.question[distinct(panel.pair)[0]])
        share = 1 / (np.bincount(panel.pair)[panel.pair] * people[panel.question])
        place = (run_starts(panel.lengths) - panel.first)[panel.question] + panel.step
        total, at_steps = np.zeros(len(people)), chances()[:, : panel.probabilities.shape[1]]
        for rows in chunks(len(place), _AT_ONCE):
            question, stated = panel.question[rows], panel.probabilities[rows]
            errors = panel.kinds[question].expected_error(stated, at_steps[place[rows]])
            total += sum_by(question, share[rows] * errors, len(total))
        return total

    def outliers(self, panel: Panel, members: Ints, history: Ints) -> Iterator[Outliers]:
        labels = panel.options[panel.question[members[0]]]
        stated = panel.probabilities[members, : max(len(labels), 1)]
        medians = np.column_stack([median_of_others(0 * members, column) for column in stated.T])
        options, everyone = abs(stated - medians).round(9).argmax(axis=1), np.arange(len(members))
        said, median = stated[everyone, options], medians[everyone, options]
        gap, midway = _log_odds(said) - _log_odds(median), (_log_odds(said) + _log_odds(median)) / 2
        is_far = (abs(gap) >= _FAR_IN_LOG_ODDS) & (abs(said - median) >= _FAR_IN_PROBABILITY)
        for option, sign in sorted({*zip(options[is_far], np.sign(gap[is_far]), strict=True)}):
            rows = is_far & (options == option) & (np.sign(gap) == sign)
            label, pairs = f" for {labels[option]!r}" if labels else "", np.c_[said, median][rows]
            yield Outliers(
                members[rows],
                sign * _log_odds(panel.probabilities[history, option]),
                sign * midway[rows],
                [(percent(value) + label, percent(middle)) for value, middle in pairs],
            )

    def question(self, name: str, features: dict[str, Any], labels: list[str]) -> Question:
        kind = kind_of(len(labels), ordered=bool(_ordered(labels, features)))
        return Question(name, labels, Kinds.of([kind], [labels]), _NO_AXES)

    def labels(self, name: str, given: Any, features: dict[str, Any]) -> list[str]:
        if not isinstance(given, Mapping) or _is_yes_or_no(given):
            return []
        labels = sorted(as_text(label).strip() for label in given)
        if len(set(labels)) < len(labels):
            raise SactkError(
                f"The forecast {given!r} on question {name!r} has two options with one label. Give "
                "each a label of its own."
            )
        ordered = _ordered(labels, features)
        if ordered is None and is_order(features.get("order")):
            warn(f"The order of question {name!r} does not fit, and was not used. {REMEDY}")
        counts, is_ordered = np.full(len(labels), len(labels)), np.full(len(labels), bool(ordered))
        check_option_counts(
            counts, counts < 1, is_ordered, streamed_rejecter(name, {"option": labels})
        )
        return ordered or labels

    def values(self, given: Any, question: Question, clip: Bounds) -> list[float | None]:
        stated = _in_order_of(question, given)
        if not all(isinstance(value, Real) and 0 <= float(value) <= 1 for value in stated):
            raise SactkError(
                f"The forecast {given!r} on question {question.name!r} is not a probability. Give "
                "a number from 0 to 1."
            )
        if len(stated) > 1:
            total = float(sum(stated))
            reject = streamed_rejecter(question.name, {"probability": stated})
            check_totals(np.array([total]), "options", reject)
            if abs(total - 1) > 1e-9:
                warn(
                    f"Scaled a forecast on question {question.name!r} whose options summed to "
                    "nearly 1."
                )
            stated = [value / total for value in stated]
        row = np.array([stated if question.options else [stated[0], 0]], float)
        is_binary = np.array([not question.options])
        return clipped(row, clip, n_options=question.kinds.n_options, binary=is_binary)[0].tolist()

    def rows(self, values: list[float | None], question: Question) -> list[dict[str, Any]]:
        labels = question.options or [""]
        return [{"option": name, "probability": p} for name, p in zip(labels, values, strict=False)]

    def answer_from(self, values: list[list[float | None]], at: Pools, query: Query) -> Answer:
        pooled = np.zeros((len(values) + 1, at.forecasts.probabilities.shape[1]))
        for row, given in zip(pooled, values, strict=False):
            row[: len(given)] = given
        return {"probability": normalised(pooled[at.place], at.kinds.n_options)}


def with_interval(answer: Answer) -> Answer:
    """With blanks for the interval of a method that has none."""
    blank = np.full_like(answer["probability"], np.nan)
    return {name: answer.get(name, blank) for name in ("probability", "lower", "upper")}


def _log_odds(probability: Floats) -> Floats:
    return special.logit(np.clip(probability, _LEAST, 1 - _LEAST))


def _ordered(labels: list[str], features: dict[str, Any]) -> list[str] | None:
    return in_order(labels, features["order"]) if is_order(features.get("order")) else None


def _is_yes_or_no(given: Mapping[Any, Any]) -> bool:
    keys = [level_key(as_text(label)) for label in given]
    yes, no = (sum(key in words for key in keys) for words in (_YES, _NO))
    return yes == 1 and no == len(keys) - 1 < 2


def _in_order_of(question: Question, given: Any) -> list[Any]:
    """The probabilities of the question's options, or that of yes and perhaps that of no."""
    if not isinstance(given, Mapping) and not question.options:
        return [given]
    if isinstance(given, Mapping):
        if not question.options and _is_yes_or_no(given):
            return [given[key] for key in sorted(given, key=lambda key: level_key(str(key)) in _NO)]
        for spelling in (str.strip, level_key):
            by_label = {spelling(as_text(label)): value for label, value in given.items()}
            keys = [*map(spelling, question.options)]
            if keys and len(given) == len(keys) and sorted(by_label) == sorted(keys):
                return [by_label[key] for key in keys]
    wanted = f"the options {listed(question.options)}" if question.options else "one probability"
    raise SactkError(
        f"The forecast {given!r} on question {question.name!r} does not match its options. Give "
        f"{wanted}."
    )


OPTIONS = Options()
