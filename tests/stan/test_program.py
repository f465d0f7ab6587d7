"""The Stan program against a dense multivariate normal."""

from dataclasses import replace

import numpy as np
import pytest
import stanli
from scipy import stats

from sactk.inference.sampling import stan_data
from sactk.inference.sampling.engines.choice import open_engine
from sactk.inference.sampling.engines.interface import flatten
from sactk.inference.sampling.engines.program import PROGRAM
from sactk.inference.sampling.packed_sequences import PackedSequences
from sactk.inference.statespace import smoother
from sactk.inference.statespace.extrapolation import Extrapolation
from sactk.inference.statespace.merging import with_groupings_known
from sactk.inference.statespace.smoothed_beliefs import smoothed_beliefs
from tests.builders import Pieces, fixed_at, log_density, panel_survey, simulate_from_model, untuned
from tests.oracles import dense_questions

CASES = {
    "one bias": (["bias ~ 1"], {}),
    "groups": (["bias ~ group"], {}),
    "long gaps": (["bias ~ group"], {"steps": 60, "busy": 0.08}),
    "no gaps": (["bias ~ group"], {"busy": 1}),
    "slope": (["bias ~ group + age"], {"steps": 30}),
    "noise": (["bias ~ group", "noise ~ group + log(time_left + 1)"], {}),
    "volatility": (["bias ~ group", "volatility ~ active * topic"], {}),
    "forecasters": (["bias ~ group + (1 | forecaster)"], {"people": 60, "per_step": 2}),
    "options": (["bias ~ group"], {"options": (2, 3, 4)}),
    "lean": (["bias ~ group", "lean ~ group"], {}),
    "lean alone": (["lean ~ group * age", "noise ~ topic"], {"options": (2, 3)}),
    "lean and people": (
        ["bias ~ (1 | forecaster)", "lean ~ group"],
        {"options": (2, 4), "people": 60, "per_step": 2},
    ),
    "all": (
        ["bias ~ group + (1 | forecaster)", "noise ~ group", "volatility ~ active"],
        {"options": (3, 2, 4), "people": 60, "per_step": 2},
    ),
}


def program_at_a_point(formulas, shape, log_drift, more_priors=None, **options):
    """With every prior on γ fixed, and no guess at the likelihood, the priors are plain normals."""
    priors = {"drift": (log_drift, 0), "drift_spread": (-4 if log_drift else -20, 0)}
    priors |= more_priors or {}
    pieces = Pieces(formulas, simulate_from_model(**shape).exact, priors, noise_floor=0)
    _, inputs, values = pieces.stan(**options)
    engine = open_engine("embedded", untuned(inputs))
    rng = np.random.default_rng(1)
    values = {name: rng.normal(0, 0.4, np.shape(value)) for name, value in values.items()}
    values["question_raw"][0] *= bool(log_drift)
    drawn = fixed_at(engine, values, stan_data.DRAWN)
    draw = stan_data.to_parameters(drawn, pieces.structure)
    exact = replace(
        draw, question=drawn["question"], forecaster=drawn.get("forecaster", draw.forecaster)
    )
    return pieces, inputs, engine, values, exact


def log_prior(pieces, values):
    sds = pieces.priors.effects
    return -0.5 * sum(((value / sds.get(name, 1)) ** 2).sum() for name, value in values.items())


@pytest.mark.parametrize("log_drift", [-0.2, 0, 0.05])
@pytest.mark.parametrize("case", CASES)
def test_likelihood_equals_the_dense_normal(case, log_drift):
    pieces, _, engine, values, draw = program_at_a_point(*CASES[case], log_drift)
    prior = log_prior(pieces, values)
    dense = [question.log_likelihood() for question in dense_questions(pieces, draw)]
    assert log_density(engine, values) - prior == pytest.approx(sum(dense), abs=1e-8, rel=1e-9)
    in_python = smoother.log_likelihood(pieces.observations, draw)[:, 0]
    np.testing.assert_allclose(in_python, dense, rtol=0, atol=1e-8)


@pytest.mark.parametrize("log_volatility", [-8, -20])
def test_a_belief_that_hardly_moves_has_the_dense_likelihood_too(log_volatility):
    """Each node loses up to 1e-7 of its pivot to rounding, and gains up to 1e-9 of variance."""
    fixed = {"volatility": (log_volatility, 0), "volatility_spread": (-20, 0)}
    pieces, inputs, engine, values, draw = program_at_a_point(*CASES["groups"], 0, fixed)
    prior = log_prior(pieces, values)
    dense = sum(question.log_likelihood() for question in dense_questions(pieces, draw))
    squares = (inputs["square_sum"] * np.exp(-2 * draw.question[0, 1])).sum()
    assert log_density(engine, values) - prior == pytest.approx(dense, abs=1e-7 * squares)


