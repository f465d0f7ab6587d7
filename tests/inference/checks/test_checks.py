"""Each check fails on its own misfit, and on no harmless one."""

import warnings

import numpy as np
import pytest
from scipy import special, stats

import sactk
from sactk.data.tournament import panel_of
from sactk.inference.checks.replicates import standardised_innovations
from sactk.inference.sampling.warm_start import search
from sactk.inference.statespace.residuals import Parts, Residuals
from tests.builders import Pieces, predictor_of, quick_training, simulate_from_model
from tests.oracles import dense_questions


def failed(data, formulas=(), **options):
    checks = sactk.fit(formulas, data, seed=1, quick=True, **options).checks()
    assert (checks["passed"] == (checks["remedy"] == "")).all()
    return list(checks["check"][~checks["passed"]])


def restated(simulation, change):
    forecasts = simulation.data.forecasts
    stated = change(forecasts["probability"].to_numpy(), np.random.default_rng(0))
    return sactk.read(forecasts.assign(probability=stated), simulation.data.questions)


def test_a_fit_to_data_that_follow_the_model_passes_all_and_warns_of_nothing(simulation):
    with warnings.catch_warnings():
        warnings.simplefilter("error", sactk.SactkWarning)
        fit = sactk.fit("bias ~ expertise", simulation.data, seed=2)
    checks = fit.checks()
    assert list(checks) == ["check", "passed", "detail", "remedy"] and checks["passed"].all()
    topics = checks["check"].str.partition(":")[0].value_counts(sort=False).to_dict()
    assert topics == {"sampler": 3, "forecasts": 5, "lean": 1, "people": 1, "outcomes": 3}
    assert "Yes: all checks passed" in fit.summary()


@pytest.mark.parametrize(
    "change",
    [
        lambda p, rng: np.round(p * 10) / 10,
        lambda p, rng: np.where(rng.random(len(p)) < 0.02, 0.5, p),
        lambda p, rng: np.where(rng.random(len(p)) < 0.003, 1 - p, p),
    ],
    ids=["rounded to tenths", "a small heap", "a few slips"],
)
def test_a_harmless_misfit_is_let_pass(simulation, change):
    assert failed(restated(simulation, change)) == []


def wild(p, rng, share=0.06):
    slips = (rng.random(len(p)) < share) * rng.normal(0, 2.5, len(p))
    return special.expit(0.3 * special.logit(p.clip(0.005, 0.995)) + slips)


def heap(p, rng):
    return np.where(rng.random(len(p)) < 0.12, 0.5, p)


def certain_too_soon(p, rng):
    return np.where(abs(p - 0.5) > 0.25, p.round(), p)


@pytest.mark.parametrize(
    ("change", "check", "words"),
    [
        (wild, "forecasts: tails", "moves the probabilities"),
        (heap, "forecasts: heaping", "moves the biases"),
        (certain_too_soon, "forecasts: share at the bounds", "moves the biases"),
    ],
)
def test_a_misfit_of_the_forecasts_is_named_with_what_it_moves(simulation, change, check, words):
    with pytest.warns(sactk.SactkWarning, match=f"does not fit.*{check[11:]}"):
        fit = sactk.fit([], restated(simulation, change), seed=1, quick=True)
    assert words in fit.checks().query("not passed").set_index("check")["detail"][check]


def test_a_misfit_beyond_chance_that_moves_nothing_is_let_pass():
    """In a dense crowd, wild forecasts are outvoted and a small heap is plain to see."""
    made = simulate_from_model(questions=20, steps=6, busy=1, per_step=150, people=300)

    def both(p, rng):
        return np.where(rng.random(len(p)) < 0.04, 0.5, wild(p, rng))

    checks = sactk.fit("bias ~ group", restated(made, both), seed=1, quick=True).checks()
    excused = checks[checks["detail"].str.contains("too little to change")]
    assert {"forecasts: tails", "forecasts: heaping"} <= set(excused["check"])
    assert excused["passed"].all()


