"""The paper's rescaling, in Stan's own density: multiply every b by a; divide X, τ and σ0 by a.

The program fixes the average b at 1, so it is given one more column of the bias design, of ones.
The shift is its counterpart for a lean: add c·b to every lean, and take c from X.
"""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sactk.inference.calibration.estimation import by_score
from sactk.inference.calibration.mapping import Calibration
from sactk.inference.calibration.optimiser import most_probable
from sactk.inference.sampling import stan_data
from sactk.inference.sampling.engines.choice import open_engine
from sactk.inference.sampling.nuts import Posterior
from sactk.inference.sampling.packed_sequences import PackedSequences
from sactk.inference.spec.parameters import VOLATILITY
from sactk.inference.statespace.extrapolation import Extrapolation
from sactk.inference.statespace.live_filter import LiveFilter
from tests.builders import Pieces, fixed_at, log_density, simulate_from_model, untuned

FORMULAS = ["bias ~ group", "noise ~ group", "volatility ~ active"]
tournaments = st.builds(
    simulate_from_model,
    questions=st.integers(3, 6),
    steps=st.integers(4, 25),
    busy=st.floats(0.2, 0.8),
    per_step=st.integers(3, 6),
    options=st.sampled_from([(2,), (2, 3, 4)]),
    sigma=st.floats(0.2, 1.5),
    seed=st.integers(0, 1000),
)
log_factors = st.floats(0.2, 4) | st.floats(-4, -0.2)


class Program:
    def __init__(self, made, seed):
        self.pieces = Pieces(FORMULAS, made.data)
        _, inputs, means = self.pieces.stan(keep_states=True)
        ones = np.ones(inputs["n_groups"])
        self.inputs = untuned(inputs) | {
            "n_bias": inputs["n_bias"] + 1,
            "bias_design": np.column_stack([inputs["bias_design"], ones]),
            "effect_basis": np.pad(inputs["effect_basis"], [(0, 0), (0, 1)]),
            "anchor": np.append(inputs["anchor"], 0),
            "forecaster_coupling": np.zeros((0, inputs["n_bias"] + 1)),
        }
        rng = np.random.default_rng(seed)
        self.values = {name: rng.normal(0, 0.5, np.shape(mean)) for name, mean in means.items()}

    def at(self, *, log_b, log_x):
        """The engine and the point, with every b and the scale of X multiplied."""
        moved = {
            "location_mean": self.inputs["location_mean"] + log_x * (np.arange(3) == VOLATILITY),
            "initial_prior": self.inputs["initial_prior"] + [log_x, 0],
        }
        values = self.values | {"bias": np.append(self.values["bias"], log_b)}
        return open_engine("embedded", self.inputs | moved), values

    def log_density(self, *, log_b, log_x):
        """Less the prior of the added coefficient."""
        prior = -((log_b / self.inputs["bias_sd"]) ** 2) / 2
        return log_density(*self.at(log_b=log_b, log_x=log_x)) - prior

    def fitted(self, log_factor):
        """Stan's draw of the forecasts' expected log-odds b·X, and the calibrated probabilities."""
        pieces, structure = self.pieces, self.pieces.structure
        drawn = fixed_at(*self.at(log_b=log_factor, log_x=-log_factor), stan_data.DRAWN)
        basis = structure.bases["bias"]
        bases = structure.bases | {"bias": np.column_stack([basis, np.eye(len(basis))[0]])}
        draws = stan_data.to_parameters(drawn, replace(structure, bases=bases))
        calibrator = pieces.calibrator()
        task = calibrator.task(Posterior(draws, None, None, None), np.random.default_rng(0))
        found = calibrator.coefficients(draws, by_score(replace(task, draws=1), "log"))
        extrapolation = Extrapolation.learnt(draws, pooled=True, longest_gap=1)
        steps = task.examples.question, task.examples.step
        belief = LiveFilter(draws, pieces.priors, extrapolation).beliefs(
            pieces.observations, *steps
        )
        probability = Calibration(calibrator.terms, found).probability(
            belief, task.examples.designs, kinds=task.examples.kinds
        )
        expected = np.outer(
            np.exp(pieces.observations.rows["bias"] @ draws.bias[0]), drawn["state"]
        )
        return expected, probability


