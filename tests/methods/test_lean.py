"""A lean toward yes or no: its estimate, its check, and its use in predictions."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import sactk
from tests.builders import effect_of, panel_survey, simulate_from_model, team_survey

CHECK = "lean: difference in lean"
BOTH = ["bias ~ arm", "lean ~ arm"]


def fitted(formulas, data, **options):
    return sactk.fit(formulas, data, **{"seed": 1, "quick": True} | options)


def lean_check(fit):
    return fit.checks().set_index("check").loc[CHECK]


@pytest.fixture(scope="module")
def leaning():
    return team_survey(size=12, lean=-0.5, person_lean=0.2, person_bias=0.2)


def test_a_lean_that_passes_for_a_bias_fails_the_check_and_its_remedy_cures_it(leaning, tmp_path):
    with pytest.warns(sactk.SactkWarning, match="Fit with 'lean ~ arm' as well"):
        alone = fitted("bias ~ arm", leaning.data, reference="a")
    both = fitted(BOTH, leaning.data, reference="a")
    bias, lean = (effect_of(both, side, "arm[b]") for side in ("bias", "lean"))
    assert effect_of(alone, "bias", "arm[b]")["lower"] > 0.05
    assert bias["lower"] < 0 < bias["upper"] and lean["lower"] < -0.5 < lean["upper"] < -0.3
    foreseen = float(lean_check(alone)["detail"].partition("to about ")[2].partition(". ")[0])
    assert foreseen == pytest.approx(bias["mean"], abs=0.02)
    assert CHECK not in both.checks()["check"].tolist()
    sactk.write_report(alone, tmp_path / "page.html")
    section = (
        (tmp_path / "page.html").read_text().partition('id="confidence"')[2].partition("<h2")[0]
    )
    assert "'lean ~ arm'" in alone.summary() and "lean ~ arm" in section


def test_a_factor_is_found_and_is_not_called_a_lean():
    data = team_survey(size=12, factor=0.7, person_lean=0.2, person_bias=0.2).data
    assert lean_check(fitted("bias ~ arm", data))["passed"]
    both = fitted(BOTH, data, reference="a")
    bias, lean = (effect_of(both, side, "arm[b]") for side in ("bias", "lean"))
    assert bias["lower"] < np.log(0.7) < bias["upper"] < 0 and lean["lower"] < 0 < lean["upper"]


def test_peoples_own_leans_do_not_fail_the_check_of_a_coin_flip():
    fits = (fitted("bias ~ arm", team_survey(person_lean=0.5, seed=n).data) for n in range(10))
    assert sum(not lean_check(fit)["passed"] for fit in fits) <= 1


def test_the_check_names_only_what_is_missing_and_covers_groupings(leaning):
    rows = leaning.forecasts.assign(**{"odd one": lambda t: t["forecaster"].str[-1] < "5"})
    fit = fitted(["bias ~ arm", "lean ~ `odd one`"], sactk.read(rows, leaning.questions))
    assert lean_check(fit)["remedy"] == "Fit with 'lean ~ `odd one` + arm' as well."
    for options, passes in (({"team_lean": 0.6}, False), ({"team_bias": 0.3}, True)):
        check = lean_check(fitted("bias ~ (1 | team)", team_survey(**options).data))
        assert check["passed"] == passes and ("'lean ~ (1 | team)'" in check["remedy"]) != passes


def test_the_interval_is_that_of_the_peoples_mean_leans():
    """With the same questions for all, the effect is a difference between two means of people."""
    made = team_survey(size=5, lean=0.3, person_lean=0.5)
    log_odds = special.logit(made.forecasts["probability"])
    arms = log_odds.groupby([made.forecasts["arm"], made.forecasts["forecaster"]]).mean()
    reach = 2.0 * np.sqrt((arms.groupby("arm").var() / 30).sum())
    lean = effect_of(fitted("lean ~ arm", made.exact, reference="a"), "lean", "arm[b]")
    assert lean["mean"] == pytest.approx(arms["b"].mean() - arms["a"].mean(), abs=0.02)
    assert (lean["upper"] - lean["lower"]) / 2 == pytest.approx(reach, rel=0.12)


@pytest.mark.parametrize("method", ["sac-log", "auto"])
def test_predictions_take_out_a_groups_lean(leaning, method):
    """Each arm alone then gives the same probabilities, which it does not without the formula."""

    def gap(formulas):
        fit, rows = fitted(formulas, leaning.data, method=method), leaning.forecasts
        a, b = (fit.predict(rows[rows["arm"] == arm])["probability"] for arm in "ab")
        return np.mean(special.logit(a) - special.logit(b))

    assert abs(gap("lean ~ arm")) < 0.05 and gap([]) > 0.25


def test_only_the_outcomes_show_the_lean_that_all_share():
    made = team_survey(questions=300, teams=4, size=4, lean=0.5)
    log_odds = special.logit(made.forecasts["probability"])
    fits = [
        fitted(
            BOTH,
            sactk.read(
                made.forecasts.assign(probability=special.expit(log_odds + shift)),
                made.questions,
                clip=None,
            ),
            reference="a",
        )
        for shift in (0, 0.8)
    ]
    before, after = (fit.effects().set_index("formula")["mean"] for fit in fits)
    assert (after - before)[["bias", "lean"]].abs().max() < 0.02
    assert (after - before)["calibration"] * fits[1].bias()["mean"].mean() == pytest.approx(
        -0.8, abs=0.1
    )


def test_a_lean_that_has_nothing_to_act_on():
    data = simulate_from_model().data
    with pytest.raises(sactk.SactkError, match="'calibration ~ 1 \\+ belief \\+ topic'"):
        fitted("lean ~ topic", data)
    with pytest.raises(sactk.SactkError, match="no yes/no question"):
        fitted("lean ~ group", simulate_from_model(options=(3,)).data)
    with pytest.warns(sactk.SactkWarning, match="'lean ~ 1' was not used"):
        fitted("lean ~ 1", sactk.read(panel_survey(5).forecasts))
    unresolved = fitted("lean ~ school", sactk.read(panel_survey(5).forecasts))
    assert effect_of(unresolved, "calibration", "intercept").isna().all()
    fit = fitted("lean ~ group * topic", data, reference={"topic": "a"})
    assert "Whole steps share 'topic[b]'" in fit.summary()
    assert "topic[b]" not in fit.effects()["term"].tolist()


def test_real_people_with_a_planted_lean(shared_data):
    folder = shared_data / "acx-education"
    rows, questions = (pd.read_csv(folder / f"{name}.csv") for name in ("forecasts", "questions"))
    planted = rows["forecaster"].str[1:].astype(int) % 2
    stated = special.expit(special.logit(rows["probability"]) - 0.5 * planted)
    data = sactk.read(rows.assign(arm=planted, probability=stated), questions)
    assert not lean_check(fitted("bias ~ arm", data))["passed"]
    both = fitted(BOTH, data, reference=0)
    for side, truth in (("bias", 0), ("lean", -0.5)):
        assert (
            effect_of(both, side, "arm[1]")["lower"]
            < truth
            < effect_of(both, side, "arm[1]")["upper"]
        )
