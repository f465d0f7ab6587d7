"""What a fit found about its own tournament, kept so that a saved model needs no data."""

from dataclasses import dataclass

import numpy as np

from sactk.arrays import Floats, Ints, distinct, sum_by
from sactk.data.panel import Panel
from sactk.data.parsing.table import as_text
from sactk.data.tournament import (
    Tournament,
    panel_of,
)
from sactk.formulas import frames
from sactk.formulas.design import Design
from sactk.model.calibration.estimation import step_designs
from sactk.model.pipeline import Trained
from sactk.model.sampling.stan_data import stan_nodes
from sactk.model.statespace.live_filter import evenly
from sactk.model.statespace.smoother import smooth
from sactk.pools.standing import median_log_odds

_SMOOTHED_CELLS = 5_000_000  # steps times draws that the smoother is given
_SHOWN_QUANTILES = (0.1, 0.5, 0.9)  # where the bias table shows a numeric column


@dataclass(frozen=True)
class Questions:
    names: list[str]
    options: list[list[str]]
    first: Ints
    last: Ints
    last_forecast: Ints
    winner: Ints
    noise_rows: Floats  # of the noise design, averaged over the question's forecasts
    volatility_rows: Floats
    active_share: Floats
    shared_bias: Floats


@dataclass(frozen=True)
class Groups:
    """Rows of the bias design to report on, and their part in the calibration's slope."""

    names: list[str]
    rows: Floats
    shared_bias: Floats
    forecasts: Ints


@dataclass(frozen=True)
class Findings:
    headline: str
    notes: list[str]
    questions: Questions
    groups: Groups
    forecasters: Groups
    belief: dict[str, Floats]  # every step of every question, a column per option
    state_steps: Ints | None  # question, step and coordinate of each kept state


def gather_findings(data: Tournament, trained: Trained) -> Findings:
    panel, observed, predictor = panel_of(data), trained.observations, trained.predictor
    sampled, nodes, size = predictor.sampled, observed.nodes, len(panel.names)
    noise_rows = sum_by(nodes.question, observed.count_table @ observed.noise_rows, size)
    questions = Questions(
        panel.names, [list(labels) for labels in panel.options], panel.first, panel.last,
        panel.step[panel.latest_forecast(np.arange(size), panel.last)],
        panel.winner, noise_rows / np.bincount(panel.question)[:, None], observed.volatility_rows,
        np.bincount(nodes.question) / panel.lengths, sampled.shared_bias(panel, "error"),
    )  # fmt: skip

    names, rows, counts = _bias_groups(panel, sampled.bias)
    owner = observed.forecaster[observed.cell_group] + 1
    by_owner = np.bincount(owner, observed.counts)[1:]
    own_rows = observed.bias_rows[observed.cell_group[owner > 0]] * observed.counts[owner > 0, None]
    own_rows = sum_by(owner[owner > 0] - 1, own_rows, len(by_owner)) / by_owner[:, None]

    node, coordinate = stan_nodes(observed)
    kept = np.array([nodes.question[node], nodes.step[node], coordinate])
    return Findings(
        panel_of(data).headline(),
        list(data.notes),
        questions,
        Groups(names, rows, rows @ sampled.shared_bias_basis, counts),
        Groups(
            sampled.forecasters,
            own_rows,
            own_rows @ sampled.shared_bias_basis,
            by_owner.astype(int),
        ),
        hindsight(panel, trained),
        None if trained.sample.states is None else kept,
    )


def hindsight(panel: Panel, trained: Trained) -> dict[str, Floats]:
    predictor = trained.predictor
    question, step = panel.every_step()
    some = evenly(len(predictor.draws), int(np.clip(_SMOOTHED_CELLS // len(step), 64, 250)))
    beliefs = smooth(trained.observations, predictor.draws[some], question, step)
    terms = predictor.calibration.terms
    return predictor.calibration.apply(
        beliefs,
        step_designs(panel, predictor.sampled, terms, question, step, "error"),
        panel.n_options[question],
        median_log_odds(panel, question, step) if predictor.blends else None,
    )


def _bias_groups(panel: Panel, design: Design) -> tuple[list[str], Floats, Ints]:
    """Each combination of levels that occurs, at a few values of each number in turn."""
    frame = frames.forecast_frame(panel, design.columns)
    if not design.columns:
        return ["all"], frame.rows(design), frame.counts.astype(int)
    grouped = {factor.expression.columns[0]: factor for factor in design.factors if factor.levels}
    codes = [
        factor.evaluate(frame.columns, frame.locate, "error").argmax(axis=1)
        for factor in grouped.values()
    ]
    first, combination = distinct(np.zeros(len(frame.example), int), *codes)

    typical = {
        name: np.quantile(
            frame.columns[name].astype(float), _SHOWN_QUANTILES, weights=frame.counts,
            method="inverted_cdf",
        )
        for name in design.columns
        if name not in grouped
    }  # fmt: skip
    middle = {name: values[1] for name, values in typical.items()}
    settings = [middle | {name: value} for name, values in typical.items() for value in values]
    settings = [dict(each) for each in dict.fromkeys(tuple(s.items()) for s in settings)] or [{}]
    shown = [
        {name: frame.columns[name][row] for name in grouped} | setting
        for row in first
        for setting in settings
    ]

    def label(values: dict[str, object]) -> str:
        texts = {
            name: as_text(values[name]) if name in grouped else f"{values[name]:g}"
            for name in values
        }
        if list(texts) == list(grouped) and len(texts) == 1:
            return next(iter(texts.values()))
        return ", ".join(f"{name}={text}" for name, text in texts.items())

    columns = {
        name: np.array([values[name] for values in shown], dtype=frame.columns[name].dtype)
        for name in design.columns
    }
    counts = np.bincount(combination, frame.counts).astype(int).repeat(len(settings))
    return list(map(label, shown)), design.rows(columns, len(shown)), counts
