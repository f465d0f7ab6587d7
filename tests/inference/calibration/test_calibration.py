import numpy as np
import pytest
from scipy import optimize, special

import sactk
from sactk.forms.kinds.mixture import Kinds
from sactk.forms.kinds.named import NAMED
from sactk.inference.calibration.mapping import Calibration, Coefficients
from sactk.inference.calibration.optimiser import CoefficientPrior, TrainingSet, best_coefficients
from sactk.inference.calibration.terms import MapDesigns
from sactk.inference.statespace.kalman import Belief
from tests.builders import simulate_from_model


def cases(beliefs, winner, repeats=1, offset=False):
    rows = np.arange(len(winner)).repeat(repeats)
    ones = np.ones((len(rows), 1))
    return TrainingSet(
        question=rows,
        cluster=rows,
        step=0 * rows,
        weight=ones[:, 0] / repeats,
        winner=winner[rows],
        kinds=Kinds.of([NAMED] * len(rows), [range(beliefs.shape[1] + 1)] * len(rows)),
        designs=MapDesigns(ones, ones[:, : int(offset)]),
        mean_belief=beliefs[rows],
        beliefs=lambda some: np.tile(beliefs[rows], (some.stop - some.start, 1, 1)),
    )


def wide(size):
    return CoefficientPrior(np.zeros(size), np.full(size, 2.0))


def outcomes(size, dimensions, rng):
    beliefs = rng.normal(0, 1.2, (size, dimensions))
    truth = NAMED.to_probabilities(1.5 * beliefs, np.full(size, dimensions + 1))
    return beliefs, (truth.cumsum(axis=1) < rng.random((size, 1))).sum(axis=1)


@pytest.mark.parametrize("score", ["log", "brier"])
@pytest.mark.parametrize("dimensions", [1, 3])
def test_draws_centre_on_the_best_score(score, dimensions):
    rng = np.random.default_rng(0)
    beliefs, winner = outcomes(1500, dimensions, rng)

    def loss(log_slope):
        p = NAMED.to_probabilities(np.exp(log_slope) * beliefs, np.full(1500, dimensions + 1))
        happened = np.eye(dimensions + 1)[winner]
        return -np.log(p[happened == 1]).sum() if score == "log" else ((p - happened) ** 2).sum()

    draws = best_coefficients(cases(beliefs, winner), wide(1), score=score, draws=200, rng=rng)
    assert draws.mean() == pytest.approx(
        optimize.minimize_scalar(loss, bounds=(-2, 2)).x, abs=0.015
    )


@pytest.mark.parametrize("repeats", [1, 20])
def test_the_spread_is_that_of_the_outcomes_however_many_steps_repeat_them(repeats):
    rng = np.random.default_rng(1)
    beliefs, winner = outcomes(400, 1, rng)
    draws = best_coefficients(
        cases(beliefs, winner, repeats, offset=True), wide(2), score="log", draws=400, rng=rng
    )
    scaled = np.exp(draws[:, 0].mean()) * beliefs[:, 0]
    variance = special.expit(scaled) * special.expit(-scaled)
    fisher = np.array([variance @ scaled**2, variance.sum()])
    np.testing.assert_allclose(draws.std(axis=0), fisher**-0.5, rtol=0.15)


def test_with_many_options_each_draw_reaches_its_own_optimum():
    rng = np.random.default_rng(3)
    beliefs, winner = outcomes(150, 24, rng)
    draws = best_coefficients(cases(beliefs, winner), wide(1), score="log", draws=300, rng=rng)
    log_p = np.log(NAMED.to_probabilities(np.exp(draws.mean()) * beliefs, np.full(150, 25)))
    centred = log_p - (np.exp(log_p) * log_p).sum(axis=1, keepdims=True)
    assert draws.std() == pytest.approx((np.exp(log_p) * centred**2).sum() ** -0.5, rel=0.2)


