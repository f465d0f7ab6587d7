"""The pools of numeric forecasts, against published figures and closed forms."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import sactk
from sactk.data.standing_forecasts import Standing
from sactk.data.tournament import panel_of
from sactk.inference.statespace.quantile_filter import TrimmedMeans
from sactk.methods.cooke import studies
from tests.builders import SCORED_LEVELS, interval_score, quantile_table

Z = stats.norm.ppf(SCORED_LEVELS)


def pooled(name, table, levels=SCORED_LEVELS):
    return (
        sactk.fit([], sactk.read(table), method=name).quantiles(table, levels)["value"].to_numpy()
    )


def test_the_linear_pool_of_hubensembles_example():
    """Its weights of 1/4, 1/2 and 1/4 are four equal ones."""
    means, wanted = np.array([-3, 0, 0, 3]), np.arange(-5, 5.01, 0.25)
    levels = stats.norm.cdf(wanted[:, None], means).mean(axis=1)
    table = quantile_table(stats.norm.ppf(levels, means[:, None]), levels=levels)
    np.testing.assert_allclose(pooled("linear-pool", table, levels), wanted, atol=0.01)


def test_the_median_and_mean_are_of_each_quantile_on_the_axis():
    table = quantile_table([np.exp(Z), np.exp(1 + 2 * Z), np.exp(5 + 3 * Z)], axis="log")
    np.testing.assert_allclose(np.log(pooled("mean", table)), 2 + 2 * Z)
    np.testing.assert_allclose(np.log(pooled("median", table))[1:], 1 + 2 * Z[1:])


def test_the_linear_pool_of_points_is_their_distribution():
    table = quantile_table([[1], [2], [4], [8]], levels=[0.5])
    np.testing.assert_allclose(pooled("linear-pool", table), [1, 1.5, 3, 6, 8])


def test_no_pool_makes_a_count_negative():
    table = quantile_table([[0, 1, 9], [1, 2, 9]], levels=[0.25, 0.5, 0.75])
    assert [pooled(name, table)[0] for name in ("median", "mean", "linear-pool")] == [0, 0, 0]
    assert pooled("mean", table.assign(range_min=-9))[0] < 0


def test_the_median_of_flusights_members_is_its_ensemble(shared_data):
    folder, keys = shared_data / "numeric/flu", ["question", "date", "quantile_level"]
    table = pd.read_csv(folder / "forecasts.csv.gz").query("member")
    # The ensemble has only each week's own forecasts.
    table["ended"] = pd.to_datetime(table["date"]) + pd.Timedelta(days=5)
    data, levels = (
        sactk.read(table, folder / "questions.csv", "week"),
        np.unique(table["quantile_level"]),
    )
    ours = sactk.fit([], data, method="median").quantiles(data, levels)
    theirs = pd.read_csv(folder / "ensemble.csv.gz", parse_dates=["date"])
    both = ours.merge(theirs.assign(date=theirs["date"].dt.to_period("W").dt.start_time), on=keys)
    assert len(both) == len(theirs) and (abs(both["value_x"] - both["value_y"]) <= 1).mean() >= 0.9
    outcome = both["question"].map(data.questions.set_index("question")["outcome"]).to_numpy()[::9]
    scores = [
        interval_score(both[name].to_numpy().reshape(-1, 9), outcome, levels).mean()
        for name in ("value_x", "value_y")
    ]
    assert np.round(scores, 2).tolist() == [40.55, 40.51]


def test_cookes_model_gives_excaliburs_results(shared_data):
    folder = shared_data / "numeric/cooke"
    table = pd.read_csv(folder / "forecasts.csv.gz").merge(pd.read_csv(folder / "questions.csv"))
    panel = panel_of(sactk.read(table, columns={"cluster": None}))
    study_of = table.groupby("forecaster")["study"].first()
    ours = pd.DataFrame({
        study_of[panel.forecasters[each.people[0]]]: np.ravel(
            [each.merit_of_pool(np.ones(len(each.people))), each.merit_of_pool(each.best_weights())]
        )
        for each in studies(panel)
    }).T  # fmt: skip
    theirs = pd.read_csv(folder / "published.csv", index_col="study").loc[ours.index]
    theirs = theirs[["Equal weight Sa", "Equal weight Inf", "PW Global Sa", "PW Global Inf"]]
    # They are published to two decimals, after a rounding to three.
    study, column = np.nonzero(abs(ours.to_numpy() - theirs.to_numpy()) > 0.0055)
    assert len(ours) == 33 and (ours.index[study].tolist(), column.tolist()) == (
        ["Hemophilia"],
        [3],
    )


def test_cooke_follows_the_expert_whose_quantiles_hold():
    outcomes = stats.norm.ppf((np.arange(40) + 0.5) / 40)
    table = quantile_table(*[[Z, 2 + Z / 5, -1 + Z / 5]] * 40)
    data = sactk.read(
        table, pd.DataFrame({"question": table["question"].unique(), "outcome": outcomes})
    )
    fit = sactk.fit([], data, method="cooke")
    np.testing.assert_allclose(fit.quantiles(data)["value"][:5], Z, atol=1e-6)
    assert pooled("cooke", table)[4] > 2  # with no weights, all count


@given(st.lists(st.tuples(st.integers(-9, 9), st.floats(0.1, 1)), min_size=3, max_size=8))
def test_the_trimmed_mean_is_a_mean_of_the_quantile_function(members):
    (values, weights), size = np.array(members).T, len(members)
    standing = Standing(np.zeros(1, int), np.zeros(size, int), np.arange(size), np.zeros(size, int))
    shares, means = weights / weights.sum(), TrimmedMeans(standing, values[:, None])
    held = values.clip(*np.sort(values)[[1, -2]])
    at = 0.3 + 0.4 * (np.arange(4000) + 0.5) / 4000
    expected = np.quantile(held, at, weights=shares, method="inverted_cdf").mean()
    assert means.between(shares, 0.3, 0.7)[0].item() == pytest.approx(expected, abs=18 / 4000)


def test_the_linear_pool_of_histograms_with_different_bins():
    bins = [("a", 0, 4, 0.5), ("a", 4, 6, 0.5), ("b", 1, 2, 0.2), ("b", 2, 9, 0.8)]
    table = pd.DataFrame(bins, columns=["forecaster", "bin_lower", "bin_upper", "probability"])

    def below(x, level):
        return (
            np.interp(x, [0, 4, 6], [0, 0.5, 1]) + np.interp(x, [1, 2, 9], [0, 0.2, 1]) - 2 * level
        )

    expected = [optimize.brentq(below, 0, 9, args=level) for level in SCORED_LEVELS]
    np.testing.assert_allclose(
        pooled("linear-pool", table.assign(question="q")), expected, atol=0.01
    )