def test_both_layouts_of_the_cells_are_covered():
    for cases in (("groups", "forecasters"), ("lean", "lean and people")):
        cells = [program_at_a_point(*CASES[case], 0)[1]["n_cells"] for case in cases]
        assert cells[0] == 0 < cells[1]


def test_groupings_that_are_folded_into_the_sums_leave_the_dense_likelihood():
    formulas = [
        "bias ~ group + (1 | group)",
        "lean ~ (1 | forecaster) + (1 | group)",
        "noise ~ (1 | forecaster)",
    ]
    pieces, *_, plain = program_at_a_point(formulas, {"options": (2, 3)}, 0.03)
    rng, observed = np.random.default_rng(0), pieces.observations
    effects = {g.text: rng.normal(0, 0.4, len(g.levels)) for g in pieces.structure.groupings}
    draw = replace(plain, effects=plain.effects | {k: v[None] for k, v in effects.items()})
    dense = sum(question.log_likelihood() for question in dense_questions(pieces, draw))
    assert smoother.log_likelihood(observed, draw).sum() == pytest.approx(dense, abs=1e-7)

    folded = with_groupings_known(observed, effects, {k: 0 * v for k, v in effects.items()})
    panel = pieces.panel
    names = pieces.structure.groupings[1].levels
    own_noise = dict(zip(names, effects["noise ~ (1 | forecaster)"], strict=True))
    people = panel.column("forecaster", np.arange(len(panel.row)))
    log_jacobian = [own_noise[name] for name in people] @ (panel.n_options[panel.question] - 1)
    in_sums = smoother.log_likelihood(folded, plain).sum()
    assert in_sums - log_jacobian == pytest.approx(dense, abs=1e-7)


@pytest.mark.parametrize("case", ["long gaps", "volatility", "options", "lean"])
def test_ffbs_draws_match_the_dense_posterior(case):
    pieces, _, engine, values, draw = program_at_a_point(*CASES[case], 0.03, keep_states=True)
    packed = PackedSequences.of(pieces.observations)
    states = fixed_at(engine, values, ["state"], draws=4000)["state"][:, packed.place]
    node, coordinate = packed.node, packed.coordinate
    nodes = pieces.observations.nodes
    for k, question in enumerate(dense_questions(pieces, draw)):
        mean, covariance = question.posterior()
        for axis in range(mean.shape[1]):
            own = (nodes.question[node] == k) & (coordinate == axis)
            steps = nodes.step[node[own]] - 1
            root = np.linalg.cholesky(covariance[np.ix_(steps, steps)])
            white = np.linalg.solve(root, (states[:, own] - mean[steps, axis]).T)
            np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.07)
            np.testing.assert_allclose(np.cov(white), np.eye(len(steps)), atol=0.1)


@pytest.mark.parametrize("case", ["long gaps", "volatility", "all", "lean and people"])
def test_smoother_matches_the_dense_posterior_at_every_step(case):
    pieces, *_, draw = program_at_a_point(*CASES[case], 0.03)
    draw.question[:, 0] = 0.03  # a silence has one drift for all questions
    question, step = pieces.panel.every_step()
    smoothed = smoothed_beliefs(
        pieces.observations, draw, Extrapolation(0.03, 0, 1000), question, step
    )
    for k, dense in enumerate(dense_questions(pieces, draw)):
        mean, covariance = dense.posterior()
        np.testing.assert_allclose(smoothed.mean[question == k, : mean.shape[1]], mean, atol=1e-8)
        np.testing.assert_allclose(smoothed.variance[question == k], np.diag(covariance), atol=1e-8)


def test_bsac_adds_the_log_score_of_the_outcomes():
    formulas = ["bias ~ group", "calibration ~ 1 + belief"]
    pieces = Pieces(formulas, simulate_from_model().data)
    outcomes = pieces.calibrator().outcomes()
    plain, _, values = pieces.stan()
    engine, _, shapes = pieces.stan(outcomes=outcomes, keep_states=True)
    standard = np.random.default_rng(0).normal(size=len(shapes["state_raw"]))
    more = values | {"calibration": np.array([0.3, -0.4]), "state_raw": standard}
    belief = fixed_at(engine, more, ["state"])["state"][
        0, PackedSequences.of(pieces.observations).place[outcomes.node]
    ]
    yes = 1 / (1 + np.exp(0.4 - np.exp(0.3) * belief))
    expected = outcomes.weight @ stats.bernoulli.logpmf(outcomes.happened, yes)
    expected -= (standard @ standard + ((more["calibration"] / outcomes.prior_sd) ** 2).sum()) / 2
    assert log_density(engine, more) - log_density(plain, values) == pytest.approx(expected)


