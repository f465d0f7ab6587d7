"""Methods that need no Stan. Each is a frozen dataclass whose fields are what it learns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from sactk.arrays import Floats
from sactk.data.panel import Panel
from sactk.data.standing_forecasts import Forecasts, Pools, Standing
from sactk.forms.form import Answer, Form, Query
from sactk.forms.options import OPTIONS
from sactk.forms.quantities import QUANTITIES
from sactk.forms.registry import panel_in
from sactk.formulas.design import Design
from sactk.formulas.features import Features
from sactk.formulas.syntax import Formula
from sactk.io.parsing.labels import Lookup
from sactk.methods.interface import (
    Context,
    Head,
    Pooler,
    Predictor,
    StandingPooler,
    reading_settings,
)


@dataclass(frozen=True)
class BaselinePooler(Pooler[Answer]):
    """Its fields are saved under their names. With their defaults, it works untrained."""

    form: ClassVar[Form]
    sides: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def trained(cls, panel: Panel, formulas: Mapping[str, Formula]) -> Self:
        """On questions of its own form, of which some, all or none have an outcome."""
        return cls()

    @property
    def designs(self) -> list[Design]:
        return []


@dataclass(frozen=True)
class ByForecaster:
    """A number that was learnt for each of some forecasters. Anyone else has 0."""

    names: list[str] = field(default_factory=list)
    values: list[float] = field(default_factory=list)

    @cached_property
    def _lookup(self) -> tuple[Lookup, Floats]:
        return Lookup(self.names), np.array([*self.values, 0.0])

    def of(self, features: Features) -> Floats:
        """(forecasts, 1)."""
        position_of, values = self._lookup
        return values[features.forecasters(position_of), None]


class Pool(StandingPooler[Answer], BaselinePooler):
    """A pool of probabilities. Give it `combine` or `probabilities`, and any unequal `shares`."""

    form = OPTIONS

    def combine(self, forecasts: Forecasts, standing: Standing, shares: Floats) -> Floats:
        """(pools, options), which need not sum to 1."""
        raise NotImplementedError

    def probabilities(self, at: Pools, covariates: Floats) -> Floats:
        """(steps, options)."""
        stated = at.forecasts
        return at.probabilities(
            lambda standing: self.combine(
                stated, standing, self.shares(stated, standing, covariates)
            )
        )

    def pool(self, at: Pools, covariates: Floats, query: Query) -> Answer:
        return {"probability": self.probabilities(at, covariates)}


class QuantilePool(StandingPooler[Answer], BaselinePooler):
    """A pool of numeric forecasts, whose quantiles are then held to what is possible."""

    form = QUANTITIES
    uses_log_odds = False

    def combine(
        self, forecasts: Forecasts, standing: Standing, shares: Floats, levels: Floats
    ) -> Floats:
        """(pools, levels), on the axes."""
        raise NotImplementedError

    def pool(self, at: Pools, covariates: Floats, query: Query) -> Answer:
        def limited(standing: Standing) -> Floats:
            limits = standing.natural_limits(at.forecasts.distributions[standing.forecast])
            shares = self.shares(at.forecasts, standing, covariates)
            quantiles = self.combine(at.forecasts, standing, shares, query.levels)
            return np.sort(quantiles.T.clip(*limits).T)

        return {"value": at.each(limited, len(query.levels))}


@dataclass(frozen=True)
class BaselinePredictor(Predictor):
    poolers: tuple[BaselinePooler, ...]

    @cached_property
    def heads(self) -> Mapping[Form, Head[Any]]:
        return {pooler.form: Head(pooler) for pooler in self.poolers}

    @property
    def designs(self) -> list[Design]:
        return [design for pooler in self.poolers for design in pooler.designs]


@dataclass(frozen=True)
class BaselineTraining:
    predictor: Predictor

    def cautions(self) -> list[str]:
        return []


class Baseline:
    """The `Method` made of a pooler for each form that it answers in."""

    def __init__(self, *poolers: type[BaselinePooler]) -> None:
        self.poolers = poolers
        self.forms = [pooler.form for pooler in poolers]
        self.sides = [side for pooler in poolers for side in pooler.sides]
        self.learns = any(fields(pooler) for pooler in poolers)

    def check(self, panel: Panel, formulas: Mapping[str, Formula]) -> None:
        """A design that cannot be identified does a baseline no harm."""

    def train(self, panel: Panel, context: Context) -> BaselineTraining:
        poolers = tuple(
            pooler.trained(part, context.formulas)
            if self.learns and (part := panel_in(pooler.form, panel))
            else pooler()
            for pooler in self.poolers
        )
        settings = reading_settings(panel, context.settings)
        return BaselineTraining(BaselinePredictor(**settings, poolers=poolers))
