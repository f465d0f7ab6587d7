"""The posterior itself: against another sampler, and against the truth of simulations."""

import numpy as np
import pytest
from scipy import special

import sactk
from sactk.inference.checks.sampler import sampler_checks
from sactk.inference.sampling.diagnostics import Diagnostics, convergence_table
from sactk.inference.spec.parameters import named_draws
from tests.builders import forecasts_table, predictor_of, simulate_from_model
from tests.oracles import gibbs


def test_posterior_under_the_papers_priors_matches_a_gibbs_sampler():
    # A clear τ, since a Gibbs sampler cannot get in and out of the tail toward τ = 0.
    made = simulate_from_model(
        questions=3, steps=25, busy=0.8, per_step=6, tau=0.9, people=9, seed=2
    )
    forecasts = made.forecasts[made.forecasts["group"] != "C"]
    data = sactk.read(forecasts, made.questions, clip=None)
    fit = sactk.fit(
        "bias ~ group", data, priors="paper", reference="A", draws=1500, seed=1, method="sac-log"
    )
    sampled = named_draws(predictor_of(fit).draws, chains=4)  # before people are counted
    draws = {name: values.reshape(6000, -1) for name, values in sampled.items()}
    ours = np.hstack([
        draws["bias_effect"], np.log(draws["drift"]), np.log(draws["disagreement"]) / 2,
        np.log(draws["volatility"]) / 2,
    ])  # fmt: skip
    questions = [
        (
            rows["date"].to_numpy(),
            (rows["group"] == "B").to_numpy(int),
            special.logit(rows["probability"].to_numpy()),
            25,
        )
        for _, rows in forecasts.groupby("question")
    ]
    priors = {"b": (0, 2 * np.sqrt(2)), "gamma": (0, 0.5), "sigma": (0, 3), "tau": (-1, 3)}
    theirs = np.log(gibbs(questions, 2, priors, 8000, np.random.default_rng(0)))
    levels = [0.1, 0.5, 0.9]
    gaps = (np.quantile(ours, levels, axis=0) - np.quantile(theirs, levels, axis=0)) / theirs.std(
        axis=0
    )
    assert abs(gaps).max() < 0.2
    np.testing.assert_allclose(draws["initial_sd"], 1)


def test_default_fit_passes_its_checks_and_finds_the_truth(fit, simulation):
    assert "all checks passed" in fit.summary()
    bias = fit.bias().merge(simulation.bias)
    assert (bias["lower"] < bias["bias"]).all() and (bias["bias"] < bias["upper"]).all()
    difficulty = fit.difficulty().merge(
        simulation.difficulty, on="question", suffixes=("", "_true")
    )
    inside = difficulty["disagreement_true"].between(
        difficulty["disagreement_lower"], difficulty["disagreement_upper"]
    )
    assert inside.mean() > 0.85
    belief = fit.belief().merge(simulation.belief, on=["question", "date"], suffixes=("", "_true"))
    assert belief["probability_true"].between(belief["lower"], belief["upper"]).mean() > 0.9
    assert (belief["probability"] - belief["probability_true"]).abs().mean() < 0.09


@pytest.mark.parametrize(
    "shape", [{"per_step": 1, "busy": 0.3, "steps": 30}, {"per_step": 50, "busy": 1, "steps": 30}],
    ids=["10 forecasts a question", "1,500"],
)  # fmt: skip
def test_pooling_samples_well_when_sparse_and_when_dense(shape):
    data = simulate_from_model(questions=20, people=60, **shape).data
    table = sactk.fit("bias ~ group", data, seed=1, draws=250).diagnostics()
    assert table["rhat"].max() < 1.05 and table["ess"].min() > 150


def test_the_effects_draws_are_worth_more_than_their_number_on_dense_data():
    data = sactk.simulate_brownian(50, seed=1).data
    table = sactk.fit(f"bias ~ {data.features[0]}", data, seed=1, draws=250).diagnostics()
    assert table.query("parameter == 'bias_effect'")["ess"].min() > 4 * 250


@pytest.mark.parametrize(("stated", "least", "most"), [(0.02, 0.005, 0.03), (0, 0.2, 2)])
def test_unanimous_questions_do_not_break_the_sampler(stated, least, most):
    """Agreeing to lie beyond a bound says little of how far apart people are."""
    made = simulate_from_model(questions=12)
    made.forecasts.loc[made.forecasts["question"] < "q2", "probability"] = stated
    fit = sactk.fit("bias ~ 1", made.data, seed=1)
    assert fit.diagnostics()["rhat"].max() < 1.05
    assert least < fit.difficulty()["disagreement"].min() < most


