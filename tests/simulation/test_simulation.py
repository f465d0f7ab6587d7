import re

import numpy as np
import pandas as pd
import pytest
from scipy import special

import sactk
from sactk.data.tournament import panel_of


def test_the_tournament_is_shaped_like_the_papers_tables():
    data = sactk.simulate(seed=1).data
    standing = data.forecasts.assign(day=data.forecasts["date"].dt.floor("D"))
    standing = standing.drop_duplicates(["question", "forecaster", "day"])
    pairs = len(standing.drop_duplicates(["question", "forecaster"]))
    days = int(re.search(r"([\d,]+) question-days", repr(data))[1].replace(",", ""))
    questions, people = len(data.questions), standing["forecaster"].nunique()
    means = [days / questions, pairs / questions, len(standing) / pairs, pairs / people]
    assert means == pytest.approx([106.3, 783.7, 1.8, 55], rel=0.08)
    shares = data.forecasts["expertise"].value_counts(normalize=True).sort_index()
    assert shares.tolist() == pytest.approx([0.253, 0.307, 0.336, 0.082, 0.021], abs=0.01)
    assert data.questions["outcome"].isna().sum() == 17
    assert data.features == ["expertise", "education", "topic"]


@pytest.mark.parametrize(
    "simulation",
    [
        lambda: sactk.simulate(3000, crowd=0.002, open_share=0, seed=1),
        lambda: sactk.simulate_brownian(3000, steps=3, seed=1),
    ],
)
def test_the_true_beliefs_are_calibrated(simulation):
    made = simulation()
    table = made.belief.merge(made.data.questions[["question", "outcome"]])
    means = table.groupby(pd.qcut(table["probability"], 5), observed=True)[
        ["probability", "outcome"]
    ].mean()
    np.testing.assert_allclose(means["outcome"], means["probability"], atol=0.04)


def test_brownian_logits_reach_the_model_unclipped_with_their_bias_and_noise():
    made = sactk.simulate_brownian(20, noise=2, beta=0.5, seed=1)
    panel = panel_of(made.data)
    stated = panel.log_odds[:, 0]
    assert abs(stated).max() > 100
    truth = special.logit(made.belief["probability"].to_numpy())[
        panel.question * 100 + panel.step - 1
    ]
    bias = made.bias["bias"].to_numpy()[made.data.forecasts["expertise"].to_numpy(int) - 1]
    assert (stated - bias * truth)[abs(truth) < 10].var() == pytest.approx(2, rel=0.03)


def test_the_seed_decides():
    first, same, other = (sactk.simulate(3, crowd=0.01, seed=s).data.forecasts for s in (1, 1, 2))
    assert first.equals(same) and not first.equals(other)


def test_forecasters_can_differ_and_stick_to_a_view():
    def errors(**options):
        made = sactk.simulate(30, crowd=0.1, bias=(0.3,) * 5, seed=1, **options)
        table = made.data.forecasts.merge(
            made.belief, on=["question", "date"], suffixes=("", "_true")
        )
        stated, true = (
            special.logit(table[n].clip(0.005, 0.995)) for n in ("probability", "probability_true")
        )
        return table.assign(error=stated - 0.3 * true, stated=stated)

    for own_view in (0, 0.5):
        table = errors(own_view=own_view)
        earlier = table.groupby(["question", "forecaster"], observed=True)["error"].shift()
        assert table["error"].corr(earlier) == pytest.approx(own_view, abs=0.1)
    alike, differ = errors(), errors(bias_spread=0.4)
    mild = alike["probability_true"].between(0.02, 0.98) & ~alike["probability_true"].between(
        0.2, 0.8
    )
    ratio = 1 + (differ["stated"] - alike["stated"]) / (
        0.3 * special.logit(alike["probability_true"])
    )
    by_person = ratio[mild].groupby(alike["forecaster"], observed=True).median()
    assert np.log(by_person).std() == pytest.approx(0.4, abs=0.06)


def test_forecasters_can_differ_in_noise_skill_and_activity():
    def stated(**options):
        made = sactk.simulate(40, crowd=0.2, forecasters=400, bias=(0.3,) * 5, seed=1, **options)
        table = made.data.forecasts.merge(made.belief.rename(columns={"probability": "true"}))
        y, truth = (special.logit(table[n].clip(0.005, 0.995)) for n in ("probability", "true"))
        return table.assign(error=y - 0.3 * truth)

    def by_person(table):
        errors = table.groupby("forecaster", observed=True)["error"]
        return errors.agg(["std", "size"]).query("size > 30")

    alike = stated()
    assert 350 < alike["forecaster"].nunique() <= 400
    ratio = by_person(stated(noise_spread=0.3))["std"] / by_person(alike)["std"]
    assert np.log(ratio).std() == pytest.approx(0.3, abs=0.05)
    # A false lead does not average out, however many people follow it.
    lead = (stated(skill_spread=1)["error"] - alike["error"]).groupby(alike["question"]).mean()
    assert lead.std() == pytest.approx(0.3 * np.sqrt(2 / np.pi), rel=0.3)
    assert by_person(stated(activity_spread=1))["size"].max() > 2 * by_person(alike)["size"].max()
