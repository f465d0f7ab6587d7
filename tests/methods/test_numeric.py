"""The model on numeric questions, and what it guarantees. The data is simulated."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import sactk
from sactk.inference.calibration import quantile_regression as regression
from sactk.inference.calibration.optimiser import CoefficientPrior
from tests import monte_carlo
from tests.builders import SCORED_LEVELS, quantile_table, quick_training, simulate_from_model

pytestmark = pytest.mark.filterwarnings("ignore::sactk.SactkWarning")
Z = stats.norm.ppf(SCORED_LEVELS)
forecast = st.lists(st.integers(-20, 20), min_size=5, max_size=5).map(np.sort)
crowds = st.lists(forecast, min_size=1, max_size=12)


def quantiles(fit, *crowds, levels=SCORED_LEVELS, **columns):
    table = quantile_table(*crowds, group=2, **columns)
    return fit.quantiles(table, levels)["value"].to_numpy().reshape(len(crowds), -1)


def quick(formulas, data, **options):
    return sactk.fit(formulas, data, **{"method": "auto", "seed": 1, "quick": True} | options)


@pytest.mark.parametrize("form", ["quantiles", "bins"])
def test_known_biases_are_found_and_the_true_quantiles_recovered(form):
    truth = sactk.simulate_numeric(150, forecasters=24, steps=2, form=form, seed=2)
    fit = quick("bias ~ group", truth.data, method="sac-log")
    bias, true = fit.bias(), truth.bias["bias"]
    assert (bias["lower"] < true).all() and (true < bias["upper"]).all() and bias["lower"][2] > 1.5
    np.testing.assert_allclose(bias["mean"] / bias["mean"][0], true / true[0], rtol=0.06)
    fitted, real = (
        each["value"].to_numpy().reshape(-1, 5)
        for each in (fit.quantiles(truth.data), truth.belief)
    )
    widths = np.ptp(fitted, axis=1) / np.ptp(real, axis=1)
    assert abs(np.log(widths).mean()) < monte_carlo.Z * np.sqrt(0.7 / 135)


def test_from_points_alone_the_outcomes_supply_the_spread():
    truth = sactk.simulate_numeric(
        150, forecasters=24, steps=1, form="points", open_share=0, seed=3
    )
    fit = quick([], truth.data)
    predicted, outcome = (
        fit.quantiles(truth.data)["value"].to_numpy().reshape(-1, 5),
        truth.data.questions["outcome"],
    )
    held = ((predicted[:, 0] < outcome) & (outcome < predicted[:, 4])).mean()
    assert abs(held - 0.9) < monte_carlo.level_tolerance(0.9, 150)
    assert "state no confidence" in fit.summary() and "Bias (" not in fit.summary()
    alone = fit.quantiles(quantile_table([[40]], levels=[0.5], axis="log"))["value"]
    assert alone[0] < alone[2] == pytest.approx(40) and alone[2] < alone[4]


def of_points(fit, *crowds, **columns):
    table = quantile_table(*(np.c_[points] for points in crowds), levels=[0.5], group=2, **columns)
    return fit.quantiles(table.assign(axis="linear"))["value"].to_numpy().reshape(len(crowds), -1)


def test_points_that_mostly_agree_are_about_as_wide_as_those_that_nearly_do(numeric_fit):
    others = [1990] * 4 + [1988, 1989, 1991, 1993]
    most, half, counts = of_points(
        numeric_fit, [*others, 1990], [*others, 1992], [0] * 5 + [2, 4, 9]
    )
    assert 0.7 < np.ptp(most) / np.ptp(half) < 1.4
    assert counts[0] == 0 < counts[2] < 2 < counts[4]
    np.testing.assert_allclose(of_points(numeric_fit, [70] * 5 + [72, 74, 79])[0], counts + 70)


@given(st.lists(st.integers(-2, 2), min_size=1, max_size=9), st.integers(-3000, 3000))
def test_points_follow_a_shift_and_a_change_of_units(numeric_fit, crowd, shift):
    """Few values make many ties. The range takes away the floor at 0."""
    crowd = np.array(crowd, float)
    plain, moved, scaled = of_points(numeric_fit, crowd, crowd + shift, -8 * crowd, range_min=-1e9)
    np.testing.assert_allclose([moved - shift, scaled[::-1] / -8], [plain, plain], atol=1e-9)


@given(st.integers(2, 30), st.sampled_from([2031, 20300, -1e9]))
def test_one_typo_gives_no_spread_to_points_that_agree(numeric_fit, others, typo):
    with pytest.warns(sactk.SactkWarning, match="no spread"):
        assert (of_points(numeric_fit, [2030] * others + [typo]) == 2030).all()


def test_a_fit_and_its_scores_follow_a_shift_of_tied_points():
    rng = np.random.default_rng(1)
    values, outcomes = rng.normal(0, 0.5, (30, 5, 1)).round(), rng.normal(0, 1, 30).round()

    def results(shift):
        table = quantile_table(*values + shift, levels=[0.5], axis="linear", range_min=-1e9)
        data = sactk.read(table.assign(outcome=outcomes.repeat(5) + shift))
        fit, scores = quick([], data), sactk.evaluate(data, ["mean"], folds=2, seed=1).scores
        return np.append(fit.quantiles(data)["value"] - shift, scores["scaled"])

    np.testing.assert_allclose(results(2000), results(0), atol=1e-6)


@given(crowds, st.floats(1e-6, 1e6), st.floats(-1e3, 1e3))
def test_quantiles_never_cross_and_follow_a_change_of_units(numeric_fit, crowd, factor, shift):
    crowd, levels = np.array(crowd, float), np.linspace(0.001, 0.999, 41)
    plain, scaled = quantiles(numeric_fit, crowd, factor * crowd, levels=levels)
    assert (np.diff(plain) >= 0).all()
    np.testing.assert_allclose(scaled / factor, plain, atol=1e-9)
    # Only the floor at 0 knows where 0 is.
    free, moved, mirrored = quantiles(
        numeric_fit, crowd, crowd + shift, -crowd[:, ::-1], levels=levels, range_min=-1e9
    )
    np.testing.assert_allclose([moved - shift, -mirrored[::-1]], [free, free], atol=1e-9)


def test_a_fit_follows_each_questions_change_of_units(numeric_fit, numeric_simulation):
    data = numeric_simulation.data
    factor = 7.0 ** (np.arange(40) % 5 - 2)
    forecasts = data.forecasts.assign(value=lambda t: t["value"] * factor[t["question"].cat.codes])
    other = sactk.read(forecasts, data.questions.assign(outcome=lambda t: t["outcome"] * factor))
    rescaled = quick("bias ~ group", other).quantiles(other)["value"] / factor.repeat(20)
    np.testing.assert_allclose(rescaled, numeric_fit.quantiles(data)["value"], rtol=1e-6)


@given(crowds)
def test_counts_stay_counts_and_shares_stay_in_their_range(numeric_fit, crowd):
    crowd, levels = np.sort(np.abs(crowd)), (0.001, 0.999)
    assert quantiles(numeric_fit, crowd, levels=levels).min() >= 0
    assert quantiles(numeric_fit, crowd, levels=levels, range_max=20).max() <= 20
    assert quantiles(numeric_fit, crowd + 0.5, levels=levels, axis="log").min() > 0


def test_one_negative_forecast_does_not_lift_the_floor(numeric_fit):
    counts = [[0, 0, 1, 3, 9]] * 4
    one, two = quantiles(numeric_fit, [*counts, Z], [*counts, Z, Z], levels=[0.001])
    assert two < one == 0


@given(forecast, st.integers(2, 12), forecast, st.sampled_from([1, 1e-6, 1e6]))
def test_one_account_cannot_move_others_who_agree(numeric_fit, agreed, others, outlier, typo):
    before, after = quantiles(
        numeric_fit, [agreed] * others, [*[agreed] * others, typo * outlier], range_min=-1e9
    )
    np.testing.assert_allclose(after, before, atol=1e-9)


def test_a_millionfold_typo_by_the_best_and_latest_forecaster_hardly_moves_it(
    numeric_fit, numeric_simulation
):
    data = numeric_simulation.data
    best = sactk.leaderboard(data)["forecaster"][0]
    by_best = data.forecasts[data.forecasts["forecaster"] == best].drop_duplicates(
        ["question", "quantile_level"], keep="last"
    )
    before, after = (
        numeric_fit.quantiles(
            pd.concat([data.forecasts, by_best.assign(date=5, value=by_best["value"] * typo)]),
            as_of=5,
        )["value"]
        .to_numpy()
        .reshape(-1, 5)
        for typo in (1, 1e6)
    )
    assert (abs(after - before).max(axis=1) < 0.2 * np.ptp(before, axis=1)).all()


def test_a_typo_does_not_let_in_an_honest_outlier(numeric_fit):
    crowd = [10 + Z, 11 + Z, 12 + Z, 3000 + 500 * Z]
    before, after = quantiles(numeric_fit, crowd, [*crowd, 1e6 * (11 + Z)])
    assert np.ptp(after) < 1.2 * np.ptp(before)


@given(crowds, st.floats(0, 1e3))
def test_raising_a_forecast_never_lowers_the_median(numeric_fit, crowd, rise):
    before, after = quantiles(numeric_fit, crowd, [crowd[0] + rise, *crowd[1:]], range_min=-1e9)
    assert after[2] >= before[2] - 1e-9


def test_saying_it_again_is_no_new_witness(numeric_fit):
    table = quantile_table([Z, 1 + Z, 3 + Z, 9 + Z], group=2)
    last = table[-5:]
    once, often = (
        numeric_fit.quantiles(pd.concat([table, *(last.assign(date=day) for day in days)]), as_of=9)
        for days in ([4], [2, 3, 4])
    )
    pd.testing.assert_frame_equal(once, often)


def test_a_points_width_is_that_of_the_others(numeric_fit):
    table = quantile_table([10 + Z, 11 + Z, 12 + Z], group=2)
    with_point = table.drop([5, 6, 8, 9])
    pd.testing.assert_frame_equal(numeric_fit.quantiles(with_point), numeric_fit.quantiles(table))


def test_nothing_looks_ahead_or_depends_on_the_order_of_the_rows(numeric_fit):
    data = sactk.simulate_numeric(5, steps=4, form="bins", seed=4).data
    whole = numeric_fit.quantiles(data).query("date <= 2").reset_index(drop=True)
    past = data.forecasts.query("date <= 2").sample(frac=1, random_state=1)
    pd.testing.assert_frame_equal(numeric_fit.quantiles(past), whole, rtol=1e-9)
    quantiles = numeric_fit.quantiles(data, as_of=2)
    pd.testing.assert_frame_equal(
        quantiles, whole.query("date == 2").reset_index(drop=True), rtol=1e-9
    )


def test_the_chance_of_passing_a_quantile_is_the_rest_of_its_level(numeric_fit):
    table = quantile_table([np.exp(Z), np.exp(1 + Z)], [np.exp(Z)], group=1, axis="log")
    value = numeric_fit.quantiles(table, [0.37])["value"][0]
    chances = numeric_fit.exceedance(table, {"n0": value})
    assert chances["question"].tolist() == ["n0"] and chances["probability"][0] == pytest.approx(
        0.63
    )
    assert numeric_fit.exceedance(table, -1)["probability"].tolist() == [0.999] * 2


def test_clear_errors(numeric_fit, numeric_simulation, new_data):
    data = numeric_simulation.data
    for call, message in (
        (lambda: numeric_fit.quantiles(data, [5, 95]), "levels must be"),
        (lambda: numeric_fit.exceedance(data, "high"), "must be a number"),
        (lambda: numeric_fit.exceedance(data, {"q999": 1}), "q999"),
        (lambda: numeric_fit.predict(data), "Use quantiles"),
    ):
        with pytest.raises(sactk.SactkError, match=message):
            call()


def test_a_model_without_numeric_questions_says_so_and_gives_the_crowds_own(rich_fit):
    table = quantile_table([Z] * 3, group="B", topic="a", deadline=5)
    with pytest.warns(sactk.SactkWarning, match="fitted to no numeric question"):
        assert rich_fit.quantiles(table)["value"][2] == 0


@pytest.fixture(scope="module")
def both():
    """The crowd is unbiased on the yes/no questions, and three times too sure on the others."""
    chances = simulate_from_model(questions=60, steps=3, bias=(1, 1, 1), tau=0.01, seed=1)
    numeric = sactk.simulate_numeric(60, forecasters=12, steps=3, bias=(3,), noise=0.1, seed=1).data
    forecasts = numeric.forecasts.assign(
        group=lambda t: np.array([*"ABC"])[t["forecaster"].cat.codes % 3]
    )
    tables = (
        pd.concat([chances.forecasts, forecasts]),
        pd.concat([chances.questions, numeric.questions]),
    )
    return chances.data, sactk.read(*tables)


@pytest.mark.parametrize("method", ["auto", "sac-log"])
def test_each_kind_has_its_own_scale_in_one_fit(both, method, tmp_path):
    alone, fit = (quick("bias ~ group", data, method=method) for data in both)
    excess = fit.effects().set_index("term").loc["numeric questions"]
    numeric = quick([], both[1].select(both[1].questions.dropna(subset="axis")["question"]))
    ratio = numeric.bias()["mean"][0] / alone.bias()["mean"].mean()
    assert excess["mean"] == pytest.approx(
        np.log(ratio), abs=(excess["upper"] - excess["lower"]) / 8
    )
    assert "times as large" in fit.summary() and numeric.bias()["lower"][0] > 1.5
    together, expected = fit.predict(both[1]), alone.predict(both[0])
    assert together["question"].equals(expected["question"]) and len(fit.belief()) == len(
        alone.belief()
    )
    assert abs(together["probability"] - expected["probability"]).mean() < 0.02
    fit.save(tmp_path / "model")
    again = sactk.load(tmp_path / "model")
    assert (
        again.quantiles(both[1]).equals(fit.quantiles(both[1])) and again.summary() == fit.summary()
    )


def test_skill_and_a_calibration_formula_are_learnt_from_numeric_outcomes():
    """Only a third know anything, and in the second step all are three times too sure."""
    rng = np.random.default_rng(1)
    truth, lead = rng.normal(0, 2, (2, 80, 1))
    centres = np.where(np.arange(15) < 5, truth, lead) + rng.normal(0, 0.1, (80, 15))
    tables = [
        quantile_table(*(centres[..., None] + Z / sure), date=date)
        for date, sure in ((2, 1), (3, 3))
    ]
    questions = pd.DataFrame(
        {
            "question": tables[0]["question"].unique(),
            "opened": 1,
            "outcome": rng.normal(truth[:, 0]),
        }
    )
    data = sactk.read(pd.concat(tables), questions)
    fit = quick("calibration ~ belief + belief:age", data)
    assert fit.effects().set_index("term")["lower"]["skill"] > 0
    quantiles = fit.quantiles(data).pivot(
        index=["question", "quantile_level"], columns="date", values="value"
    )
    error = quantiles.xs(0.5, level=1)[3][questions["question"]] - truth[:, 0]
    assert error.std() < 0.3 < abs(np.median(centres, axis=1) - truth[:, 0]).mean()
    widths = (quantiles.xs(0.95, level=1) - quantiles.xs(0.05, level=1)).mean()
    assert widths[3] / widths[2] > 0.6  # as stated, a third


def test_the_gradient_is_that_of_the_objective(numeric_simulation):
    formulas = ["weight ~ skill + group", "calibration ~ belief + belief:age"]
    estimator = quick_training(formulas, numeric_simulation.data).spread_estimator
    point = estimator._prior.mean + np.random.default_rng(0).normal(
        0, 0.2, len(estimator._prior.mean)
    )
    quantiles, jacobian = estimator._curve(point)
    gradient = regression.Scored(estimator.outcomes, quantiles).by_step(jacobian).sum(axis=0)
    expected = optimize.approx_fprime(
        point,
        lambda at: regression.Scored(estimator.outcomes, estimator._curve(at)[0]).objective,
        1e-7,
    )
    np.testing.assert_allclose(gradient, expected, atol=1e-4)


@pytest.mark.parametrize("copies", [1, 5])
def test_the_intervals_of_the_spread_hold_however_many_questions_repeat_an_outcome(copies):
    rng, size, runs = np.random.default_rng(0), 60, 300
    question, ones, sd = np.arange(size * copies), np.ones(size * copies), np.array([0.7])

    def curve(log_width):
        scaled = np.outer(ones, Z) * np.exp(log_width)
        return scaled, scaled[None]

    errors = []
    for truth in rng.normal(0, 0.3, runs):
        value = np.exp(truth) * rng.normal(size=size).repeat(copies)
        outcomes = regression.NumericOutcomes(
            question,
            question // copies,
            ones / copies,
            value,
            0 * ones,
            1.35 * ones,
            -np.inf * ones,
            np.inf * ones,
        )
        best = regression.best_coefficients(outcomes, curve, CoefficientPrior(0 * sd, sd))
        scaled, jacobian = curve(best)
        variance = regression.variance(outcomes, regression.Scored(outcomes, scaled), jacobian, sd)
        errors.append((best - truth).item() / np.sqrt(variance.item()))
    assert abs(np.std(errors) - 1) < monte_carlo.Z / np.sqrt(2 * runs)


def test_the_checks_catch_wild_values_few_outcomes_and_intervals_that_fail(
    numeric_fit, numeric_simulation
):
    def failed(fit):
        return [name.split(": ")[1] for name in fit.checks().query("not passed")["check"]]

    data = numeric_simulation.data
    assert failed(numeric_fit) == []
    in_cents = data.forecasts.eval("question == 'q001' and group == 1")
    forecasts = data.forecasts.assign(value=data.forecasts["value"] * np.where(in_cents, 100, 1))
    few = sactk.read(forecasts, data.questions).select(["q001", "q002"])
    assert failed(quick([], few)) == ["wild values", "enough to calibrate the spread"]
    # No width reaches outcomes that lie at a hundred times the forecasts.
    shocked = data.questions.assign(outcome=data.questions["outcome"] * np.resize([1, 100], 40))
    fit = quick([], sactk.read(data.forecasts, shocked))
    assert failed(fit) == ["coverage on left-out questions"]
    assert fit.checks()["remedy"].sum().split("'")[2] in set(shocked["question"][1::2])


@pytest.mark.parametrize("term", ["skill:place", "scale(skill)"])
def test_every_term_with_skill_acts_on_numeric_questions(term):
    """Only a third know anything."""
    rng = np.random.default_rng(1)
    truth, lead = rng.normal(0, 2, (2, 60, 1))
    centres = np.where(np.arange(12) < 4, truth, lead) + rng.normal(0, 0.1, (60, 12))
    table = quantile_table(*(centres[..., None] + Z))
    questions = pd.DataFrame({"question": table["question"].unique(), "place": [*"ab"] * 30})
    data = sactk.read(table, questions.assign(outcome=rng.normal(truth[:, 0])))
    fit = quick(f"weight ~ {term}", data)
    effects = fit.effects().query("formula == 'weight'")
    assert len(effects) == 1 + (":" in term) and (effects["mean"] > 0).all()
    medians = fit.quantiles(data, [0.5]).set_index("question")["value"][questions["question"]]
    assert abs(medians - truth[:, 0]).mean() < abs(np.median(centres, 1) - truth[:, 0]).mean() / 2


@pytest.mark.parametrize("right", ["1 + belief", "belief + age", "0 + belief + age"])
def test_an_offset_is_refused_where_no_question_has_a_yes(numeric_simulation, right):
    named = simulate_from_model(options=(3,)).data
    for data in (numeric_simulation.data, named):
        with pytest.raises(sactk.SactkError, match="the data has no yes/no question"):
            quick(f"calibration ~ {right}", data)


def test_an_intercept_that_is_only_implied_is_left_out_and_an_idle_formula_is_named():
    data = sactk.simulate_numeric(8, forecasters=6, steps=1, seed=1).data
    with pytest.warns(sactk.SactkWarning, match="'volatility ~ active' was not used"):
        fit = quick(["calibration ~ belief", "volatility ~ active"], data)
    assert "intercept" not in set(fit.effects()["term"])
    with pytest.warns(sactk.SactkWarning, match="sdlm takes no formulas"):
        quick("bias ~ group", data, method="sdlm")


def test_a_missing_feature_drops_the_whole_of_a_numeric_forecast():
    table = quantile_table(*[[Z, 1 + Z, 2 * Z]] * 3, outcome=0.5)
    table["group"] = table["forecaster"].mask(table.index == 1)
    result = sactk.evaluate(
        sactk.read(table), ["mean"], formulas="bias ~ group", missing="drop", folds=2, seed=1
    )
    np.testing.assert_allclose(result.quantiles["value"][:5], (1 + 3 * Z) / 2)