def test_a_short_run_warns_and_says_what_to_do():
    with pytest.warns(sactk.SactkWarning, match="Raise draws"):
        fit = sactk.fit("bias ~ group", simulate_from_model(questions=12).data, seed=1, draws=10)
    assert "With care" in fit.summary()


def test_diagnostics_notice_disagreeing_chains_and_divergences():
    draws = np.random.default_rng(0).normal(size=(4, 500))

    def problems(values, divergent=0.0):
        table = convergence_table({"initial_sd": values})
        checks = sampler_checks(Diagnostics.of(table, np.array([divergent])), 500)
        return " ".join(check.message for check in checks if not check.passed)

    assert problems(draws) == ""
    assert "chains disagree" in problems(draws + [[0], [0], [0], [1]])  # noqa: RUF005
    assert "chains disagree" in problems(0 * draws)
    assert "target_accept" in problems(draws, 0.01)


def test_the_seed_decides_the_numbers_and_the_cores_do_not():
    data = simulate_from_model(questions=12).data
    first, same, other = (
        sactk.fit("bias ~ group", data, seed=seed, cores=cores, quick=True).belief()
        for seed, cores in ((1, 1), (1, 2), (2, 1))
    )
    assert first.equals(same) and not first.equals(other)


@pytest.mark.parametrize("progress", [True, False])
def test_progress_is_shown_only_on_request(progress, capfd):
    data = simulate_from_model(questions=12).data
    sactk.fit("bias ~ 1", data, seed=1, quick=True, progress=progress)
    out, err = capfd.readouterr()
    assert out == "" and ("Sampling" in err if progress else err == "")


def test_quick_mode_gives_nearly_the_same_probabilities(fit, simulation, new_data):
    quick = sactk.fit("bias ~ expertise", simulation.data, seed=1, quick=True)
    gap = quick.predict(new_data)["probability"] - fit.predict(new_data)["probability"]
    assert gap.abs().max() < 0.015


def test_users_priors_are_used():
    data = simulate_from_model(questions=12).data
    priors = {"bias": 0.001, "drift": (np.log(0.9), 0), "drift_spread": (-12, 0)}
    fit = sactk.fit("bias ~ group", data, seed=1, quick=True, priors=priors)
    np.testing.assert_allclose(fit.difficulty()["drift"], 0.9, atol=1e-4)
    assert np.ptp(fit.bias()["mean"]) < 0.01


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": "flat"}, "'pooled', 'paper'"),
        ({"priors": {"bais": 1}}, "Did you mean 'bias'"),
        ({"priors": {"bias": -1}}, "above 0"),
        ({"priors": {"drift": 1}}, r"\(mean, sd\)"),
        ({"engine": "pystan"}, "'embedded', 'cmdstan'"),
        ({"method": "ewm"}, "'sac-log'"),
        ({"chains": 1}, "chains must"),
        ({"draws": 2.5}, "draws must"),
        ({"seed": -1}, "seed must"),
        ({"target_accept": 1.0}, "target_accept"),
        ({"reference": "Z"}, "not a level of group"),
        ({"reference": {"gruop": "A"}}, "Did you mean 'group'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(sactk.SactkError, match=message):
        sactk.fit("bias ~ group", simulate_from_model().data, **options)


@pytest.mark.parametrize("method", ["sac-log", "auto", "bsac"])
@pytest.mark.parametrize(
    "rows",
    [
        [("q", "a", 1, 0.7)],
        [("q", "a", 1, 0.5), ("q", "b", 2, 0.5), ("r", "a", 1, 0.5)],
        [("q", "a", 1, 1), ("q", "b", 90_000, 0), ("r", "a", 1, 1), ("r", "a", 2, 1)],
    ],
    ids=["one forecast", "all even", "a vast gap"],
)
def test_tiny_tournaments_give_sound_results(rows, method):
    data = sactk.read(forecasts_table(*rows).assign(outcome=1), date_format="steps")
    fit = sactk.fit("bias ~ forecaster", data, method=method, seed=1, quick=True)
    for table in (fit.belief(), fit.predict(data)):
        assert table[["probability", "lower", "upper"]].stack().between(0, 1, "neither").all()
    finite = np.isfinite(fit.difficulty().set_index("question"))
    assert finite.filter(like="disagreement").all(axis=None) and "With care" in fit.summary()
    assert finite.all(axis=1).equals(fit.belief().groupby("question").size() > 1)
