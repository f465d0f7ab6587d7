"""What a hub's coordinator looks at: the round's fans, its members, and the models' scores."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from sactk.data.history import known_on
from sactk.data.tournament import Tournament, date_in, panel_of
from sactk.report import series
from sactk.results.fit import Fit
from sactk.scoring import relative_wis

_MOVERS = 5
_BY = ("horizon", "location")


@dataclass(frozen=True)
class HubWeek:
    fit: Fit
    data: Tournament
    as_of: Any = "latest"
    unseen: str = "average"

    @classmethod
    def of(cls, fit: Fit, data: Tournament | None, **when: Any) -> "HubWeek | None":
        is_hub = data is not None and panel_of(data).origin.hub and panel_of(data).forecasters
        return cls(fit, data, **when) if data is not None and is_hub else None

    @cached_property
    def members(self) -> pd.DataFrame:
        return self.fit.members(self.data, self.as_of, unseen=self.unseen)

    @cached_property
    def scores(self) -> pd.DataFrame | None:
        """The relative WIS for each target, overall and then by each horizon and place."""
        is_latest = isinstance(self.as_of, str) and self.as_of == "latest"
        data = self.data
        panel = panel_of(data if is_latest else known_on(data, date_in(data, self.as_of, "as_of")))
        if not relative_wis.can_score(panel):
            return None
        target, by = (
            [name for name in names if name in panel.forecasts or name in panel.questions]
            for names in (["target"], _BY)
        )
        scores = relative_wis.task_scores(panel, target + by)
        tables = [
            relative_wis.ranked(scores, None, target + each) for each in ([], *([b] for b in by))
        ]
        table = pd.concat(tables, ignore_index=True)
        table[by] = table[by].convert_dtypes()  # so that blanks leave a horizon a whole number
        return table[[*target, *by, *tables[0].columns.drop(target)]]

    def content(self) -> dict[str, Any]:
        members, found = (
            self.members,
            series.series_of(self.fit, self.data, self.as_of, self.unseen),
        )
        is_in = members["status"] != "missing"
        return {
            "round": members["last_forecast"].max(),
            "series": [(each, series.chart_of(each)) for each in found],
            "has_hindsight": any(
                each.observed.index.max() > members["last_forecast"].max()
                for each in found
                if len(each.observed)
            ),
            "members": members[is_in].to_dict("records"),
            "missing": members[~is_in].to_dict("records"),
            "movers": members[members["moved"] > 0].nlargest(_MOVERS, "moved").to_dict("records"),
            "scores": [] if self.scores is None else self._tables(self.scores),
            "explanation": relative_wis.EXPLANATION,
        }

    @property
    def charted(self) -> set[str]:
        """The questions that belong to a series, and so need no chart of their own."""
        hub = panel_of(self.data).origin.hub
        return set(hub.questions.index) if hub else set()

    def _tables(self, scores: pd.DataFrame) -> list[dict[str, Any]]:
        """For each target: the overall rows, and the log scale's relative WIS by each column."""
        hub, by = panel_of(self.data).origin.hub, [name for name in _BY if name in scores]
        parts: Any = (
            scores.groupby("target", observed=True) if "target" in scores else [("", scores)]
        )
        tables = []
        for target, rows in parts:
            overall = rows[rows[by].isna().all(axis=1)]
            wide = {
                name: rows.pivot_table("relative_log_wis", "forecaster", name)
                .reindex(overall["forecaster"])
                .rename(columns=hub.places if hub and name == "location" else {})
                for name in by
                if rows[name].nunique() > 1
            }
            tables.append({"target": target, "rows": overall.to_dict("records"), "by": wide})
        return tables
