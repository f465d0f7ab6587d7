"""Terms such as `(1 | team)`, against closed forms and the truth of simulations."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special, stats

import sactk
from sactk.inference.sampling.mixed_model import MixedModel
from tests.builders import effect_of, panel_survey, team_survey

EVERYTHING = [
    "bias ~ arm + (1 | team/forecaster)",
    "lean ~ arm + (1 | team) + (1 | forecaster)",
    "noise ~ (1 | forecaster)",
]
SPREADS = {"team_bias": 0.2, "person_bias": 0.25, "team_lean": 0.4, "person_lean": 0.3}


def fitted(formulas, data, **options):
    return sactk.fit(formulas, data, **{"seed": 1, "quick": True} | options)


@pytest.fixture(scope="module")
def made():
    return team_survey(questions=50, person_noise=0.3, **SPREADS)


@pytest.fixture(scope="module")
def fit(made):
    return fitted(EVERYTHING, made.data, reference="a", quick=False)


@pytest.mark.parametrize("personal", [0, 1, 2])
def test_the_mixed_model_is_the_dense_normal(personal):
    rng, sizes, spreads = np.random.default_rng(0), [6, 6, 3], np.array([0.5, 0.8, 0.3])
    person, team = rng.integers(6, size=40), rng.integers(3, size=40)
    design = np.hstack([
        np.eye(6)[person], np.eye(6)[person] * rng.normal(size=(40, 1)), np.eye(3)[team],
        np.ones((40, 1)),
    ])  # fmt: skip
    y, at = rng.normal(size=40), rng.normal(size=15)
    information = sparse.csr_array(design.T @ design + np.diag(np.arange(16) == 15))
    model = MixedModel(information, design.T @ (y - design[:, :15] @ at), at, sizes, personal, 0.5)

    def dense(spreads):
        prior = np.diag(np.append(spreads.repeat(sizes) ** 2, 1))
        marginal = design @ prior @ design.T + np.eye(40)
        gain = prior @ design.T @ np.linalg.inv(marginal)
        density = stats.multivariate_normal(cov=marginal).logpdf(y)
        density += (stats.t(3, scale=0.5).logpdf(spreads) + np.log(spreads)).sum()
        return gain @ y, prior - gain @ design @ prior, density

    (mean, covariance, density), solution = dense(spreads), model.solve(np.log(spreads))
    np.testing.assert_allclose(model.effects(solution), mean[:15], atol=1e-10)
    np.testing.assert_allclose(solution.variances(), covariance.diagonal(), atol=1e-10)
    root = model.effects(solution, np.eye(16)) - mean[:15]
    np.testing.assert_allclose(root.T @ root, covariance[:15, :15], atol=1e-10)
    change = model.solve(np.log(spreads[::-1])).log_density - solution.log_density
    assert change == pytest.approx(dense(spreads[::-1])[2] - density)
    mode = np.log(spreads)
    for _ in range(200):
        mode = model.toward_mode(mode)
    nearby = np.exp(mode + 0.01 * np.vstack([np.eye(3), -np.eye(3)]))
    assert max(dense(each)[2] for each in nearby) < dense(np.exp(mode))[2]


def test_a_treatment_by_team_has_the_t_interval_of_the_teams_means():
    made = team_survey(team_lean=0.4, person_lean=0.3)
    rows = made.forecasts.assign(y=special.logit(made.forecasts["probability"]))
    teams = rows.groupby(["arm", "team"])["y"].mean()
    expected = stats.ttest_ind(teams["b"], teams["a"]).confidence_interval()
    nested, ignored = (
        effect_of(fitted(f"lean ~ arm{term}", made.exact, reference="a"), "lean", "arm[b]")
        for term in (" + (1 | team)", "")
    )
    width = expected.high - expected.low
    assert [nested["lower"], nested["upper"]] == pytest.approx(list(expected), abs=0.12 * width)
    assert ignored["upper"] - ignored["lower"] < 0.55 * width


def test_every_spread_and_every_persons_effect_is_recovered(made, fit):
    assert fit.checks().query("check.str.startswith('sampler')")["passed"].all()
    for name, truth in (SPREADS | {"person_noise": 0.3}).items():
        unit, side = name.replace("person", "forecaster").split("_")
        spread = effect_of(fit, side, f"sd({unit})")
        assert truth / 2.5 < spread["lower"] < truth < spread["upper"] < 2.5 * truth, name
    truth = made.forecasts.groupby("forecaster").first()
    noise, bias = (fit.forecasters(side).set_index("forecaster") for side in ("noise", "bias"))
    centred = truth["true_noise"][noise.index] - truth["true_noise"].mean()
    assert centred.between(noise["lower"], noise["upper"]).mean() > 0.88
    assert np.corrcoef(np.log(bias["mean"]), truth["true_bias"][bias.index])[0, 1] > 0.93


def test_the_spreads_of_people_with_five_forecasts_each_are_near_the_truth():
    """The manual says that they come out about a tenth too small. Sampling adds 5% to that."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame(
        {"question": np.arange(12_000) // 8, "forecaster": rng.permutation(12_000) // 5}
    )
    formulas = ["lean ~ (1 | forecaster)", "noise ~ (1 | forecaster)"]
    truth = {"lean: sd(forecaster)": 0.3, "noise: sd(forecaster)": 0.3}
    priors = {"disagreement": (-0.2, 0), "disagreement_spread": (-1, 0), "initial": (0, 0)}
    design = sactk.read(rows.drop_duplicates().assign(probability=0.4))
    fit = fitted(formulas, sactk.simulate_from(design, formulas, truth, 1, priors=priors))
    for name, value in truth.items():
        spread = effect_of(fit, *name.split(": "))
        assert spread["mean"] == pytest.approx(value, rel=0.15), name