def test_the_samplers_tuning_leaves_the_posterior_alone():
    """At any point, the density is the model's own times the Jacobian of the recentring."""
    formulas, shape = CASES["all"]
    data = simulate_from_model(**shape | {"people": 6, "questions": 3}).data
    tuned, inputs, values = Pieces(formulas, data).stan()
    plain = open_engine("embedded", untuned(inputs))
    values = {k: np.random.default_rng(2).normal(0, 0.5, np.shape(v)) for k, v in values.items()}

    def standardised(point):
        drawn = fixed_at(tuned, {"all": point}, ["forecaster_z", "location_z", "question_z"])
        ends = np.cumsum([np.size(value) for value in values.values()])
        parts = dict(zip(values, np.split(point, ends), strict=False))
        return flatten(parts | {name[:-1] + "raw": z for name, z in drawn.items()})

    def jacobian(point):
        steps = 1e-5 * np.eye(len(point))
        return np.array([standardised(point + h) - standardised(point - h) for h in steps]) / 2e-5

    point = flatten(values)
    expected = log_density(plain, {"all": standardised(point)})
    log_jacobian = np.linalg.slogdet(jacobian(point))[1]
    assert abs(log_jacobian) > 1
    assert log_density(tuned, values) == pytest.approx(expected + log_jacobian, abs=1e-5)


@pytest.mark.parametrize("information", [0, 3, 500])
def test_pooling_keeps_the_prior_whatever_the_guess(information):
    code = f"""functions {{\n#include functions/pooling.stan\n}}
        parameters {{ vector[1] raw; }}
        transformed parameters {{
          vector[1] z = recentre(raw, 1.0, 2.0, [{information}.0]', [1.5]');
          vector[1] value = 1 + 2 * z;
        }}
        model {{
          z ~ std_normal();
          target += recentre_log_determinant(2.0, [{information}.0]');
        }}"""
    model = stanli.Model(stan_code=code, include_paths=PROGRAM.parent)
    value = model.sample(seed=1, samples=4000, refresh=0)["value"]
    assert stats.kstest(value[::4, 0], stats.norm(1, 2).cdf).statistic < 0.04


@pytest.mark.parametrize("gamma", [0.5, 1 - 1e-9, 1, 1.2])
def test_accumulated_variance_is_the_geometric_sum(gamma):
    code = "functions {\n#include functions/transition.stan\n}"
    function = stanli.Function("accumulated_variance", stan_code=code, include_paths=PROGRAM.parent)
    steps = np.array([0.0, 1, 2, 40])
    expected = [sum(gamma ** (2 * j) for j in range(1, int(n) + 1)) for n in steps]
    np.testing.assert_allclose(
        function(log_drift=np.log([gamma] * 4), n=steps), expected, rtol=1e-12
    )


def test_the_questions_that_were_integrated_out_add_their_normal_likelihood():
    _, inputs, engine, values, draw = program_at_a_point(*CASES["volatility"], 0.03)
    own = [values[name] for name in ("bias", "volatility", "initial_raw")]
    shared = np.hstack([draw.location[0], draw.spread[0] ** 2, *own])
    at, score, root = np.random.default_rng(0).normal(size=(3, len(shared)))
    score[:3] = root[:3] = 0  # those of the means would also move the recentring
    given = {"shared_at": at, "shared_score": score, "shared_information": np.outer(root, root)}
    more = open_engine("embedded", untuned(inputs) | given | {"n_shared": len(shared)})
    expected = score @ (shared - at) - (root @ (shared - at)) ** 2 / 2
    assert log_density(more, values) - log_density(engine, values) == pytest.approx(expected)


def test_a_single_round_has_the_dense_likelihood_too():
    pieces = Pieces("bias ~ school", panel_survey(questions=5, people=6).exact, noise_floor=0)
    _, inputs, values = pieces.stan()
    assert values["question_raw"].shape == (1, 5)
    engine = open_engine("embedded", untuned(inputs))
    draw = stan_data.to_parameters(fixed_at(engine, values, stan_data.DRAWN), pieces.structure)
    prior = log_prior(pieces, values)
    dense = sum(question.log_likelihood() for question in dense_questions(pieces, draw))
    assert log_density(engine, values) - prior == pytest.approx(dense, abs=1e-4)