def test_many_forecasts_at_a_bound_are_no_fault_if_the_model_expects_them():
    data = simulate_from_model(questions=30, bias=(3, 3, 3)).data
    check = sactk.fit([], data, seed=1, quick=True).checks().set_index("check")
    passed, detail, _ = check.loc["forecasts: share at the bounds"]
    assert passed and int(detail.split("%")[0]) > 35


def test_views_that_persist_are_named_and_told_apart_from_the_sampler():
    data = sactk.simulate(30, crowd=0.06, own_view=0.6, seed=1).data
    fit = sactk.fit([], data, seed=1)
    assert list(fit.checks().query("not passed")["check"]) == [
        "forecasts: persistence within a person"
    ]
    for words in (
        "With care",
        "converge? Yes",
        "fit these forecasts? No",
        "the outcomes? Yes",
        "Some intervals are in doubt. No check speaks against the probabilities or the biases.",
    ):
        assert words in fit.summary()


def test_reliability_is_judged_on_questions_left_out():
    """With an intercept for each question, the map fits its own outcomes far too well."""
    made = simulate_from_model(questions=40, steps=2, slope=0.0)
    data = sactk.read(made.forecasts, made.questions.assign(topic=[f"t{k}" for k in range(40)]))
    fit = sactk.fit(
        "calibration ~ belief + topic", data, priors={"calibration_terms": 10}, seed=1, quick=True
    )
    in_sample = fit.belief().merge(made.questions).eval("abs(probability - outcome)").mean()
    detail = fit.checks().set_index("check")["detail"][
        "outcomes: reliability on left-out questions"
    ]
    assert in_sample < 0.05 and int(detail.split(" by ")[1].split()[0]) > 10


def test_standardised_innovations_are_the_dense_innovations():
    made = simulate_from_model(options=(2, 3))
    pieces = Pieces("bias ~ group", made.exact)
    point = predictor_of(sactk.fit("bias ~ group", made.exact, seed=1, quick=True)).draws.mean()
    at = Residuals(
        pieces.observations, point, Parts.forecasts(pieces.observations, pieces.panel.log_odds)
    )
    errors = standardised_innovations(pieces.observations, at, np.random.default_rng(0))
    for k, dense in enumerate(dense_questions(pieces, point)):
        white = np.linalg.solve(np.linalg.cholesky(dense._covariances()[2]), dense.y)
        np.testing.assert_allclose(
            errors[pieces.panel.question == k, : white.shape[1]], white, atol=1e-7
        )


def test_censored_forecasts_have_standard_normal_errors_too():
    made = simulate_from_model(questions=60, steps=20, per_step=6)
    data = sactk.read(made.forecasts, made.questions, clip=0.1)
    training = quick_training("bias ~ group", data, intervals=True)
    observed = training.model.observations
    at = Residuals(
        observed,
        training.predictor.draws.mean(),
        Parts.forecasts(observed, panel_of(data).log_odds),
    )
    errors = standardised_innovations(observed, at, np.random.default_rng(0))[:, 0]
    assert stats.kstest(errors, "norm").statistic < 0.025


@pytest.mark.parametrize("formula", ["bias ~ forecaster", "bias ~ (1 | forecaster)"])
def test_the_bias_of_someone_who_is_always_certain_is_not_trusted(formula):
    made = simulate_from_model(questions=20, people=6)
    certain = made.forecasts["forecaster"] == "p2"
    made.forecasts.loc[certain, "probability"] = made.forecasts["probability"].round()
    checks = sactk.fit(formula, made.data, seed=1, quick=True).checks().set_index("check")
    check = checks.loc["forecasts: biases from certain forecasts"]
    assert not check["passed"] and "those of 'p2'." in check["detail"]


def test_an_approximation_that_runs_out_of_rounds_says_so(monkeypatch):
    data, words = simulate_from_model(questions=12).data, "had not converged after"
    assert "sampler: approximation" not in failed(data)
    monkeypatch.setattr(search, "MAX_ROUNDS", 2)
    with pytest.warns(sactk.SactkWarning, match=words):
        assert "sampler: approximation" in failed(data)
    assert words in repr(sactk.evaluate(data, "sdlm", folds=2, seed=1, quick=True, workers=1))