def test_the_draws_have_each_level_and_spread(fit):
    posterior = fit.to_arviz()["posterior"]
    assert posterior["lean_by_team"].coords["team_level"].values.tolist()[:3] == ["t0", "t1", "t2"]
    assert float(posterior["lean_sd_team"].mean()) == pytest.approx(
        effect_of(fit, "lean", "sd(team)")["mean"]
    )
    assert "(1 | team): 12 levels" in fit.summary() and "by team and question" in fit.summary()


def test_a_grouping_that_is_crossed_with_people():
    """Each person is in another room for each question."""
    made, rng = team_survey(person_lean=0.5), np.random.default_rng(0)
    room, effects = rng.integers(15, size=len(made.forecasts)), rng.normal(0, 0.3, 15)
    stated = special.expit(special.logit(made.forecasts["probability"]) + effects[room])
    data = sactk.read(made.forecasts.assign(room=room, probability=stated), made.questions)
    fit = fitted("lean ~ (1 | room)", data)
    np.testing.assert_allclose(
        fit.draws()["lean_by_room"].mean(axis=(0, 1)), effects - effects.mean(), atol=0.13
    )
    assert effect_of(fit, "lean", "sd(room)")["mean"] == pytest.approx(effects.std(), rel=0.2)


def test_a_known_teams_lean_is_taken_out_and_a_new_team_has_none(made, fit):
    leans = fit.draws()["lean_by_team"].mean(axis=(0, 1))
    rows = made.forecasts.query("arm == 'a'").assign(forecaster=lambda t: t["forecaster"] + " new")
    low, high = leans.argmin(), leans.argmax()
    lowest, new, highest = (
        fit.predict(rows.assign(team=name))["probability"].mean()
        for name in (f"t{low}", "new", f"t{high}")
    )
    assert lowest > new + 0.02 > highest + 0.04
    with pytest.raises(sactk.SactkError, match="uses the column 'team'"):
        fit.predict(rows.drop(columns="team"))


def test_two_teams_to_a_treatment_are_too_few(fit):
    few = fitted("bias ~ arm + (1 | team)", team_survey(teams=4).data)
    passed = [
        each.checks().set_index("check").loc["people: teams in each group", "passed"]
        for each in (fit, few)
    ]
    assert passed == [True, False] and "arm[a] has 2 levels of team" in few.summary()


@pytest.mark.parametrize(("method", "people"), [("sac-log", 10), ("auto", 10), ("sac-log", 44)])
def test_people_who_know_earn_weights_of_their_own(method, people):
    made, new = (panel_survey(200, people, seed=seed) for seed in (0, 1))
    own, equal = (
        fitted(formula, made.data, method=method)
        for formula in ("weight ~ (1 | forecaster)", "weight ~ 1")
    )
    weights, knows = own.forecasters("weight")["mean"], np.arange(people) < 0.3 * people
    assert weights[knows].mean() > weights[~knows].mean() + 1
    assert effect_of(own, "weight", "sd(forecaster)")["lower"] > 0.3
    outcome = new.questions.set_index("question")["outcome"]
    better, worse = (
        ((each.predict(new.data).set_index("question")["probability"] - outcome) ** 2).mean()
        for each in (own, equal)
    )
    assert better < worse - 0.03


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("bias ~ (arm | team)", "Slopes cannot vary"),
        ("volatility ~ (1 | team)", "goes in bias, lean, noise or weight"),
        ("weight ~ (1 | team)", "is \\(1 \\| forecaster\\)"),
        ("bias ~ (1 | question)", "already has its own"),
        ("bias ~ (1 | teams)", "lacks.*'team'"),
        ("lean ~ (1 | outcome)", "not known while"),
        ("noise ~ (1 | source)", "never varies within a question"),
    ],
)
def test_groupings_that_make_no_sense_are_refused(made, formula, message):
    source = pd.Series(["x", "y"] * 25)
    with pytest.raises(sactk.SactkError, match=message):
        fitted(formula, sactk.read(made.forecasts, made.questions.assign(source=source)))
