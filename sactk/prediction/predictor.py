"""A trained model: what turns new forecasts into probabilities without Stan."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Bools, Floats, Ints
from sactk.data.calendar import Calendar
from sactk.data.clipping import Bounds
from sactk.data.panel import Panel
from sactk.data.standing_forecasts import StandingAt
from sactk.data.tidying import titled
from sactk.data.tournament import (
    Tournament,
    as_it_stood,
    date_in,
    only,
    panel_of,
    with_bounds,
    without_order,
)
from sactk.errors import SactkError, counted, listed, require_choice, suggestion, warn
from sactk.formulas.checking import ready_to_predict
from sactk.formulas.design import UNSEEN_RULES, Design
from sactk.inference.calibration.blend import BlendTerms
from sactk.inference.calibration.mapping import Calibration
from sactk.inference.calibration.spread import SpreadCalibration
from sactk.inference.spec.parameters import Parameters
from sactk.inference.spec.priors import Priors
from sactk.inference.spec.structure import Structure
from sactk.inference.statespace.censoring import Censoring
from sactk.inference.statespace.corrected_forecasts import corrected_in
from sactk.inference.statespace.extrapolation import Extrapolation
from sactk.inference.statespace.grid_filter import FINE, Grid
from sactk.inference.statespace.kalman import Belief
from sactk.inference.statespace.live_filter import LiveFilter, population_of
from sactk.inference.statespace.observations import observe
from sactk.inference.statespace.resistant_filter import Estimate, ResistantFilter
from sactk.io.assembly.conversion import Expected
from sactk.io.parsing.files import Source
from sactk.io.parsing.numbers import UNSETTLED
from sactk.io.reading.api import read
from sactk.prediction.quantile_predictor import QuantilePredictor

_READING_OPTIONS = (
    "questions", "columns", "across", "values", "bad_rows", "date_format", "probability_scale",
    "encoding", "only", "bots",
)  # fmt: skip


@dataclass(frozen=True)
class Predictor:
    calendar: Calendar
    clip: Bounds
    probability_scale: str  # of the training data, as it was written
    missing: str
    priors: Priors
    structure: Structure
    draws: Parameters  # on the scale of the average forecaster
    calibration: Calibration
    censoring: Censoring
    longest_gap: int  # in steps, between two forecasts on a training question
    belief_inflation: float  # of the beliefs' variance, for views that persist within a person
    resistant: ResistantFilter | None  # if it takes the place of the live filter
    uses_order: bool  # which a model of an earlier release does not
    is_numeric: Bools  # which of the questions that it was fitted to
    spread: SpreadCalibration | None = None  # if any of those has an outcome

    @property
    def saw_options(self) -> bool:
        return not self.is_numeric.all()

    @cached_property
    def numeric(self) -> QuantilePredictor:
        population = population_of(self.draws.among(self.is_numeric), self.priors.pooled)
        return QuantilePredictor(
            structure=self.structure,
            draws=self.draws,
            terms=self.calibration.terms,
            volatility_ratio=ResistantFilter.learnt(population).volatility_ratio,
            calibration=self.spread
            or SpreadCalibration.neutral(self.calibration.draws.slope.shape[1]),
        )

    @cached_property
    def extrapolation(self) -> Extrapolation:
        return Extrapolation.learnt(
            self.draws.among(~self.is_numeric),
            pooled=self.priors.pooled,
            longest_gap=self.longest_gap,
        )

    @cached_property
    def filter(self) -> LiveFilter:
        return self.filter_on(FINE)

    def filter_on(self, grid: Grid) -> LiveFilter:
        return LiveFilter(self.draws.among(~self.is_numeric), self.priors, self.extrapolation, grid)

    @property
    def uses_pools(self) -> bool:
        """Whether it needs each person's standing forecast."""
        return bool(self.resistant) or self.calibration.blend.uses_pools

    @property
    def theta(self) -> Floats:
        weighting = self.calibration.blend.weighting
        return weighting.point[: weighting.size] if weighting else np.zeros(0)

    @property
    def designs(self) -> list[Design]:
        weighting = self.calibration.blend.weighting or (self.spread and self.spread.weighting)
        of_outcomes = [self.calibration.terms.design, *([weighting.design] if weighting else [])]
        return [*self.structure.designs.values(), *of_outcomes]

    def predict(
        self,
        new: Tournament | Source,
        as_of: Any = None,
        until: Any = None,
        unseen: str = "error",
        *,
        reading: Mapping[str, Any] | None = None,
    ) -> pd.DataFrame:
        """As `Fit.predict`."""
        panel = self.panel_for(new, as_of, until, unseen, reading, numeric=False)
        question, step = panel.every_step()
        if as_of is not None:
            question, step = np.arange(len(panel.names)), panel.last
        belief, terms = self._beliefs(panel, question, step, unseen)
        last = panel.latest_forecast(question, step)
        too_far = (last >= 0) & (step - panel.step[last] > self.longest_gap)
        self.warn_of_extrapolation([panel.names[each] for each in np.unique(question[too_far])])
        table = panel.frame(
            question, step, **self.calibrated(belief, terms, panel, question, step, unseen)
        )
        return table if as_of is None else titled(table, panel.names, panel.titles)

    def panel_for(
        self,
        new: Tournament | Source,
        as_of: Any,
        until: Any,
        unseen: str,
        reading: Mapping[str, Any] | None,
        *,
        numeric: bool,
    ) -> Panel:
        """The numeric questions or else the others, as they stood on any date that is given."""
        require_choice("unseen", unseen, UNSEEN_RULES)
        if as_of is not None and until is not None:
            raise SactkError("Give as_of (one row per question) or until (every step), not both.")
        data = self.read(new, **(reading or {}))
        end = until if as_of is None else as_of
        date = end if end is None else date_in(data, end, "as_of" if until is None else "until")
        noun, other = (
            ("numeric question", "predict") if numeric else ("question with options", "quantiles")
        )
        wanted = panel_of(data).kinds.is_numeric == numeric
        if not wanted.any():
            raise SactkError(f"The data has no {noun}. Use {other} for those that it has.")
        if not (self.is_numeric == numeric).any():
            warn(f"The model was fitted to no {noun}, so it is not calibrated for any.")
        data = only(data, wanted) if date is None else as_it_stood(only(data, wanted), date)
        return panel_of(ready_to_predict(self.designs, data, self.missing, unseen))

    def probabilities(self, new: Tournament) -> pd.DataFrame:
        """At every step, to be scored: with no intervals or warnings, and new levels as average."""
        panel = panel_of(ready_to_predict(self.designs, self.read(new), self.missing, "average"))
        at, calibration = (*panel.every_step(), "average"), self.calibration
        belief, terms = self._beliefs(panel, *at)
        probability = calibration.probability(
            belief,
            calibration.terms.at_steps(panel, self.structure, *at),
            kinds=panel.kinds[at[0]],
            terms=terms,
        )
        return panel.frame(*at[:2], probability=probability)

    def _beliefs(
        self, panel: Panel, question: Ints, step: Ints, unseen: str
    ) -> tuple[Belief, BlendTerms | None]:
        if self.resistant:
            found = self.resistant_estimate(panel, question, step, unseen)
            return found.at(step, self.extrapolation), BlendTerms.of_slopes(found.slopes)
        observed = observe(
            panel,
            self.structure,
            noise_floor=self.priors.noise_floor,
            censoring=self.censoring,
            unseen=unseen,
        )
        terms = self.calibration.blend.at(panel, question, step, unseen)
        return self.filter.beliefs(observed, question, step), terms

    def resistant_estimate(
        self, panel: Panel, question: Ints, step: Ints, unseen: str = "error"
    ) -> Estimate:
        assert self.resistant
        weighting = self.calibration.blend.weighting
        x = weighting.rows(panel, unseen) if weighting else None
        corrected = corrected_in(panel, self.structure, self.draws, x, unseen)
        return self.resistant.at(StandingAt(panel, question, step), corrected, self.theta)

    def calibrated(
        self,
        belief: Belief,
        terms: BlendTerms | None,
        panel: Panel,
        question: Ints,
        step: Ints,
        unseen: str = "error",
    ) -> dict[str, Floats]:
        """`probability`, `lower` and `upper`, each (steps, options), from the beliefs there."""
        calibration = self.calibration
        return calibration.apply(
            self.widened(belief),
            calibration.terms.at_steps(panel, self.structure, question, step, unseen),
            kinds=panel.kinds[question],
            terms=terms,
        )

    def widened(self, belief: Belief) -> Belief:
        return Belief(belief.mean, self.belief_inflation * belief.variance)

    def warn_of_extrapolation(self, questions: list[str]) -> None:
        if questions:
            gap = counted(self.longest_gap, self.calendar.unit)
            warn(
                f"Carried {counted(len(questions), 'question')} ({listed(questions, 3)}) further "
                "past the latest forecast than any gap between forecasts that the fit saw "
                f"({gap}). "
                "Beyond that gap a belief is held where it is, so it may be out of date."
            )

    def read(self, new: Tournament | Source, **options: Any) -> Tournament:
        """New forecasts, read as the model's were. `options` are further ones of `sactk.read`."""
        ours = self.calendar
        if unknown := [name for name in options if name not in _READING_OPTIONS]:
            raise SactkError(
                f"predict has no option {unknown[0]!r}. For reading a table it has "
                f"{listed(_READING_OPTIONS)}.{suggestion(unknown[0], _READING_OPTIONS)}"
            )
        given = {name: value for name, value in options.items() if value is not None}
        if not isinstance(new, Tournament):
            defaults: dict[str, Any] = {
                "date_format": "steps" if ours.numbered else None,
                "probability_scale": Expected(self.probability_scale),
            }
            new = read(
                new, step=ours.step, clip=self.clip.pair, timezone=ours.timezone, **defaults | given
            )
        elif given:
            raise SactkError(f"A tournament is already read. Give {listed(given)} to sactk.read.")
        self._check_agrees(new)
        return with_bounds(new if self.uses_order else without_order(new), self.clip)

    def _check_agrees(self, new: Tournament) -> None:
        ours, panel = self.calendar, panel_of(new)
        origin = panel.origin
        if panel.calendar.unit != ours.unit and "date" in origin.roles:
            remedy = f"dates and step={ours.step!r}"
            if ours.numbered:
                remedy = "whole numbers for dates, or as a single round (--column date=)"
            raise SactkError(
                f"The model moves by {ours.unit} and the new data by {panel.calendar.unit}. Read "
                f"it with {remedy}."
            )
        if panel.clip.pair != self.clip.pair:
            raise SactkError(
                f"The model was fitted with clip={self.clip.pair} and the new data read with "
                f"clip={panel.clip.pair}. Read it with the model's."
            )
        if self.probability_scale == "percent" and origin.scale == UNSETTLED:
            raise SactkError(
                f"{origin.sources[0]} has only zeros and ones, and the model's data had "
                "percentages, so a 1 could be 1% or 100%. Read it with the option "
                "probability_scale set to percent or fraction."
            )
