"""`Evaluation`: the scores of an evaluation, and what can be said of their differences."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Bools
from sactk.errors import SactkError, counted, listed, require_choice, require_level
from sactk.evaluation.answers import Answers, Probabilities, Quantiles
from sactk.evaluation.breakdown import breakdown
from sactk.evaluation.reliability import decompose, reliability_table
from sactk.scoring.scores import SCORE_NAMES, WEIGHTINGS
from sactk.text import Text, as_html, quantity

_SHORT, _LONG = 30, 60  # days, as in the paper's Table 4
_KEYS = ["method", "by", "length"]
# What the summary shows beside the main score, and how.
_BESIDE = (
    ("log", "log", "{:.4f}".format),
    ("wis", "WIS", quantity),
    ("log_wis", "log WIS", "{:.3f}".format),
    ("coverage_50", "50% held", "{:.0%}".format),
    ("coverage_90", "90% held", "{:.0%}".format),
    ("coverage_95", "95% held", "{:.0%}".format),
)


class Evaluation:
    """The result of `sactk.evaluate` or `sactk.score`. Lower scores are better.

    Examples:
        >>> import sactk
        >>> data = sactk.simulate(12, crowd=0.03, seed=1).data
        >>> result = sactk.evaluate(data, ["mean", "median"], folds=3, seed=1)
        >>> result.differences("mean").set_index("method").loc["mean", "difference"].item()
        0.0
    """

    def __init__(
        self, parts: Sequence[Answers], how: str, notes: list[str], legend: Mapping[str, str]
    ) -> None:
        self._parts, self._how, self._legend = parts, how, legend
        self._notes = [*(f"{name!r} is {text}." for name, text in legend.items()), *notes]

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """`method`, `question`, `date`, `probability` and `outcome` at each scored step.

        It keeps to the questions with options.
        """
        return self._table(Probabilities, ["probability"])

    @cached_property
    def quantiles(self) -> pd.DataFrame:
        """`method`, `question`, `date`, `quantile_level`, `value` and `outcome`.

        It has the levels 0.05, 0.25, 0.5, 0.75 and 0.95 at each scored step of a numeric question,
        or in the replay of a hub all 23 of the hubs' levels.
        """
        return self._table(Quantiles, ["quantile_level", "value"])

    @cached_property
    def scores(self) -> pd.DataFrame:
        """`brier` and `log` for each `method`, `by` day or question, and question `length`.

        The first rows are by day over all questions, best first. A question counts by its
        `question_weight`. Columns ending in `_se` are standard errors that count clusters of
        questions; those in `_sd` are the paper's standard deviations.

        With ordered questions there is also `rps`, the ranked probability score, and the methods
        are ranked by that. On the other questions with options it is the Brier score.

        Numeric questions have the `scaled` score, by which they rank the methods, and `wis`, the
        weighted interval score. That is the sum of `too_high`, `too_low` and `too_wide`.
        `coverage_50` and `coverage_90` say how often those intervals held, and a hub's replay adds
        `coverage_95`. If all are counts, `log_wis` is the score of log(1 + x). Beside questions
        with options, they are counted in `numeric_questions` and `numeric_steps`.
        """
        table, *others = map(_scores, self._parts)
        for other in others:
            other = other.rename(
                columns={name: f"numeric_{name}" for name in ("questions", "steps")}
            )
            keys = pd.concat([table[_KEYS], other[_KEYS]]).drop_duplicates()
            keys = keys.sort_values(
                ["by", "length"], key=lambda c: pd.factorize(c)[0], kind="stable"
            )
            table = keys.merge(table, how="left").merge(other, how="left")
        return table

    def table(
        self,
        by: str | Sequence[str] | None = None,
        baseline: str | None = None,
        *,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Each `method`'s mean scores by day, for each combination of some features' values.

        The columns are as in `scores`. In a tournament with both forms, those that the numeric
        questions would share with the others start with `numeric_`.

        Args:
            by: A column or several, such as `horizon` and `location`, or `question` or `age`. A
                column of the forecasts must have one value in each step of a question.
            baseline: A method. It adds the score that ranks the methods as a ratio to the
                baseline's (`relative`), and their paired `difference` with `lower` and `upper`.
            level: Of that interval, which counts clusters of questions.
        """
        by = [by] if isinstance(by, str) else list(by or [])
        require_level(level)
        if baseline is not None:
            require_choice(
                "baseline", baseline, {n: 0 for part in self._parts for n in part.losses}
            )
        table, *others = (breakdown(part, by, baseline, level) for part in self._parts)
        for other in others:
            shared = table.columns.intersection(other.columns).difference(["method", *by])
            other = other.rename(columns={name: f"numeric_{name}" for name in shared})
            keys = pd.concat([each[["method", *by]] for each in (table, other)]).drop_duplicates()
            table = keys.merge(table, how="left").merge(other, how="left")
        return table

    def differences(
        self,
        baseline: str | None = None,
        *,
        score: str | None = None,
        by: str = "day",
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Each method's score less the baseline's, paired, with an interval by cluster.

        Args:
            baseline: The method to compare with. The default is the best.
            score: `brier` or `log`, with ordered questions also `rps`, and with numeric ones
                `scaled` or `wis`, or one of your own. The default is `brier`, or `scaled` if all
                are numeric.
            by: `day` or `question`.
            level: Of the interval.
        """
        require_level(level)
        score = self._parts[0].default if score is None else score
        having = {
            name: part
            for part in self._parts
            for name in next(iter(part.losses.values()))
            if name in SCORE_NAMES or name in _own_scores(part)
        }
        require_choice("score", score, having)
        require_choice("by", by, WEIGHTINGS)
        part = having[score]
        losses = {name: by_score[score] for name, by_score in part.losses.items()}
        means = {name: part.mean(loss, by, part.answered(name)) for name, loss in losses.items()}
        ranked = part.ranked(losses, by)
        baseline = ranked[0] if baseline is None else baseline
        require_choice("baseline", baseline, ranked)
        rows = []
        for name in ranked:
            with np.errstate(invalid="ignore"):
                gap = part.mean(losses[name] - losses[baseline], by, part.answered(name, baseline))
            lower, upper = gap.between(level)
            rows.append({
                "method": name, "baseline": baseline, score: means[name].value,
                "difference": gap.value, "lower": lower, "upper": upper,
                "within_noise": not (lower > 0 or upper < 0 or np.isinf(gap.value)),
            })  # fmt: skip
        return pd.DataFrame(rows)

    def reliability(
        self, method: str | None = None, *, bins: int = 10, bonferroni: bool = False
    ) -> pd.DataFrame:
        """For bins of `probability`, the `frequency` of yes and the band of a calibrated method.

        Args:
            method: The default is the best.
            bins: How many bins of equal width.
            bonferroni: Make the 95% band hold for all bins at once.
        """
        part = self._of_options("reliability")
        method = next(iter(part.losses)) if method is None else method
        require_choice("method", method, part.losses)
        return reliability_table(*part.events(method), part.panel.cluster, bins, bonferroni)

    def decomposition(self) -> pd.DataFrame:
        """Each method's CORP decomposition of the Brier score by day, and its sharpness."""
        part, rows = self._of_options("decomposition"), []
        for name in part.losses:
            probability, outcome, question = part.events(name)
            weight = part.panel.question_weight[question]
            rows.append({"method": name} | decompose(probability, outcome, weight))
        return pd.DataFrame(rows)

    def summary(self) -> str:
        """The methods ranked, and which differences are within noise."""
        blocks = [
            f"{self._headline(part)}\n\n{self._ranking(part).to_string(index=False)}\n\n"
            + self._verdict(part)
            for part in self._parts
        ]
        return Text("\n".join(["\n\n".join(blocks), *(f"- {note}" for note in self._notes)]))

    def _table(self, form: type[Answers], columns: list[str]) -> pd.DataFrame:
        empty = pd.DataFrame(columns=["method", "question", "date", *columns, "outcome"])
        return next((part.table() for part in self._parts if isinstance(part, form)), empty)

    def _of_options(self, wanted: str) -> Probabilities:
        if not isinstance(part := self._parts[0], Probabilities):
            raise SactkError(
                f"The {wanted} is for questions with options, and these are numeric. See the "
                "coverage in scores, or plots.coverage."
            )
        return part

    def _headline(self, part: Answers) -> str:
        panel, noun = part.panel, part.noun
        scored = counted(len(part.step), f"scored {panel.calendar.unit}")
        return (
            f"{self._how} on {counted(len(np.unique(part.question)), noun)}"
            + f" in {counted(_clusters(part), 'cluster')}" * panel.has_clusters
            + (f", {scored}" if panel.lengths.max() > 1 else " of a single round")
        )

    def _ranking(self, part: Answers) -> pd.DataFrame:
        table, name = _scores(part)[: len(part.losses)], SCORE_NAMES[part.main].short
        gaps = [
            f"{row.difference:+.4f} (no interval)"
            if np.isnan(row.lower)
            else f"{row.difference:+.4f} ({row.lower:+.4f}, {row.upper:+.4f})"
            + (" within noise" if row.within_noise else "")
            for row in self.differences(score=part.main)[1:].itertuples()
        ]
        return pd.DataFrame({
            "method": table["method"],
            name: table[part.main].map("{:.4f}".format),
            "s.e.": table[f"{part.main}_se"].map("{:.4f}".format).replace("nan", "–"),
            **{head: table[column].map(form) for column, head, form in _BESIDE if column in table},
            **{own: table[own].map(quantity) for own in _own_scores(part)},
            f"{name} less the best (95% interval)": [
                gap.ljust(max(map(len, gaps), default=0)) for gap in ["best", *gaps]
            ],
        })  # fmt: skip

    def _verdict(self, part: Answers) -> str:
        others = self.differences(score=part.main)[1:]
        best = f"{next(iter(part.losses))} has the best {SCORE_NAMES[part.main].long} by day"
        if _clusters(part) < 2:
            unit = "cluster" if part.panel.has_clusters else "question"
            return f"Only one {unit} was scored, which cannot tell a better method from luck."
        if others["within_noise"].any():
            close = listed(others["method"][others["within_noise"]], 20).replace("'", "")
            return f"{best}, but its lead is within noise over {close}."
        rest = "the others" if self._legend else "every other method"
        return f"{best}, and leads {rest} by more than noise." if len(others) else ""

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        parts = {self._headline(p): [self._ranking(p), self._verdict(p)] for p in self._parts}
        return as_html(parts | {f"Notes ({len(self._notes)})": self._notes}, shown=(*parts,))


def _own_scores(part: Answers) -> list[str]:
    return list(next(iter(part.own_losses.values()), ()))


def _clusters(part: Answers) -> int:
    return len(np.unique(part.panel.cluster[part.question]))


def _scores(part: Answers) -> pd.DataFrame:
    rows = []
    for by in WEIGHTINGS:
        for length, of_length in _lengths(part).items():
            for name, scores in part.losses.items():
                if not (kept := of_length & part.answered(name)).any():
                    continue
                row: dict[str, object] = {"method": name, "by": by, "length": length}
                for score, losses in scores.items():
                    mean = part.mean(losses, by, kept)
                    row |= {score: mean.value, f"{score}_se": mean.error}
                    row |= {f"{score}_sd": mean.sd} if score in SCORE_NAMES else {}
                questions = len(np.unique(part.question[kept]))
                rows.append(row | {"questions": questions, "steps": kept.sum()})
    return pd.DataFrame(rows)


def _lengths(part: Answers) -> dict[str, Bools]:
    panel = part.panel
    span = panel.calendar.dates(panel.last + 1) - panel.calendar.dates(panel.first)
    days = (span if panel.calendar.numbered else span / np.timedelta64(1, "D"))[part.question]
    short, long = days <= _SHORT, days >= _LONG
    return {"all": short | ~short, "short": short, "medium": ~short & ~long, "long": long}


def wording_of(evaluation: Evaluation) -> list[dict[str, Any]]:
    """For the package's report: what the summary says of each form of answer."""
    return [
        {
            "headline": evaluation._headline(part),  # noqa: SLF001
            "verdict": evaluation._verdict(part),  # noqa: SLF001
            "notes": evaluation._notes,  # noqa: SLF001
            "legend": evaluation._legend,  # noqa: SLF001
            "score": part.main,
            "form": part.form.name,
            "scores": _scores(part),
        }
        for part in evaluation._parts  # noqa: SLF001
    ]
