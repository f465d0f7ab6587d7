"""Intervals are cluster-robust by forecaster."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, special, stats

import sactk
from tests.builders import predictor_of, simulate_from_model
from tests.monte_carlo import half_width_tolerance

PEOPLE = 40


def one_round(seed, bias_sd=0.3, noise_sd=0.0, effect=0.0):
    """Everyone answers every question. Returns the data, and each person's log b and log s."""
    rng = np.random.default_rng(seed)
    heads = np.arange(PEOPLE) % 2
    log_b, log_s = rng.normal(effect * heads, bias_sd), rng.normal(0, noise_sd, PEOPLE)
    question, person = np.indices((120, PEOPLE)).reshape(2, -1)
    belief = rng.normal(0, 1.2, 120)
    stated = rng.normal(np.exp(log_b)[person] * belief[question], 0.4 * np.exp(log_s)[person])
    table = {"question": question, "forecaster": person, "date": 1, "coin": heads[person]}
    table["outcome"] = (rng.random(120) < special.expit(belief))[question]
    return sactk.read(pd.DataFrame(table | {"probability": special.expit(stated)})), log_b, log_s


def coin_fit(side, data):
    return sactk.fit(f"{side} ~ coin", data, reference={"coin": 0}, seed=1, quick=True)


def half_width(row):
    return (row["upper"] - row["lower"]) / 2


@pytest.mark.parametrize("side", ["bias", "noise"])
@pytest.mark.parametrize("seed", [1, 2])
def test_an_effects_interval_is_that_of_a_t_test_between_people(side, seed):
    data, log_b, log_s = one_round(seed, *((0.3, 0) if side == "bias" else (0, 0.3)))
    by_person = log_b if side == "bias" else log_s
    low, high = stats.ttest_ind(by_person[1::2], by_person[::2]).confidence_interval()
    coin = coin_fit(side, data).effects().iloc[0]
    assert half_width(coin) == pytest.approx((high - low) / 2, rel=0.3)


def test_the_draws_the_ordering_and_the_biases_are_cluster_robust_too():
    data, log_b, _ = one_round(3)
    fit, test = coin_fit("bias", data), stats.ttest_ind(log_b[1::2], log_b[::2])
    error = (log_b[1::2].mean() - log_b[::2].mean()) / test.statistic
    draws = fit.draws()
    assert draws["bias_effect"].std() == pytest.approx(error, rel=0.3)
    assert np.diff(np.log(draws["bias"])).std() == pytest.approx(error, rel=0.3)
    assert fit.ordering(0, 1) == pytest.approx(stats.t.cdf(test.statistic, test.df), abs=0.15)
    # Of one group alone, with the doubt from the outcomes taken out.
    alone = (
        np.log(draws["bias"][..., 0]).ravel() + predictor_of(fit).calibration.draws.slope[:96, 0]
    )
    assert alone.std() == pytest.approx(stats.sem(log_b[::2]), rel=0.35)


def test_where_people_are_alike_little_is_added():
    fit = coin_fit("bias", one_round(4, bias_sd=0)[0])
    sampled = predictor_of(fit).draws.bias[:, 1].std()
    assert half_width(fit.effects().iloc[0]) < 1.4 * 1.96 * sampled


def test_a_real_effect_is_still_found():
    coin = coin_fit("bias", one_round(5, effect=np.log(0.7))[0]).effects().iloc[0]
    assert coin["lower"] < np.log(0.7) < coin["upper"] < 0


def test_individual_effects_are_not_counted_twice():
    data = one_round(1)[0]
    plain = coin_fit("bias", data).effects().iloc[0]
    with_individuals = (
        sactk.fit("bias ~ coin + (1 | forecaster)", data, seed=1, chains=2, draws=250)
        .effects()
        .iloc[0]
    )
    assert half_width(with_individuals) == pytest.approx(half_width(plain), rel=0.25)


