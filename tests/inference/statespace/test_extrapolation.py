"""Silence adds certainty only as far as the training data showed that it should."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import sactk
from sactk.data.tournament import as_it_stood, panel_of
from sactk.forms.form import Query
from sactk.formulas.features import Steps
from sactk.inference.statespace import smoothed_beliefs
from tests.builders import forecasts_table, predictor_of, simulate_from_model
from tests.monte_carlo import level_tolerance

FIXTURES = Path(__file__).parents[2] / "fixtures"


def one_day_each():
    """Weekly questions that were each answered on one day."""
    rng = np.random.default_rng(0)
    belief = rng.normal(0, 1, 20)
    rows = [
        (f"q{k}", person, 1 + 7 * k, special.expit(rng.normal(belief[k], 0.5)))
        for k in range(20)
        for person in range(8)
    ]
    outcomes = {f"q{k}": rng.random() < special.expit(belief[k]) for k in range(20)}
    return sactk.read(forecasts_table(*rows).assign(outcome=lambda t: t["question"].map(outcomes)))


@pytest.fixture(
    scope="module", params=["one day", "no drift", "no drift, paper", "no drift, auto", "version 1"]
)
def showed_none(request):
    if request.param == "version 1":
        return sactk.load(FIXTURES / "one-day-v1.sactk")
    options = {"paper": {"priors": "paper"}, "auto": {"method": "auto"}}.get(
        request.param.split()[-1], {}
    )
    data = (
        one_day_each()
        if request.param == "one day"
        else simulate_from_model(questions=20, steps=30).data
    )
    return sactk.fit([], data, seed=1, quick=True, **options)


def exact_distribution(fit, data, step):
    """The distribution function of the log-odds, a mixture of normals that 400 draws stand for."""
    predictor, panel = predictor_of(fit), panel_of(as_it_stood(data, step))
    at, calibration = Steps(panel, np.array([0]), np.array([step])), predictor.calibration
    belief, terms = predictor.belief_pooler.filter(at, Query(intervals=True))
    maps = calibration.for_intervals.at(calibration.terms.at(at, predictor.structure))
    variance = predictor.belief_inflation * belief.variance.item()
    if terms is not None:
        shares = calibration.for_probabilities.blend[0, : terms.targets.shape[1]]
        variance += (shares @ (terms.targets[0, :, 0] - belief.mean.item())) ** 2
    means, sds = maps(belief.mean, terms).ravel(), maps.slope.ravel() * np.sqrt(variance)
    return lambda log_odds: special.ndtr((log_odds - means) / sds).mean()


def certainty(probability):
    return abs(np.asarray(probability) - 0.5)


@settings(max_examples=10)
@given(stated=st.lists(st.floats(0, 1), min_size=1, max_size=6), gap=st.integers(1, 50_000))
def test_silence_of_any_length_adds_no_certainty(showed_none, stated, gap):
    table = forecasts_table(*(("q", "a", step, p) for step, p in enumerate(stated, 1)))
    data, stream, now = (
        sactk.read(table, probability_scale="fraction"),
        showed_none.stream(),
        len(stated),
    )
    before, after = (showed_none.predict(data, as_of=step).iloc[0] for step in (now, now + gap))
    assert after["probability"] == pytest.approx(before["probability"], abs=1e-12)
    exact = [exact_distribution(showed_none, data, step) for step in (now, now + gap)]
    for end, level in (("lower", 0.025), ("upper", 0.975)):
        first = optimize.brentq(lambda x, level=level: exact[0](x) - level, -100, 100)
        assert np.sign(exact[1](first) - level) == np.sign(0.5 - level)  # it has moved outward
        for prediction, below in zip((before, after), exact, strict=True):
            if 1e-8 < prediction[end] < 1 - 1e-8:  # nearer to 0 or 1 it is clipped
                error = below(special.logit(prediction[end])) - level
                assert abs(error) < level_tolerance(level, draws=400)
    for row in table.to_dict("records"):
        stream.update(**row)
    assert stream.probability("q", now + gap) == pytest.approx(before["probability"])


def test_smoothing_and_evaluation_add_none_either():
    made = simulate_from_model(questions=20, steps=30)
    data = sactk.read(
        made.forecasts.assign(date=lambda t: t["date"] + 100), made.questions.assign(closed=400)
    )
    belief = sactk.fit([], data, seed=1, quick=True).belief()
    scored = sactk.evaluate(data, ["sac-log"], folds=2, seed=1, quick=True, workers=1).predictions
    for table in (belief, scored):
        assert (
            table.query("date >= 130").groupby("question")["probability"].agg(np.ptp).max() < 1e-9
        )
    for name, first in data.forecasts.groupby("question", observed=True)["date"].min().items():
        early = certainty(
            belief["probability"][(belief["question"] == name) & (belief["date"] <= first)]
        )
        assert early.max() <= early[-1] + 1e-9


def test_a_drift_that_the_data_show_is_followed_as_far_as_their_longest_gap():
    made = simulate_from_model(
        questions=60, steps=40, busy=0.25, drift=1.03, tau=0.1, sigma=0.3, bias=(0.3,) * 3
    )
    fit = sactk.fit([], made.data, seed=1, quick=True)
    gap = int(made.forecasts.groupby("question")["date"].diff().max())
    path = fit.predict(forecasts_table(("q", "a", 1, 0.55)), until=200)["probability"].to_numpy()
    growth = np.diff(np.log(special.logit(path)))
    assert ((growth[:gap] > 0.02) & (growth[:gap] < 0.031)).all()
    np.testing.assert_allclose(growth[gap:], 0, atol=1e-9)


def test_carrying_a_question_past_any_gap_gives_a_warning(recwarn):
    made = simulate_from_model(questions=12)
    fit, new = sactk.fit([], made.data, seed=1, quick=True), forecasts_table(("q", "a", 1, 0.6))
    gap, stream = int(made.forecasts.groupby("question")["date"].diff().max()), fit.stream()
    stream.update("q", 1, 0.6)
    for ask in (
        lambda step: fit.predict(new, as_of=step),
        lambda step: stream.probability("q", step),
    ):
        recwarn.clear()
        ask(1 + gap)
        assert not recwarn
        with pytest.warns(sactk.SactkWarning, match=rf"'q'.*any gap.*\({gap} steps\)"):
            ask(2 + gap)


def test_smoothing_on_large_sparse_data_is_as_with_every_draw(monkeypatch):
    made = simulate_from_model(questions=30, steps=400, busy=0.01, per_step=1, tau=0.1, drift=1.002)

    def belief(cells):
        monkeypatch.setattr(smoothed_beliefs, "_IDLE_CELLS", cells)
        return sactk.fit([], made.data, seed=1, draws=250).belief()

    few, every = belief(1), belief(10**9)
    assert not few.equals(every)
    gaps = (few.iloc[:, 2:] - every.iloc[:, 2:]).abs().max()
    assert gaps["probability"] < 0.005 and gaps.max() < 0.02


def test_smoothing_on_large_sparse_data_hardly_depends_on_the_seed():
    data = simulate_from_model(questions=20, steps=1500, busy=0.004, per_step=1, tau=0.05).data
    first, second = (sactk.fit([], data, method="sdlm", seed=seed).belief() for seed in (1, 2))
    assert (first["probability"] - second["probability"]).abs().max() < 0.015
