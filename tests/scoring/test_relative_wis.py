"""Relative WIS and Cooke's table."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats

import sactk
from sactk import SactkError
from tests.builders import SCORED_LEVELS, interval_score, quantile_table

pytestmark = pytest.mark.filterwarnings("ignore::sactk.SactkWarning")
Z = stats.norm.ppf(SCORED_LEVELS)


def sparse_panel(seed):
    rng = np.random.default_rng(seed)
    rows = [
        (f"q{question}", f"m{model}", level, value, 50 + 10 * question)
        for question in range(6)
        for model in range(4)
        if rng.random() < 0.6 or model == question
        for centre in [50 + 10 * question + rng.normal(0, 8)]
        for level, value in zip(SCORED_LEVELS, centre + 5 * Z, strict=True)
    ]
    columns = ["question", "forecaster", "quantile_level", "value", "outcome"]
    return pd.DataFrame(rows, columns=columns)


@given(st.integers(0, 10**6))
def test_relative_wis_is_the_geometric_mean_of_the_ratios_on_shared_tasks(seed):
    table = sparse_panel(seed)
    found = sactk.leaderboard(sactk.read(table), "wis").set_index("forecaster")
    tasks, quantiles = table[::5], table["value"].to_numpy().reshape(-1, 5)
    outcome = tasks["outcome"].to_numpy()
    for name, scale in (("relative_wis", np.asarray), ("relative_log_wis", np.log1p)):
        scores = tasks.assign(score=interval_score(scale(quantiles), scale(outcome)))
        wide = scores.pivot_table("score", "question", "forecaster")
        for model in wide:
            pairs = (pd.concat([wide[model], wide[other]], axis=1).dropna() for other in wide)
            ratios = [np.divide(*pair.mean()) for pair in pairs if len(pair)]
            assert found[name][model] == pytest.approx(stats.gmean(ratios))
    held = ((quantiles[:, 1] <= outcome) & (outcome <= quantiles[:, 3])).astype(float)
    expected = pd.Series(held).groupby(tasks["forecaster"].to_numpy()).mean()
    np.testing.assert_allclose(found["coverage_50"].sort_index(), expected)
    assert found["relative_wis"].is_monotonic_increasing


def test_the_scores_are_those_of_scoringutils_tests():
    stated = [(-1, 0, 1, 2, 3), (-2, 1, 2, 2, 4), (-2, 0, 3, 3, 4)]
    table = quantile_table(*([each] for each in stated), levels=(0.1, 0.25, 0.5, 0.75, 0.9))
    data = sactk.read(table.assign(outcome=np.repeat([1, -15, 22], 5)))
    found = sactk.leaderboard(data, "wis", by="question")
    np.testing.assert_allclose(found["wis"], [0.36, 15.34, 19.14])


def test_an_exact_forecaster_comes_first_and_leaves_the_others_a_score():
    table = sparse_panel(1)
    table["value"] = table["value"].mask(table["forecaster"] == "m2", table["outcome"])
    found = sactk.leaderboard(sactk.read(table), "wis")
    assert found["forecaster"][0] == "m2" and found["relative_wis"][1:].between(0.1, 10).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank_by": "wis", "baseline": "m9"}, "'m9' has no scored forecast"),
        ({"rank_by": "wis", "by": "place"}, "Cannot score by 'place'"),
        ({"rank_by": "cooke", "spot": True}, "do not apply to cooke"),
        ({"by": "question"}, "are for relative WIS"),
    ],
)
def test_options_that_do_not_fit_are_refused(options, message):
    with pytest.raises(SactkError, match=message):
        sactk.leaderboard(sactk.read(sparse_panel(1)), **options)


def test_cookes_table_has_excaliburs_best_expert_and_pool(shared_data):
    folder = shared_data / "numeric/cooke"
    rows = pd.read_csv(folder / "forecasts.csv.gz").merge(pd.read_csv(folder / "questions.csv"))
    table = sactk.leaderboard(sactk.read(rows, columns={"cluster": None}), "cooke")
    np.testing.assert_allclose(table.groupby("study")["weight"].sum(), np.ones(33))
    best = table.groupby("study").first()
    names = best["forecaster"].map(rows.groupby("forecaster")["study"].first())
    theirs = pd.read_csv(folder / "published.csv", index_col="study").loc[names]
    theirs = theirs[["Best Expert Sa", "Best Expert Inf", "PW Global Sa", "PW Global Inf"]]
    ours = best[["statistical_accuracy", "information", "pool_accuracy", "pool_information"]]
    # They are published to two decimals, after a rounding to three.
    study, column = np.nonzero(abs(ours.to_numpy() - theirs.to_numpy()) > 0.0055)
    assert [*zip(names.iloc[study], column.tolist(), strict=True)] == [("Hemophilia", 3)]


def test_a_panel_is_published_with_its_table_and_range_graphs(tmp_path):
    table = sparse_panel(1)
    data = sactk.read(table)
    fit, experts = sactk.fit([], data, method="cooke"), sactk.leaderboard(data, "cooke")
    ax = sactk.plots.range_graph(fit, data, "q1", ax=Figure().subplots())
    stated = table.query("question == 'q1'")["value"].to_numpy().reshape(-1, 5)
    pool = fit.quantiles(data.select("q1"))["value"].to_numpy()
    drawn = np.array(ax.collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(drawn, np.vstack([stated, pool])[:, [0, 4]])
    assert ax.get_yticklabels()[-1].get_text() == "The pool" and ax.lines[-1].get_xdata()[0] == 60
    sactk.write_report(fit, tmp_path / "page.html", data)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert page.count(">The pool</text>") == 6
    assert all(f">{value:.2f}<" in page for value in experts["information"])