def test_coin_flips_on_real_forecasts_are_seldom_called_effects(shared_data):
    data = sactk.read(
        shared_data / "spf/forecasts.csv", shared_data / "spf/questions.csv", "quarter"
    )
    data = data.select(data.questions["question"][100:160])
    codes, false_alarms = data.forecasts["forecaster"].cat.codes, 0
    for seed in range(12):
        coin = np.random.default_rng(seed).integers(2, size=codes.max() + 1)[codes]
        flipped = sactk.read(data.forecasts.assign(coin=coin), data.questions, "quarter")
        row = coin_fit("bias", flipped).effects().iloc[0]
        false_alarms += not row["lower"] < 0 < row["upper"]
    assert false_alarms <= 2


def test_repeating_a_view_makes_a_belief_no_surer_than_the_views_allow():
    rng = np.random.default_rng(0)
    question, person, step = np.indices((40, 8, 20)).reshape(3, -1)
    truth = rng.normal(0, 1, 40)
    stated = rng.normal(truth[question] + rng.normal(0, 0.6, (40, 8))[question, person], 0.3)
    table = {"question": question, "forecaster": person, "date": step + 1}
    data = sactk.read(pd.DataFrame(table | {"probability": special.expit(stated)}))
    fit = sactk.fit([], data, seed=1, quick=True)
    for table in (fit.belief(), fit.predict(data)):
        last = table.query("date == 20")
        sd = (special.logit(last["upper"]) - special.logit(last["lower"])).mean() / (2 * 1.96)
        assert sd == pytest.approx(0.6 / np.sqrt(8), rel=0.25)


def test_few_forecasters_in_a_group_are_pointed_out():
    data = simulate_from_model(questions=12, people=9).data
    with pytest.warns(sactk.SactkWarning, match=r"group\[A\] has 3 forecasters"):
        fit = sactk.fit("bias ~ group", data, seed=1, quick=True)
    assert "enough people in each group? No" in fit.summary()


def test_so_is_it_when_people_cannot_be_counted():
    made = simulate_from_model(questions=12)
    data = sactk.read(made.forecasts.drop(columns="forecaster"), made.questions)
    with pytest.warns(sactk.SactkWarning, match="who made each forecast"):
        sactk.fit("bias ~ group", data, seed=1, quick=True)


def test_one_persons_bias_allows_for_their_repeating_themselves():
    """With this many questions, corrections for few clusters are too small to blur the value."""
    rng = np.random.default_rng(0)
    question, person, step = np.indices((400, 4, 6)).reshape(3, -1)
    views = rng.normal(0, 1.5, 400)[:, None] + rng.normal(0, 0.4, (400, 4))
    stated = rng.normal(views[question, person], 0.05)
    table = {"question": question, "forecaster": person, "date": step + 1}
    table = pd.DataFrame(table | {"probability": special.expit(stated)})
    one_sigma = {"disagreement_spread": (-8, 0), "noise_floor": 1e-3}
    often, once = (
        sactk.fit("bias ~ forecaster", sactk.read(rows, clip=None), seed=1, **options)
        for rows, options in (
            (table, {"quick": True}),
            (table[step == 0], {"draws": 600, "priors": one_sigma}),
        )
    )

    # These 400 beliefs, and not the spread that they were drawn with, decide what can be known.
    y = stated[step == 0].reshape(400, 4)
    belief, noise = y.mean(axis=1), y.var(axis=1, ddof=1).mean()
    basis = linalg.helmert(4).T
    information = (belief @ belief - 400 * noise / 4) / noise
    # A forecast is set against the three others, which puts 1 + 1/4 on its contrast.
    scores = (belief[:, None] * (y - belief[:, None]) / noise)[..., None] * 1.25 * basis
    sandwich, axes = np.linalg.eigh(np.einsum("qji,qjk->ik", scores, scores) / information**2)
    contrasts = (basis[1:] - basis[0]) @ axes
    expected = 1.96 * np.sqrt(contrasts**2 @ np.maximum(sandwich, 1 / information))
    draws = once.diagnostics().query("parameter == 'bias_effect'")["ess"].min()
    tolerance = half_width_tolerance(min(draws, 2400))
    np.testing.assert_allclose(half_width(once.effects()), expected, rtol=tolerance)
    assert half_width(often.effects()).mean() > 0.8 * half_width(once.effects()).mean()