@settings(max_examples=8)
@given(made=tournaments, seed=st.integers(0, 1000), log_factor=log_factors)
def test_stans_density_and_the_fitted_probabilities_do_not_notice(made, seed, log_factor):
    program = Program(made, seed)
    before = program.log_density(log_b=0, log_x=0)
    assert program.log_density(log_b=log_factor, log_x=-log_factor) == pytest.approx(before)
    for half in ({"log_b": log_factor, "log_x": 0}, {"log_b": 0, "log_x": -log_factor}):
        assert program.log_density(**half) != pytest.approx(before)
    for first, second in zip(program.fitted(0), program.fitted(log_factor), strict=True):
        np.testing.assert_allclose(first, second, atol=1e-6)


@settings(max_examples=8)
@given(made=tournaments, seed=st.integers(0, 1000), shift=log_factors)
def test_only_the_prior_of_the_first_belief_and_the_outcomes_notice_a_shift(made, seed, shift):
    """Under a random walk with a flat start, Stan's density stays and the intercept undoes it."""
    formulas = ["bias ~ group", "lean ~ group", "calibration ~ 1 + belief"]
    flat = {"drift": (0, 0), "drift_spread": (-20, 0), "initial": (8, 0), "intercept": 20}
    pieces = Pieces(formulas, made.exact.select(_yes_or_no(made)), flat)
    _, inputs, means = pieces.stan(keep_states=True)
    rng = np.random.default_rng(seed)
    values = {name: rng.normal(0, 0.5, np.shape(mean)) for name, mean in means.items()}
    b = np.exp(inputs["bias_design"] @ values["bias"])
    place = PackedSequences.of(pieces.observations).place

    def shifted(direction, size):
        design = np.column_stack([inputs["lean_design"], direction])
        more = {"n_lean": design.shape[1], "lean_design": design}
        more["effect_basis"] = np.pad(inputs["effect_basis"], [(0, 0), (0, 1)])
        engine = open_engine("embedded", untuned(inputs) | more)
        point = values | {"lean": np.append(values["lean"], size)}
        density = log_density(engine, point) + (size / inputs["lean_sd"]) ** 2 / 2
        return density, fixed_at(engine, point, ["state"])["state"][:, place]

    (before, belief), (after, moved) = shifted(b, 0), shifted(b, shift)
    assert after == pytest.approx(before, abs=1e-4)
    np.testing.assert_allclose(moved, belief - shift, atol=1e-4)
    # Where the biases differ, the same lean for all is no shift of the belief.
    assert shifted(np.ones(len(b)), shift)[0] != pytest.approx(before, abs=1e-3)

    drawn = fixed_at(open_engine("embedded", untuned(inputs)), values, stan_data.DRAWN)
    posterior = Posterior(stan_data.to_parameters(drawn, pieces.structure), None, None, None)
    task = pieces.calibrator("smoothed").task(posterior, rng)
    flat_intercept = replace(task.prior, sd=task.prior.sd * [1, 1e3])
    # Both outcomes on every question keep the best intercept finite.
    examples = replace(task.examples, winner=np.arange(len(task.examples.winner)) % 2)
    (log_slope, intercept), (new_log_slope, new_intercept) = (
        most_probable(
            replace(examples, mean_belief=examples.mean_belief - c), flat_intercept, score="log"
        )
        for c in (0, shift)
    )
    assert new_log_slope == pytest.approx(log_slope, abs=0.01)
    assert new_intercept == pytest.approx(intercept + np.exp(log_slope) * shift, abs=0.03)


def _yes_or_no(made):
    return made.questions["question"][made.questions["outcome"].isin([0, 1])]
