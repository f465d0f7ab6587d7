"""A forecast at a bound says only that it lies beyond."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

import sactk
from sactk.data.clipping import Bounds
from sactk.data.tournament import panel_of
from sactk.inference.statespace.censoring import Censoring, Limits
from sactk.inference.statespace.grid_filter import FINE
from sactk.inference.statespace.kalman import Belief
from sactk.inference.statespace.pseudo_observations import PseudoObservations, revised
from tests.builders import Pieces, forecasts_table, predictor_of, simulate_from_model

X = np.linspace(-25, 25, 20_001)


def moments(density):
    mean = np.average(X, weights=density)
    return mean, np.average((X - mean) ** 2, weights=density)


@pytest.mark.parametrize("mean", [-3, 1, 2, 5])
@pytest.mark.parametrize("side", [-1, 1])
def test_a_pseudo_observation_moves_the_belief_and_sigma_as_the_censored_forecast_does(mean, side):
    sd, edge, prior = 0.8, 2.0 * side, stats.norm.pdf(X, side * mean, 1.3)
    limits = Limits(np.array([[edge]]), np.array([[side < 0, side > 0]]), np.array([2]))
    unused = replace(PseudoObservations.at_edge(limits), weight=np.zeros(1))
    expected = Belief(np.array([[side * mean]]), np.array([1.3**2]))
    revision = revised(unused, limits, expected, np.array([sd**2]))[0]

    def exact(sd):
        return prior * stats.norm.cdf(side * (X - edge) / sd)

    def stood_in(sd):
        return (
            prior
            * sd**-revision.count
            * np.exp(-revision.weight * (revision.value - X) ** 2 / (2 * sd**2))
        )

    np.testing.assert_allclose(moments(stood_in(sd)), moments(exact(sd)), rtol=1e-6)
    slopes = [np.log(f(sd + 1e-5).sum() / f(sd - 1e-5).sum()) / 2e-5 for f in (exact, stood_in)]
    assert slopes[1] == pytest.approx(slopes[0], abs=1e-5)


@pytest.mark.parametrize("stated", [[0.6, 0.35, 0.05], [0.05, 0.5, 0.05, 0.4]])
def test_a_pseudo_observation_for_many_options_is_the_mean_of_what_the_forecast_could_have_been(
    stated,
):
    rng, size, sd = np.random.default_rng(0), np.array([len(stated)]), 0.9
    stated = np.array([stated])
    limits = Censoring(Bounds(0.05, 0.95, shared=False), resolution=0).limits(stated, size)
    mean = limits.edge + np.array([0.5, -0.4, 0.7])[: size[0] - 1]
    pseudo = PseudoObservations.at_edge(limits)
    for _ in range(30):
        pseudo = revised(pseudo, limits, Belief(mean, np.zeros(1)), np.array([sd**2]))

    # Weigh forecasts that have the exact options as stated, and the others anywhere below.
    logs = np.log(stated) - limits.below * rng.uniform(0, 6, (400_000, size[0]))
    could = np.sqrt(2) * logs @ linalg.helmert(size[0]).T
    weights = stats.norm.pdf(could, mean, sd).prod(axis=1)
    expected = np.average(could, axis=0, weights=weights)
    np.testing.assert_allclose(pseudo.value[0], expected, atol=0.03)
    scatter = np.average(((could - expected) ** 2).sum(axis=1), weights=weights)
    assert pseudo.scatter[0] == pytest.approx(scatter, rel=0.15)


@pytest.mark.parametrize(
    ("size", "edge"), [(1e-9, 0.01), (0.01, 0.015), (0.05, 0.025), (0.1, 0.05)]
)
def test_the_edge_allows_for_rounding(size, edge):
    stated = np.round(np.random.default_rng(0).random(200) / size) * size
    data = sactk.read(pd.DataFrame({"question": "q", "date": 1, "probability": stated.clip(0, 1)}))
    assert Censoring.learnt(panel_of(data)).margins(np.array([2]), 2)[0] == pytest.approx(
        (edge, edge)
    )


@pytest.mark.parametrize("stated", [[0.95] * 4, [0.95, 0.95, 0.8], [0.95, 0.05, 0.95, 0.6]])
def test_smoothed_and_filtered_beliefs_match_the_exact_posterior(stated):
    fixed = {"drift": 0, "disagreement": np.log(0.9), "volatility": -6, "initial": np.log(2)}
    priors = {name: (value, 0) for name, value in fixed.items()} | {"noise_floor": 1e-6}
    priors |= {f"{name}_spread": (-8, 0) for name in ("drift", "disagreement", "volatility")}
    data = sactk.read(forecasts_table(*(("q", n, 1, p) for n, p in enumerate(stated))), clip=0.05)
    fit = sactk.fit([], data, method="sdlm", priors=priors, seed=1, quick=True)
    density = stats.norm.pdf(X, 0, 2)
    for p in stated:
        error = (X - special.logit(p)) / 0.9
        density *= {0.95: stats.norm.cdf, 0.05: stats.norm.sf}.get(p, stats.norm.pdf)(error)
    mean, variance = moments(density)
    for table in (fit.belief(), fit.predict(data)):
        log_odds = special.logit(table[["probability", "lower", "upper"]].iloc[0])
        assert log_odds["probability"] == pytest.approx(mean, abs=0.03)
        assert log_odds["upper"] - log_odds["lower"] == pytest.approx(3.92 * variance**0.5, rel=0.1)


@pytest.mark.parametrize("individual", ["", " + (1 | forecaster)"])
def test_heavy_clipping_shrinks_neither_effects_nor_disagreement(individual):
    made = simulate_from_model(
        questions=60, steps=20, people=90, per_step=6, forecaster_sd=0.15 * bool(individual)
    )
    data = sactk.read(made.forecasts.round(2), made.questions, clip=0.1)
    assert 0.25 < 1 - made.forecasts["probability"].between(0.1, 0.9).mean() < 0.45
    fit = sactk.fit(f"bias ~ group{individual}", data, reference={"group": "A"}, seed=1, quick=True)
    effects = fit.effects().set_index("term")
    for group, term in ((1, "group[B]"), (2, "group[C]")):
        true_effects = made.forecaster_effects
        truth = (
            np.log([0.6, 1, 1.5][group] / 0.6)
            + true_effects[group::3].mean()
            - true_effects[::3].mean()
        )
        assert effects["mean"][term] == pytest.approx(truth, abs=0.06)
    assert fit.difficulty()["disagreement"].median() == pytest.approx(0.7**2 + 0.1**2, rel=0.1)


def test_the_filter_uses_no_pseudo_observation_from_the_smoother(fit, new_data):
    observed = Pieces("bias ~ expertise", new_data, reference=3).observations
    size, steps = len(observed.censored), panel_of(new_data).every_step()
    other = observed.with_pseudo_observations(
        replace(observed.pseudo, value=np.full((size, 1), 9.0))
    )
    first, second = (
        predictor_of(fit).belief_pooler.filter_on(FINE).beliefs(each, *steps)
        for each in (observed, other)
    )
    assert size and np.array_equal(first.mean, second.mean)


def test_a_stream_agrees_with_predict_at_the_bounds_and_after_saving(fit, tmp_path):
    rows = [
        ("a", 1, 0),
        ("b", 1, 0.3),
        ("a", 1, 1),
        ("c", 4, 1),
        ("b", 4, 1),
        ("c", 4, 0.9),
        ("a", 5, 0),
    ]
    table = forecasts_table(*(("q", who, f"2024-01-0{day}", p) for who, day, p in rows)).assign(
        expertise=2
    )
    stream = fit.stream()
    for number, row in enumerate(table.to_dict("records")):
        stream.update(**row)
        stream.save(tmp_path / "stream")
        stream = fit.stream(tmp_path / "stream")
        expected = fit.predict(sactk.read(table[: number + 1], probability_scale="fraction")).iloc[
            -1
        ]
        assert (stream.probability("q"), *stream.interval("q")) == pytest.approx(
            tuple(expected.iloc[2:])
        )
