"""What a forecast hub says beyond its forecasts: the series that were observed, and when."""

from dataclasses import dataclass, replace

import pandas as pd


@dataclass(frozen=True, eq=False)
class Hub:
    """A series is one target in one place. Each of its dates is a question."""

    questions: pd.DataFrame  # by question, for those of a series: its `series` and `date`
    observed: pd.DataFrame  # `series`, `date`, `value`, and the `as_of` from which that held
    is_versioned: bool  # if not, each `as_of` is a guess at the first report
    titles: dict[str, str]  # of the series
    places: dict[str, str]  # the name of each location

    def as_of(self, date: pd.Timestamp) -> "Hub":
        return replace(self, observed=self.observed[self.observed["as_of"] <= date])

    @property
    def latest(self) -> pd.DataFrame:
        """The last version of each observation, by series and date."""
        rows = self.observed.sort_values(["series", "date", "as_of"])
        return rows.drop_duplicates(["series", "date"], keep="last")

    @property
    def revised_outcomes(self) -> pd.Series:
        """By question, for those whose versions are known: the latest, or NaN before the first."""
        questions = self.questions if self.is_versioned else self.questions[:0]
        values = questions.merge(self.latest, "left", ["series", "date"])["value"]
        return values.set_axis(questions.index)
