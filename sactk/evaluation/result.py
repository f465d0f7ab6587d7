"""`Evaluation`: the scores of an evaluation, and what can be said of their differences."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints
from sactk.data.tournament.panel import Panel
from sactk.data.tournament.tidying import events
from sactk.errors import counted, listed, require_choice
from sactk.evaluation.reliability import decompose, reliability_table
from sactk.kinds.ordered import ORDERED
from sactk.scoring.scores import SCORE_NAMES, WEIGHTINGS, brier_score, clustered_mean, log_score
from sactk.text import Printed, Text

_SHORT, _LONG = 30, 60  # days, as in the paper's Table 4


class Evaluation(Printed):
    """The result of `sactk.evaluate`. Lower scores are better."""

    def __init__(
        self,
        panel: Panel,
        question: Ints,
        step: Ints,
        probabilities: Mapping[str, Floats],
        how: str,
        notes: list[str],
    ) -> None:
        self._panel, self._question, self._step = panel, question, step
        self._probabilities, self._notes = probabilities, notes
        scored = counted(len(step), f"scored {panel.calendar.unit}")
        self._headline = f"{how} on {counted(len(np.unique(question)), 'question')}"
        self._clusters = len(np.unique(panel.cluster[question]))
        self._headline += f" in {counted(self._clusters, 'cluster')}" * panel.has_clusters
        self._headline += f", {scored}" if panel.lengths.max() > 1 else " of a single round"
        winner = panel.winner[question]
        self._losses = {
            name: {"brier": brier_score(values, winner), "log": log_score(values, winner)}
            for name, values in probabilities.items()
        }
        kinds, self._main = panel.kinds[question], "brier"
        if ORDERED in kinds.present:
            self._main = "rps"
            for name, values in probabilities.items():
                self._losses[name]["rps"] = kinds.squared_error(values, winner)
        self._mean = partial(clustered_mean, cluster=panel.cluster, weight=panel.question_weight)
        self._ranked = sorted(
            probabilities,
            key=lambda name: self._mean(self._losses[name][self._main], question, "day").value,
        )

    @cached_property
    def predictions(self) -> pd.DataFrame:
        """`method`, `question`, `date`, `probability` and `outcome` at each scored step."""
        panel, question = self._panel, self._question
        happened = np.arange(panel.probabilities.shape[1]) == panel.winner[question, None]
        tables = {
            name: panel.frame(
                question, self._step, probability=values, outcome=happened.astype(int)
            )
            for name, values in self._probabilities.items()
        }
        return pd.concat(tables, names=["method"]).reset_index(level=0).reset_index(drop=True)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """`brier` and `log` for each `method`, `by` day or question, and question `length`.

        The first rows are by day over all questions, best first. A question counts by its
        `question_weight`. Columns ending in `_se` are standard errors that count clusters of
        questions; those in `_sd` are the paper's standard deviations.

        With ordered questions there is also `rps`, the ranked probability score, and the methods
        are ranked by that. On the other questions it is the Brier score.
        """
        rows = []
        for by in WEIGHTINGS:
            for length, kept in self._lengths().items():
                for name in self._ranked if kept.any() else []:
                    row: dict[str, object] = {"method": name, "by": by, "length": length}
                    for score, losses in self._losses[name].items():
                        mean = self._mean(losses[kept], self._question[kept], by)
                        row |= {
                            score: mean.value,
                            f"{score}_se": mean.error,
                            f"{score}_sd": mean.sd,
                        }
                    questions = len(np.unique(self._question[kept]))
                    rows.append(row | {"questions": questions, "steps": kept.sum()})
        return pd.DataFrame(rows)

    def differences(
        self, baseline: str | None = None, *, score: str | None = None, by: str = "day"
    ) -> pd.DataFrame:
        """Each method's score less the baseline's, paired, with a 95% interval by cluster.

        Args:
            baseline: The method to compare with. The default is the best.
            score: `brier` or `log`. With ordered questions there is `rps` too, which is then the
                default.
            by: `day` or `question`.
        """
        score = self._main if score is None else score
        require_choice("score", score, self._losses[self._ranked[0]])
        require_choice("by", by, WEIGHTINGS)
        losses = {name: own[score] for name, own in self._losses.items()}
        means = {name: self._mean(own, self._question, by) for name, own in losses.items()}
        ranked = sorted(means, key=lambda name: means[name].value)
        baseline = ranked[0] if baseline is None else baseline
        require_choice("baseline", baseline, ranked)
        rows = []
        for name in ranked:
            with np.errstate(invalid="ignore"):
                gap = self._mean(losses[name] - losses[baseline], self._question, by)
            lower, upper = gap.interval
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
        method = self._ranked[0] if method is None else method
        require_choice("method", method, self._ranked)
        return reliability_table(*self._events(method), self._panel.cluster, bins, bonferroni)

    def decomposition(self) -> pd.DataFrame:
        """Each method's CORP decomposition of the Brier score by day, and its sharpness."""
        rows = []
        for name in self._ranked:
            probability, outcome, question = self._events(name)
            weight = self._panel.question_weight[question]
            rows.append({"method": name} | decompose(probability, outcome, weight))
        return pd.DataFrame(rows)

    def summary(self) -> str:
        """The methods ranked, and which differences are within noise."""
        lines = [self._headline, "", self._ranking().to_string(index=False), "", self._verdict()]
        return Text("\n".join([*lines, *(f"- {note}" for note in self._notes)]))

    def _ranking(self) -> pd.DataFrame:
        table, name = self.scores[: len(self._ranked)], SCORE_NAMES[self._main].short
        gaps = [
            f"{row.difference:+.4f} (no interval)"
            if np.isnan(row.lower)
            else f"{row.difference:+.4f} ({row.lower:+.4f}, {row.upper:+.4f})"
            + (" within noise" if row.within_noise else "")
            for row in self.differences()[1:].itertuples()
        ]
        return pd.DataFrame({
            "method": table["method"],
            name: table[self._main].map("{:.4f}".format),
            "s.e.": table[f"{self._main}_se"].map("{:.4f}".format).replace("nan", "–"),
            "log": table["log"].map("{:.4f}".format),
            f"{name} less the best (95% interval)": [
                gap.ljust(max(map(len, gaps), default=0)) for gap in ["best", *gaps]
            ],
        })  # fmt: skip

    def _verdict(self) -> str:
        others = self.differences()[1:]
        best = f"{self._ranked[0]} has the best {SCORE_NAMES[self._main].long} by day"
        if self._clusters < 2:
            unit = "cluster" if self._panel.has_clusters else "question"
            return f"Only one {unit} was scored, which cannot tell a better method from luck."
        if others["within_noise"].any():
            close = listed(others["method"][others["within_noise"]], 20).replace("'", "")
            return f"{best}, but its lead is within noise over {close}."
        return f"{best}, and leads every other method by more than noise." if len(others) else ""

    def _events(self, method: str) -> tuple[Floats, Floats, Ints]:
        """Probability, outcome and question, with each named option as an event of its own."""
        panel = self._panel
        row, option = events(panel.options, self._question)
        question = self._question[row]
        happened = (option == panel.winner[question]).astype(float)
        return self._probabilities[method][row, option], happened, question

    def _lengths(self) -> dict[str, Bools]:
        panel = self._panel
        span = panel.calendar.dates(panel.last + 1) - panel.calendar.dates(panel.first)
        days = (span if panel.calendar.numbered else span / np.timedelta64(1, "D"))[self._question]
        short, long = days <= _SHORT, days >= _LONG
        return {"all": short | ~short, "short": short, "medium": ~short & ~long, "long": long}

    def __repr__(self) -> str:
        return str(self.summary())


def wording_of(evaluation: Evaluation) -> dict[str, Any]:
    """The summary's `headline`, `verdict`, `notes` and main `score`, for the package's report."""
    words = evaluation._headline, evaluation._verdict(), evaluation._notes, evaluation._main  # noqa: SLF001
    return dict(zip(("headline", "verdict", "notes", "score"), words, strict=True))
