"""The live filter: no look-ahead, and agreement with Stan run on the same prefix."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import sactk
from sactk.inference.spec.parameters import Parameters
from sactk.inference.spec.priors import resolve_priors
from sactk.inference.statespace import grid_filter
from sactk.inference.statespace.extrapolation import Extrapolation
from sactk.inference.statespace.live_filter import LiveFilter
from tests.builders import Pieces, simulate_from_model
from tests.oracles import dense_questions

MEAN, SD, INITIAL_SD = np.array([0.005, -0.1, -1.6]), np.array([0.01, 0.4, 0.7]), 1.4


def population(bias, mean=MEAN, sd=SD):
    size = len(bias)
    return Parameters(
        effects={
            "bias": np.array(bias),
            "noise": np.zeros((size, 1)),
            "volatility": np.zeros((size, 1)),
        },
        forecaster=np.zeros((size, 0)),
        forecaster_spread=np.zeros(size),
        log_initial_sd=np.full(size, np.log(INITIAL_SD)),
        question=np.tile(mean[:, None], (size, 1, 8)),
        location=np.tile(mean, (size, 1)),
        spread=np.tile(sd, (size, 1)),
    )


def live_filter(draws, noise_floor=0.1):
    priors = replace(resolve_priors("pooled", 1), noise_floor=noise_floor)
    return LiveFilter(draws, priors, Extrapolation.learnt(draws, pooled=True, longest_gap=1000))


@pytest.mark.parametrize(
    "shape",
    [
        {"steps": 60, "busy": 0.1, "per_step": 1, "questions": 3},
        {"steps": 40, "busy": 1, "per_step": 10, "questions": 2},
        {"steps": 100, "busy": 1, "per_step": 50, "questions": 1, "people": 50},
        {
            "steps": 100,
            "busy": 1,
            "per_step": 50,
            "questions": 1,
            "people": 50,
            "sigma": 2.5,
            "tau": 0.04,
        },
        {"steps": 20, "busy": 0.4, "per_step": 2, "questions": 1, "options": (4,)},
    ],
    ids=["sparse", "dense", "5,000 forecasts", "5,000, far from the population", "four options"],
)
def test_filter_agrees_with_stan_on_prefixes(shape):
    made = simulate_from_model(bias=(1, 1, 1), **{"tau": 0.15} | shape)
    ends = [2, shape["steps"] // 4, shape["steps"] // 2, shape["steps"]]
    # With the population fixed, questions are independent, so one run serves every prefix.
    prefixes = pd.concat(
        made.forecasts[made.forecasts["date"] <= end].assign(
            question=lambda t, e=end: t["question"] + f"-{e}"
        )
        for end in ends
    )
    priors = {"initial": (np.log(INITIAL_SD), 0)}
    for name, mean, sd in zip(["drift", "disagreement", "volatility"], MEAN, SD, strict=True):
        priors |= {name: (mean, 0), f"{name}_spread": (np.log(sd), 0)}
    data = sactk.read(prefixes.assign(opened=1), clip=None)
    fit = sactk.fit(
        "bias ~ 1", data, method="sdlm", priors=priors, seed=1, draws=2500, keep_states=True
    )
    states = fit.draws()["state"].reshape(10_000, -1)
    question, step, coordinate = fit._record.findings.states.steps
    asked = data.questions["question"].to_numpy()[question]
    last = step == prefixes.groupby("question")["date"].max()[asked].to_numpy()

    whole = Pieces("bias ~ 1", made.exact)
    names = [name.split("-")[0] for name in asked[last]]
    live = live_filter(population([[0.0]])).beliefs(
        whole.observations, np.array([whole.panel.names.index(name) for name in names]), step[last]
    )
    mean = live.mean[np.arange(last.sum()), coordinate[last]]
    assert abs(special.expit(mean) - special.expit(states[:, last].mean(axis=0))).max() < 0.01
    np.testing.assert_allclose(np.sqrt(live.variance), states[:, last].std(axis=0), rtol=0.08)


def test_with_known_parameters_the_filter_is_the_dense_posterior_forward_in_time_too():
    made = simulate_from_model(questions=8, steps=30, busy=0.2)
    pieces = Pieces("bias ~ group", made.exact, noise_floor=0)
    draw = population([[0.1, -0.4, 0.3]], np.array([0.04, -0.3, -1]), np.zeros(3))
    question, step = pieces.panel.every_step()
    live = live_filter(draw).beliefs(pieces.observations, question, step)
    dense = next(dense_questions(pieces, draw))
    for t in range(1, 31):
        seen = dense.step <= t
        past = replace(
            dense, **{name: getattr(dense, name)[seen] for name in ("step", "y", "b", "noise_sd")}
        )
        mean, covariance = past.posterior()
        assert live.mean[t - 1, 0] == pytest.approx(mean[t - 1, 0], abs=1e-4)
        assert live.variance[t - 1] == pytest.approx(covariance[t - 1, t - 1], rel=1e-4)


def test_the_variance_of_the_biases_is_carried_into_the_belief():
    pieces = Pieces("bias ~ group", simulate_from_model(questions=8, per_step=9).data)
    steps = pieces.panel.every_step()
    biases = [[0, -0.1, 0.1], [0, 0.1, 0.3]]
    both = live_filter(population(biases)).beliefs(pieces.observations, *steps)
    low, high = (live_filter(population([b])).beliefs(pieces.observations, *steps) for b in biases)
    half_range = abs(high.mean - low.mean)[:, 0] / 2
    assert half_range.max() > 0.1
    assert abs(abs(both.sensitivity[:, 0, 0]) - half_range).mean() < 0.1 * half_range.mean()


@pytest.mark.parametrize("model", ["fit", "rich_fit"])
@given(
    cut=st.floats(0.1, 0.9),
    seed=st.integers(0, 1000),
    changes=st.sets(
        st.sampled_from(["alter", "delete", "outcome", "close", "reopen", "others"]), min_size=1
    ),
)
def test_nothing_later_changes_an_earlier_prediction(
    request, model, new_data, mixed, cut, seed, changes
):
    fit = request.getfixturevalue(model)
    data = new_data if model == "fit" else mixed.select(["q0", "q1", "q2", "q3"])
    rng = np.random.default_rng(seed)
    forecasts, questions = data.forecasts.copy(), data.questions.copy()
    name = rng.choice(questions["question"])
    dates = forecasts.loc[forecasts["question"] == name, "date"].to_numpy()
    today = dates[int(cut * len(dates))]
    later = (forecasts["question"] == name) & (forecasts["date"] > today)
    if "alter" in changes and later.any():
        weights = pd.Series(rng.uniform(0.1, 0.9, later.sum()), forecasts.index[later])
        occasions = weights.groupby([forecasts["date"], forecasts["forecaster"]], observed=True)
        named = forecasts.get("option", weights * np.nan).notna()
        forecasts.loc[later, "probability"] = weights.mask(
            named, weights / occasions.transform("sum")
        )
    if "delete" in changes:
        forecasts = forecasts[~later]
    if "others" in changes:
        forecasts = forecasts[forecasts["question"] == name]
    if "outcome" in changes:
        questions["outcome"] = np.nan
    if "close" in changes:
        questions.loc[questions["question"] == name, "closed"] = today
    if "reopen" in changes:
        questions = questions.drop(columns="closed")

    def earlier(tournament):
        table = fit.predict(tournament)
        rows = (table["question"] == name) & (table["date"] <= today)
        return table.loc[rows, ["probability", "lower", "upper"]].to_numpy()

    changed = sactk.read(forecasts, questions)
    np.testing.assert_allclose(earlier(changed), earlier(data), atol=1e-9)


def test_one_value_of_sigma_does_as_well_as_three_once_forecasts_are_many(monkeypatch):
    made = simulate_from_model(questions=8, steps=30, per_step=12, options=(2, 3), sigma=1.5)
    pieces = Pieces("bias ~ group", made.exact)
    live = live_filter(population([[0.1, -0.4, 0.3]]))
    one = live.beliefs(pieces.observations, *pieces.panel.every_step())
    monkeypatch.setattr(grid_filter, "_MANY", np.inf)
    three = live.beliefs(pieces.observations, *pieces.panel.every_step())
    assert 0 < (abs(one.mean - three.mean).max(axis=1) / np.sqrt(three.variance)).max() < 0.002
    np.testing.assert_allclose(one.variance, three.variance, rtol=0.002)


@pytest.mark.parametrize("people", [60, 200])
def test_a_crowd_that_agrees_exactly_is_as_sure_as_the_noise_floor_allows(people):
    """Its σ lies far below the population's, so Newton's step toward it is a long one."""
    rows = [("q", f"p{n}", step, 0.98) for step in (1, 2, 3) for n in range(people)]
    table = pd.DataFrame(rows, columns=["question", "forecaster", "date", "probability"])
    pieces, live = Pieces("bias ~ 1", sactk.read(table)), live_filter(population([[0.0]]))
    beliefs = live.beliefs(pieces.observations, *pieces.panel.every_step())
    # σ is from one to two times the floor of 0.1, and one to three steps' forecasts count.
    assert (beliefs.variance > 0.1**2 / (3 * people)).all()
    assert (beliefs.variance < (2 * 0.1) ** 2 / people).all()
