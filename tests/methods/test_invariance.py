"""What must not matter: the scale, the reference, yes for no, names and order."""

import functools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sactk
from sactk.inference.sampling.nuts import Posterior
from sactk.inference.statespace import smoother
from sactk.methods.registry import method_named
from sactk.results import tables
from tests.builders import Pieces, predictor_of, simulate_from_model

factors = st.floats(0.01, 100)
MADE = simulate_from_model(questions=14, seed=7)
NO_INTERCEPT = ["bias ~ group", "calibration ~ 0 + belief"]
NAMED = simulate_from_model(questions=12, options=(4,), sigma=0.4, seed=7)


def quick_fit(
    forecasts=MADE.forecasts, questions=MADE.questions, formulas="bias ~ group", **options
):
    return sactk.fit(formulas, sactk.read(forecasts, questions), seed=1, quick=True, **options)


@pytest.fixture(scope="module")
def base():
    return quick_fit()


@pytest.fixture(scope="module")
def pieces():
    return Pieces("bias ~ group", sactk.read(MADE.forecasts, MADE.questions))


@pytest.fixture(scope="module", params=["sac-log", "auto"])
def method(request):
    return request.param


@pytest.fixture(scope="module")
def base_of_method(base, method):
    return base if method == "sac-log" else quick_fit(method=method)


def assert_same_results(first, second, rename=None):
    pd.testing.assert_frame_equal(first.belief(), second.belief(), atol=1e-6)
    pd.testing.assert_frame_equal(first.difficulty(), second.difficulty(), atol=1e-6)
    biases = first.bias().set_index("group").rename(rename or {}), second.bias().set_index("group")
    pd.testing.assert_frame_equal(*biases, check_like=True, atol=1e-6)


@given(factor=factors)
def test_rescaling_leaves_the_likelihood_unchanged(base, pieces, factor):
    draws = predictor_of(base).draws[:3]
    before, after = (
        smoother.log_likelihood(pieces.observations, d) for d in (draws, draws.rescaled(factor))
    )
    np.testing.assert_allclose(before, after, rtol=1e-9)


def test_the_likelihood_does_notice_a_rescaling_of_the_biases_alone(base, pieces):
    draws = predictor_of(base).draws[:3]
    partly = replace(draws, effects=draws.rescaled(2).effects)
    before, after = (smoother.log_likelihood(pieces.observations, d).sum() for d in (draws, partly))
    assert before > after + 10


@given(first=factors, second=factors)
def test_rescalings_compose(base, first, second):
    draws = predictor_of(base).draws
    twice, once = draws.rescaled(first).rescaled(second), draws.rescaled(first * second)
    for name, values in (vars(once) | once.effects).items():
        if not isinstance(values, dict):
            np.testing.assert_allclose((vars(twice) | twice.effects)[name], values, atol=1e-10)


@given(
    factor=factors,
    score=st.sampled_from(["log", "brier"]),
    on=st.sampled_from(["filtered", "smoothed"]),
)
def test_rescaling_leaves_every_calibrated_result_unchanged(base, pieces, factor, score, on):
    record = base._record
    calibrator = pieces.calibrator(on)

    def results(draws):
        posterior = Posterior(draws, record.sampler, calibration=None, states=None)
        task = calibrator.task(posterior, np.random.default_rng(0))
        coefficients = calibrator.coefficients(draws, method_named(f"sac-{score}").estimate(task))
        calibration = replace(record.predictor.calibration, draws=coefficients)
        predictor = replace(record.predictor, draws=draws, calibration=calibration)
        return [
            tables.bias_draws(replace(record, predictor=predictor), record.findings.groups),
            tables.difficulty_table(replace(record, predictor=predictor)).iloc[:, 1:],
            sactk.Fit(replace(record, predictor=predictor)).predict(pieces.data).iloc[:, 2:],
        ]

    draws = record.predictor.draws
    for before, after in zip(results(draws), results(draws.rescaled(factor)), strict=True):
        np.testing.assert_allclose(before, after, rtol=1e-6)


@given(reference=st.sampled_from("ABC"))
def test_the_reference_changes_no_calibrated_result(base, reference):
    fit = quick_fit(reference=reference)
    assert f"with reference '{reference}'" in fit.summary()
    assert_same_results(base, fit)


@settings(max_examples=3)
@given(
    names=st.lists(st.text("abcxyz", min_size=2, max_size=4), min_size=3, max_size=3, unique=True)
)
def test_renaming_groups_changes_nothing(base_of_method, method, names):
    rename = dict(zip("ABC", names, strict=True))
    fit = quick_fit(MADE.forecasts.replace({"group": rename}), method=method)
    assert_same_results(base_of_method, fit, rename)


