"""A remedy is offered only where it applies, and following it helps."""

import re
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import sactk
from tests import monte_carlo
from tests.builders import simulate_from_model
from tests.inference.checks.test_checks import certain_too_soon, heap, restated, wild


def quick(data, formulas=(), **options):
    return sactk.fit(formulas, data, seed=1, quick=True, **options)


def remedy(fit, check):
    """It is empty if the check passed, or was not run."""
    table = fit.checks()
    return "".join(table["remedy"][table["check"].str.contains(check)])


def test_wild_forecasts_are_pointed_out_and_auto_is_not_swayed(simulation):
    data = restated(simulation, wild)
    text = remedy(quick(data), "tails")
    assert "method auto" in text and "noise" not in text
    calm = restated(simulation, lambda p, rng: wild(p, rng, share=0))
    is_slip = abs(data.forecasts["probability"] - calm.forecasts["probability"]) > 1e-9
    assert is_slip[int(re.search(r"row ([\d,]+)", text)[1].replace(",", ""))]
    assert not remedy(quick(calm), "tails") and not remedy(quick(data, method="auto"), "tails")


def test_a_noise_formula_is_offered_for_the_column_that_explains_the_tails():
    data = simulate_from_model(
        questions=40, bias=(1, 1, 1), noise=(0.3, 0.3, 2.2), sigma=0.9, people=60
    ).data
    formula = re.search("'(.*?)'", remedy(quick(data), "tails"))[1]
    assert formula == "noise ~ group" and not remedy(quick(data, formula), "tails")


def test_leaving_out_a_stock_answer_brings_the_bias_back(simulation):
    data = restated(simulation, heap)
    spoilt = quick(data)
    assert remedy(spoilt, "heaping").startswith("If 50% means")
    mended = quick(sactk.read(data.forecasts.query("probability != 0.5"), data.questions))
    right, before, after = (f.bias()["mean"][0] for f in (quick(simulation.data), spoilt, mended))
    assert abs(after - right) < abs(before - right) / 2 and not remedy(mended, "heaping")


def test_a_wider_clip_brings_the_bias_back(simulation):
    data, clip = restated(simulation, certain_too_soon), 0.01
    errors, right = [], quick(simulation.data).bias()["mean"][0]
    while clip:
        fit = quick(sactk.read(data.forecasts, data.questions, clip=float(clip)))
        errors.append(abs(np.log(fit.bias()["mean"][0] / right)))
        clip = "".join(re.findall(r"clip of (0\.\d+)", remedy(fit, "bounds")))
    assert len(errors) == 3 and errors[0] > errors[1] > errors[2]


def test_a_longer_step_or_wider_intervals_mend_persistence():
    made = sactk.simulate(60, crowd=0.06, own_view=0.8, seed=1)
    fit = quick(made.data)
    text = remedy(fit, "persistence")
    step, factor = re.search(r"step (\w+)", text)[1], float(re.search(r"([\d.]+) times", text)[1])
    assert "(1 | forecaster)" not in text
    longer = quick(sactk.read(made.data.forecasts, made.data.questions, step))
    assert not remedy(longer, "persistence")

    table = np.log(fit.difficulty().set_index("question").filter(like="disagreement"))
    errors = table["disagreement"] - np.log(made.difficulty.set_index("question")["disagreement"])
    sd = (table["disagreement_upper"] - table["disagreement_lower"]) / 3.92
    scatter = (errors / sd).std()
    assert scatter > 1 + monte_carlo.Z / np.sqrt(2 * 60) and abs(scatter / factor - 1) < scatter - 1


def test_individual_biases_are_offered_where_they_explain_persistence():
    data = simulate_from_model(
        questions=30, busy=1, per_step=6, bias=(1, 1, 1), forecaster_sd=0.4, sigma=0.5
    ).data
    text = remedy(quick(data), "persistence")
    assert "(1 | forecaster)" in text and "step" not in text  # whose steps are numbered
    assert not remedy(quick(data, "bias ~ (1 | forecaster)"), "persistence")


def test_unreliable_probabilities_get_the_remedy_that_is_still_open():
    made = simulate_from_model(questions=400, steps=1, busy=1, sigma=0.3, intercept=-1.2)
    assert "leans toward yes" in remedy(quick(made.data), "reliability")
    assert not remedy(quick(made.data, "calibration ~ 1 + belief"), "reliability")
    text = remedy(quick(made.data, "calibration ~ 0 + belief", method="auto"), "reliability")
    assert "intercept" in text and "auto" not in text


def test_auto_is_offered_in_place_of_a_method_that_does_not_calibrate():
    data = simulate_from_model(questions=500, steps=1, busy=1, sigma=0.1, bias=(0.2,) * 3).data
    assert "method auto" in remedy(quick(data, method="sdlm"), "reliability")
    assert not remedy(quick(data, method="auto"), "reliability")


def test_questions_that_end_together_are_asked_for_a_cluster():
    made = simulate_from_model(questions=200, steps=3, sigma=0.3, intercept=-2)
    assert "cluster" in remedy(quick(made.data), "reliability")
    as_one = quick(sactk.read(made.forecasts, made.questions.assign(cluster="one")))
    assert not remedy(as_one, "reliability") and "Cannot tell" in as_one.summary()


def test_the_remedies_for_a_service_that_is_always_certain(shared_data):
    data = sactk.read(*(shared_data / f"flares/{t}.csv" for t in ("forecasts", "questions")))
    fit = quick(data, "bias ~ (1 | forecaster)")
    assert remedy(fit, "certain") and not remedy(fit, "approximation")
    with mock.patch("sactk.inference.sampling.warm_start.search.MAX_ROUNDS", 4):
        assert "without (1 | forecaster)" in remedy(
            quick(data, "bias ~ (1 | forecaster)"), "approx"
        )
    others = sactk.read(data.forecasts.query("forecaster != 'NICT'"), data.questions)
    assert not remedy(quick(others, "bias ~ (1 | forecaster)"), "certain")


def test_more_draws_and_fewer_groups_help():
    data = simulate_from_model(questions=12, people=24).data
    short = sactk.fit("bias ~ group", data, seed=1, draws=10)
    assert "leave it unset" in remedy(short, "effective") and "Merge" in remedy(short, "people")
    data.forecasts["merged"] = data.forecasts["forecaster"].astype(str).str[1:].astype(int) % 2
    longer = sactk.fit("bias ~ merged", data, seed=1)
    assert not remedy(longer, "sampler|people")


@pytest.mark.parametrize("least", [1, -1])
def test_a_log_axis_is_offered_for_positive_quantities_alone(least):
    values = np.append(least * (10.0 + np.arange(9) / 10), [300, 1000, 3000, 5000])
    table = pd.DataFrame({"question": "q", "forecaster": range(13), "value": values})
    text = remedy(quick(sactk.read(table.assign(axis="linear"))), "wild")
    assert "another unit" in text and ("log axis" in text) == (least > 0)


def test_a_log_axis_mends_a_crowd_that_differs_by_factors_of_ten():
    values = 10 ** np.linspace(0, 8, 15)
    table = pd.DataFrame({"question": "q", "forecaster": range(15), "value": values})
    linear, log = (quick(sactk.read(table.assign(axis=axis))) for axis in ("linear", "log"))
    assert "log axis" in remedy(linear, "wild") and not remedy(log, "wild")