def test_intervals_match_simulation():
    rng = np.random.default_rng(2)
    none = np.zeros((1000, 0))
    calibration = Calibration(None, Coefficients(rng.normal(0.2, 0.15, (1000, 1)), none, none))
    beliefs = Belief(np.array([[1.0], [-0.2], [2.0]]), np.array([0.3, 1, 0]))
    designs = MapDesigns(np.ones((3, 1)), np.zeros((3, 0)))
    found = calibration.apply(beliefs, designs, kinds=Kinds.of([NAMED] * 3, ["ab"] * 3))
    drawn = np.exp(calibration.draws.slope) * rng.normal(
        beliefs.mean[:, 0], beliefs.variance**0.5, (200, 1000, 3)
    )
    np.testing.assert_allclose(
        found["probability"][:, 0], special.expit(drawn.mean(axis=(0, 1))), atol=0.003
    )
    ends = special.expit(np.quantile(drawn, [0.025, 0.975], axis=(0, 1)))
    np.testing.assert_allclose([found["lower"][:, 0], found["upper"][:, 0]], ends, atol=0.01)


def clear_tournament(outcome):
    made = simulate_from_model(questions=16)
    favourite = made.questions.index % 2
    side = made.forecasts["question"].map(
        dict(zip(made.questions["question"], favourite, strict=True))
    )
    forecasts = made.forecasts.assign(
        probability=0.1 + 0.6 * side + 0.2 * made.forecasts["probability"]
    )
    return sactk.read(forecasts, made.questions.assign(outcome=outcome(favourite.to_numpy(float))))


@pytest.mark.parametrize("method", ["sac-log", "sac-brier", "auto"])
@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        (lambda favourite: np.nan, "No question has an outcome"),
        (lambda favourite: np.where(np.arange(16) < 1, favourite, np.nan), "only 1 outcome"),
        (lambda favourite: favourite, "perfect separation"),
        (lambda favourite: 1 - favourite, "look reversed"),
    ],
)
def test_awkward_outcomes_get_a_message_and_a_sound_result(outcome, message, method):
    with pytest.warns(sactk.SactkWarning, match=message):
        fit = sactk.fit(
            "bias ~ group", clear_tournament(outcome), method=method, seed=1, quick=True
        )
    assert message in fit.summary()
    assert ("outcomes? Cannot tell" in fit.summary()) == ("reversed" not in message)
    assert fit.belief()["probability"].between(1e-4, 1 - 1e-4).all()
    assert fit.bias()[["lower", "upper"]].stack().between(0.02, 50).all()


def test_open_questions_get_beliefs_and_do_not_calibrate(fit, simulation):
    still_open = simulation.data.questions.query("outcome != outcome")["question"]
    assert len(still_open) and set(still_open) <= set(fit.belief()["question"])
    resolved = simulation.data.select(set(simulation.data.questions["question"]) - set(still_open))
    without = sactk.fit("bias ~ expertise", resolved, seed=1, quick=True)
    np.testing.assert_allclose(without.bias()["mean"], fit.bias()["mean"], rtol=0.08)


def test_a_survey_of_one_day_is_calibrated():
    made = simulate_from_model(
        questions=150, steps=2, busy=0, per_step=9, bias=(0.4,) * 3, tau=0.01, sigma=0.4
    )
    data = sactk.read(made.forecasts, made.questions[["question", "outcome"]])
    bias = sactk.fit("bias ~ 1", data, seed=1, quick=True).bias().iloc[0]
    assert bias["lower"] < 0.45 < bias["upper"] < 0.8


def test_bsac_agrees_with_sac_where_beliefs_are_sharp():
    data = simulate_from_model(
        questions=60, steps=6, per_step=9, tau=0.05, sigma=0.3, slope=1.5
    ).data
    sac, bsac = (
        sactk.fit("bias ~ group", data, method=m, seed=1, draws=100) for m in ("sac-log", "bsac")
    )
    np.testing.assert_allclose(bsac.bias()["mean"], sac.bias()["mean"], rtol=0.12)
    assert bsac.bias()["mean"][1] < 0.95
