"""What is done outside Stan for speed, against the exact posterior that Stan can sample."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats

import sactk
from sactk.inference.sampling import many_questions
from sactk.inference.sampling.diagnostics import rhat_and_ess
from sactk.inference.sampling.expectation_propagation import propagate, revise_pseudo_observations
from sactk.inference.sampling.nuts import sample
from sactk.inference.sampling.tuning import SamplerSettings
from sactk.inference.sampling.warm_start.search import CONVERGED
from sactk.inference.statespace.merging import (
    Merger,
    only_questions,
    with_own_biases,
    with_people_summed,
)
from sactk.inference.statespace.observations import StateSpaceModel
from sactk.inference.statespace.smoother import log_likelihood
from tests.builders import Pieces, panel_survey, simulate_from_model

INDIVIDUAL = "bias ~ group + (1 | forecaster)"


def posterior(approximation, draws=400):
    found = sample(approximation, SamplerSettings(draws=draws), np.random.default_rng(1)).draws
    return {
        "effects": np.hstack([values[:, 1:] for values in found.effects.values()]),
        "population": np.column_stack([found.location, np.log(found.spread), found.log_initial_sd]),
        "questions": found.question.reshape(len(found), -1),
        "individuals": found.forecaster,
        "their spread": np.log(found.forecaster_spread)[:, None],
    }


def assert_close(approximate, exact, names):
    """Means within a third of an sd and sds within a fifth, typically; twice that at worst."""
    for name in names:
        moves = exact[name].std(axis=0) > 1e-6
        ours, theirs = approximate[name][:, moves], exact[name][:, moves]
        shift = (ours.mean(axis=0) - theirs.mean(axis=0)) / theirs.std(axis=0)
        widening = np.log(ours.std(axis=0) / theirs.std(axis=0))
        for errors, typical in ((shift, 1 / 3), (widening, 0.2)):
            assert np.sqrt((errors**2).mean()) < typical, name
            assert abs(errors).max() < 2 * typical, name
        assert abs(widening.mean()) < 0.15, name


@pytest.mark.parametrize(
    ("shape", "priors"),
    [
        ({"people": 150, "per_step": 8, "questions": 12}, "pooled"),
        ({"people": 12, "per_step": 5, "questions": 20, "options": (2, 3)}, "pooled"),
        ({"people": 30, "per_step": 10, "busy": 1, "tau": 0.6}, {"bias": 2}),
    ],
    ids=["many people with few forecasts", "few with many", "a wide prior on the groups"],
)
def test_individual_biases_have_the_posterior_that_stan_gives_them(shape, priors):
    data = simulate_from_model(forecaster_sd=0.35, **shape).data
    approximation = propagate(Pieces(INDIVIDUAL, data, priors).model)
    assert (
        approximation.sampled_individuals is None
        and approximation.for_stan.observations.n_groups == 3
    )
    outside = posterior(approximation)
    exact = posterior(replace(approximation, samples_individuals=True))
    for each in (outside, exact):
        each["population"] = np.hstack([each["population"], each.pop("their spread")])
    assert_close(outside, exact, outside)


@pytest.mark.parametrize(("per_step", "priors"), [(1, "pooled"), (10, "paper")])
def test_on_sparse_data_or_a_fixed_scale_stan_samples_the_individuals(per_step, priors):
    made = simulate_from_model(questions=20, people=60, per_step=per_step, forecaster_sd=0.4)
    approximation = propagate(Pieces(INDIVIDUAL, made.data, priors).model)
    assert approximation.samples_individuals
    low, high = np.exp(np.quantile(posterior(approximation, 100)["their spread"], [0.005, 0.995]))
    assert low < 0.4 < high < 0.8


def test_with_too_many_people_for_stan_sparse_data_gives_nearly_the_same_individuals():
    data = simulate_from_model(questions=220, people=1200, per_step=2, forecaster_sd=0.4).data
    approximation = propagate(Pieces(INDIVIDUAL, data).model)
    assert not approximation.samples_individuals
    assert approximation.model.observations.counts.sum() < 3 * len(approximation.summed.nodes.step)
    outside, exact = (
        posterior(replace(approximation, samples_individuals=s)) for s in (False, True)
    )
    assert_close(outside, exact, ["effects", "individuals"])
    assert 0 < exact["their spread"].mean() - outside["their spread"].mean() < 0.15


@pytest.mark.parametrize(("name", "step"), [("gjopen", "day"), ("flu-peak", "week")])
def test_the_approximation_converges_on_real_data(shared_data, name, step):
    data = sactk.read(*(shared_data / name / f"{t}.csv" for t in ("forecasts", "questions")), step)
    model = Pieces(["bias ~ (1 | forecaster)", "volatility ~ active"], data).model
    assert propagate(model).last_move < CONVERGED


def test_known_individual_biases_are_weights_on_the_sums():
    made = simulate_from_model(options=(2, 3), forecaster_sd=0.4)
    data = sactk.read(made.data.forecasts, made.data.questions, clip=0.2)
    model = Pieces([INDIVIDUAL, "noise ~ group"], data).model
    observed, rng = model.observations, np.random.default_rng(0)
    point = sample(propagate(model), SamplerSettings(quick=True), rng).draws[:1]
    own = point.individual(observed.forecaster[observed.cell_group])[:, 0]
    summed = Merger(observed)(with_own_biases(observed, own, 0 * own))
    expected = log_likelihood(observed, point)
    np.testing.assert_allclose(log_likelihood(summed, point), expected)
    once = revise_pseudo_observations(observed, point, share=1)
    partly = with_people_summed(once, point.forecaster[0])
    revised = (revise_pseudo_observations(each, point, share=1) for each in (partly, once))
    np.testing.assert_allclose(*(log_likelihood(each, point) for each in revised))
    assert len(partly.counts) < len(observed.counts) and len(partly.censored) > 10
    some = np.array([1, 2, 5])
    of_some = replace(point, question=point.question[..., some])
    np.testing.assert_allclose(
        log_likelihood(only_questions(summed, some), of_some), expected[some]
    )


@pytest.mark.parametrize(
    ("formulas", "shape"),
    [
        (["bias ~ group"], {"steps": 2, "busy": 1, "options": (3, 2)}),
        (["bias ~ group", "noise ~ topic + group", "volatility ~ topic + active"], {"steps": 10}),
    ],
    ids=["two steps", "effects on sigma and tau"],
)
def test_questions_that_are_integrated_out_have_the_posterior_that_stan_gives_them(
    formulas, shape, monkeypatch
):
    parts = [
        simulate_from_model(questions=50, people=30, sigma=sigma, tau=tau, seed=seed, **shape)
        for seed, (sigma, tau) in enumerate([(0.4, 0.5), (0.7, 0.2), (1.0, 0.7)])
    ]
    tables = [
        pd.concat(
            getattr(part, table).assign(question=getattr(part, table)["question"] + "abc"[number])
            for number, part in enumerate(parts)
        )
        for table in ("forecasts", "questions")
    ]
    approximation = propagate(Pieces(formulas, sactk.read(*tables)).model)
    exact = posterior(approximation)
    monkeypatch.setattr(many_questions, "_MANY", 100)
    monkeypatch.setattr(many_questions, "_SAMPLED", 15)
    assert approximation.with_fewer_questions().for_stan.observations.n_questions == 15
    assert_close(posterior(approximation), exact, ["effects", "population", "questions"])


def test_a_single_round_needs_no_drift_or_volatility_for_each_question(monkeypatch):
    model = Pieces("bias ~ school", panel_survey().data).model
    assert model.varying.tolist() == [False, True, False]
    shared = posterior(propagate(model))
    monkeypatch.setattr(StateSpaceModel, "varying", np.ones(3, bool))
    own = posterior(propagate(model))
    for found in (shared, own):
        found["questions"] = found["questions"][:, 60:120]
    assert_close(shared, own, ["effects", "population", "questions"])


@pytest.mark.parametrize("length", [10, 11, 250])
def test_rhat_and_effective_draws_are_those_of_arviz(length):
    rng = np.random.default_rng(0)
    draws, memory = rng.normal(size=(100, 4, length)), rng.uniform(-0.8, 0.99, (100, 1))
    for turn in range(1, length):
        draws[..., turn] += memory * draws[..., turn - 1]
    draws[:30] = draws[:30].round(1)  # ties, as after a rejected move
    rhat, ess = rhat_and_ess(draws)
    np.testing.assert_allclose(rhat, array_stats.rhat(draws))
    np.testing.assert_allclose(ess, array_stats.ess(draws))