@settings(max_examples=3)
@given(names=st.permutations(sorted(set(MADE.forecasts["forecaster"]))))
def test_renaming_forecasters_changes_no_probability(base_of_method, method, names):
    rename = dict(zip(sorted(names), names, strict=True))
    fit = quick_fit(MADE.forecasts.replace({"forecaster": rename}), method=method)
    np.testing.assert_allclose(
        fit.belief()["probability"], base_of_method.belief()["probability"], atol=1e-6
    )


@settings(max_examples=3)
@given(seed=st.integers(0, 1000))
def test_reordering_questions_and_rows_changes_nothing(base, seed):
    shuffled = (
        table.sample(frac=1, random_state=seed) for table in (MADE.forecasts, MADE.questions)
    )
    assert_same_results(base, quick_fit(*shuffled))


@pytest.fixture(scope="module")
def without_intercept(method):
    return quick_fit(formulas=NO_INTERCEPT, method=method)


def test_swapping_yes_and_no_on_every_question_mirrors_autos_intercept_too():
    forecasts = MADE.forecasts.assign(probability=lambda table: 1 - table["probability"])
    questions = MADE.questions.assign(outcome=lambda table: 1 - table["outcome"])
    before, after = quick_fit(method="auto"), quick_fit(forecasts, questions, method="auto")
    assert "calibration ~ 1 + belief" in before.summary()
    np.testing.assert_allclose(
        after.belief()["probability"], 1 - before.belief()["probability"], atol=1e-6
    )


@settings(max_examples=4)
@given(swapped=st.sets(st.sampled_from(list(MADE.questions["question"])), min_size=1))
def test_swapping_yes_and_no_mirrors_the_probabilities(without_intercept, method, swapped):
    def mirrored(table, column):
        return table.assign(
            **{column: table[column].mask(table["question"].isin(swapped), 1 - table[column])}
        )

    tables = mirrored(MADE.forecasts, "probability"), mirrored(MADE.questions, "outcome")
    base, fit = without_intercept, quick_fit(*tables, formulas=NO_INTERCEPT, method=method)
    before, after = base.belief(), fit.belief()
    flip = before["question"].isin(swapped)
    np.testing.assert_allclose(
        after["probability"], mirrored(before, "probability")["probability"], atol=1e-6
    )
    np.testing.assert_allclose(
        after["lower"], before["lower"].mask(flip, 1 - before["upper"]), atol=1e-6
    )
    np.testing.assert_allclose(fit.bias()["mean"], base.bias()["mean"], atol=1e-6)


def test_the_units_of_a_slope_change_nothing():
    first, second = (quick_fit(formulas=f"bias ~ {term}") for term in ("age", "I(1000 * age + 7)"))
    pd.testing.assert_frame_equal(first.belief(), second.belief(), atol=1e-6)


@settings(max_examples=4)
@given(order=st.permutations("wxyz"))
def test_no_option_is_a_base_case(rich_fit, mixed, order):
    new = mixed.select(["q3", "q7"])
    rename = dict(zip("wxyz", order, strict=True))
    forecasts = new.forecasts.assign(option=new.forecasts["option"].astype(str).map(rename))
    renamed = sactk.read(forecasts, new.questions.drop(columns="outcome"))
    before, after = rich_fit.predict(new).replace({"option": rename}), rich_fit.predict(renamed)
    both = before.merge(after, on=["question", "date", "option"])
    assert len(both) == len(before)
    np.testing.assert_allclose(both["probability_x"], both["probability_y"], atol=1e-8)


@functools.cache
def fitted_with_options_named(order, method):
    rename = dict(zip("wxyz", order, strict=True))
    tables = (
        NAMED.forecasts.replace({"option": rename}),
        NAMED.questions.replace({"outcome": rename}),
    )
    belief = quick_fit(*tables, method=method).belief()
    belief["option"] = belief["option"].map(dict(zip(order, "wxyz", strict=True)))
    return belief.set_index(["question", "date", "option"]).sort_index()["probability"]


@settings(max_examples=4)
@given(order=st.permutations("wxyz").map("".join))
def test_reordering_options_changes_no_probability_of_a_new_fit(method, order):
    before, after = (fitted_with_options_named(each, method) for each in ("wxyz", order))
    np.testing.assert_allclose(after, before, atol=1e-6)
