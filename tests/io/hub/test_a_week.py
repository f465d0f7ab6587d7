"""A hub's week: the replay, the ensemble of counts, and the coordinator's tables and pages."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib import pyplot
from matplotlib.figure import Figure

import sactk
from sactk import SactkError, plots
from sactk.cli import cli
from sactk.text import quantity
from tests.builders import interval_score
from tests.hubs import check_submission
from tests.seasons import LEVELS, MODELS, ROUNDS, WEEKS, count, forecasts, reports, write_season

pytestmark = pytest.mark.filterwarnings("ignore::sactk.SactkWarning")
TODAY, QUICK = ROUNDS[-1], {"seed": 1, "quick": True}
REPLAY = {"replay": True, "workers": 1, **QUICK}


@pytest.fixture(scope="module")
def season(tmp_path_factory):
    return write_season(tmp_path_factory.mktemp("season"))


@pytest.fixture(scope="module")
def final(season):
    return sactk.read(season, step="week")


@pytest.fixture(scope="module")
def today(season):
    return sactk.read(season, step="week", as_of=TODAY)


@pytest.fixture(scope="module")
def ensemble(today):
    return sactk.fit([], today, method="auto", **QUICK)


@pytest.fixture(scope="module")
def replayed(final):
    return sactk.evaluate(final, ["auto", "median", "hub-ensemble"], **REPLAY)


def run(*arguments):
    return CliRunner().invoke(cli, [*map(str, arguments)], catch_exceptions=False).output


def latest(fit, data, levels=LEVELS):
    table = fit.quantiles(data, levels, TODAY).pivot_table("value", "question", "quantile_level")
    return table[table.index.str[-10:] >= TODAY]


def test_a_hub_is_read_as_it_stood(season):
    data = sactk.read(season, step="week", as_of=ROUNDS[3])
    outcome = data.questions.set_index("question")["outcome"]
    assert data.forecasts["date"].max() == pd.Timestamp(ROUNDS[3])
    assert outcome[f"cases / 06 / {ROUNDS[1]}"] == count("06", ROUNDS[1])
    assert outcome[f"cases / 06 / {ROUNDS[2]}"] == round(0.8 * count("06", ROUNDS[2]))
    assert outcome[outcome.index.str[-10:] >= ROUNDS[3]].isna().all()
    assert set(data.questions["axis"]) == {"count"}
    with pytest.raises(SactkError, match="as_of is for a forecast hub"):
        sactk.read(sactk.simulate(2, crowd=0.01, seed=1).data.forecasts, as_of="2020-01-01")


@pytest.mark.parametrize(("column", "harm"), [("date", "no question"), ("as_of", "wrong version")])
def test_dates_that_a_spreadsheet_rewrote_are_named(tmp_path, column, harm):
    observed = reports()
    observed[column] = pd.to_datetime(observed[column]).dt.strftime("%d/%m/%Y")
    hub = write_season(tmp_path, forecasts().query("model == 'a-good'"), observed)
    with pytest.warns(
        sactk.SactkWarning, match=rf"series.csv, row 2, column '{column}'.*{harm}.*YYYY-MM-DD"
    ):
        sactk.read(hub, step="week")


def test_nothing_dated_later_changes_an_earlier_round_of_a_replay(replayed, tmp_path):
    sent, observed, day = forecasts(), reports(), ROUNDS[4]
    sent.loc[sent["reference_date"] > day, "value"] *= 3
    observed.loc[observed["as_of"] > day, "observation"] += 500
    sent = sent[(sent["reference_date"] <= ROUNDS[5]) & (sent["model"] != "g-new")]
    changed = sactk.read(write_season(tmp_path, sent, observed), step="week")
    other = sactk.evaluate(changed, ["auto"], **REPLAY).quantiles
    both = other.merge(replayed.quantiles, on=["method", "question", "date", "quantile_level"])
    is_same = np.isclose(both["value_x"], both["value_y"], rtol=1e-9)
    by_round = pd.Series(is_same).groupby(both["date"]).all()
    assert by_round.tolist() == [True] * 5 + [False]


def test_a_replay_scores_each_round_against_the_final_counts(replayed):
    table = replayed.quantiles.pivot_table(
        "value", ["method", "question", "date", "outcome"], "quantile_level"
    )
    scores = replayed.scores[:3].set_index("method")
    for method, rounds in (("auto", ROUNDS), ("hub-ensemble", MODELS["hub-ensemble"][1])):
        own = table.loc[method]
        final = np.array([count(*name.split(" / ")[1:]) for name, *_ in own.index])
        assert len(own) == 9 * len(rounds)
        assert scores["wis"][method] == pytest.approx(
            interval_score(own.to_numpy(), final, LEVELS).mean()
        )
        assert scores["log_wis"][method] == pytest.approx(
            interval_score(np.log1p(own.to_numpy()), np.log1p(final), LEVELS).mean()
        )
    assert scores["log_wis"]["auto"] < scores["log_wis"]["median"]


def test_counts_are_widened_in_proportion_and_can_be_zero():
    """Two of four models are out by a factor of five, so a linear spread would reach 0."""
    rows = [
        (f"q{n}", f"m{m}", level, size * factor * np.exp(z), size * np.exp(np.sin(n)))
        for n, size in enumerate([0, *np.geomspace(200, 20_000, 19)])
        for m, factor in enumerate((0.2, 0.8, 1.2, 5))
        for level, z in ((0.05, -0.3), (0.5, 0), (0.95, 0.3))
    ]
    columns = ["question", "forecaster", "quantile_level", "value", "outcome"]
    table, lowest = pd.DataFrame(rows, columns=columns), {}
    for axis in ("linear", "count"):
        data = sactk.read(table.assign(axis=axis, range_min=0))
        found = sactk.fit([], data, method="auto", **QUICK).quantiles(data, [0.025])
        lowest[axis] = found.set_index("question")["value"]
    assert lowest["count"]["q0"] == 0 and (lowest["count"].drop("q0") > 10).all()
    assert (lowest["linear"].drop("q0") == 0).any()


def test_a_negative_count_is_pointed_out():
    table = pd.DataFrame({"question": "q", "value": [-3, 20, 30], "axis": "count"})
    with pytest.warns(sactk.SactkWarning, match=r"below 0 on 1 question \('q'\)"):
        sactk.read(table)


def test_nowcasts_teach_nothing(ensemble, today, tmp_path):
    """The poor model copies last week's report, which would make its record look good."""
    sent = forecasts()
    copied = sent.query("horizon == 0 and reference_date > @ROUNDS[0]").assign(horizon=-1)
    copied["target_end_date"] = [WEEKS[WEEKS.index(day) - 1] for day in copied["reference_date"]]
    exact = [*map(count, copied["location"], copied["target_end_date"])]
    copied["value"] = copied["value"].where(copied["model"] != "d-poor", exact)
    data = sactk.read(write_season(tmp_path, pd.concat([sent, copied])), step="week", as_of=TODAY)
    fits = sactk.fit([], data, method="auto", **QUICK), ensemble
    with_them, without = (fit.members(today).set_index("forecaster")["weight"] for fit in fits)
    assert with_them["d-poor"] == pytest.approx(without["d-poor"], abs=0.01)


def test_a_running_season_takes_its_spread_from_its_recent_rounds(tmp_path):
    """The same errors, large and then small or the reverse, give intervals that differ."""
    widths = []
    for wild in (ROUNDS[:4], ROUNDS[4:8]):
        sent = forecasts().query("horizon == 0")
        rounds, shift = (
            sent["reference_date"].isin(wild),
            sent["location"].map({"06": 2}).fillna(0.5),
        )
        sent["value"] = sent["value"].mask(rounds, (sent["value"] * shift).round())
        observed = reports()
        observed["observation"] = [*map(count, observed["location"], observed["date"])]
        root = write_season(tmp_path / wild[0], sent, observed)
        data = sactk.read(root, step="week", as_of=TODAY)
        found = np.log1p(latest(sactk.fit([], data, method="sac-log", **QUICK), data))
        widths.append((found[0.75] - found[0.25]).mean())
    assert widths[1] > 1.2 * widths[0]


def test_members_are_weighted_by_their_records(ensemble, today):
    table = ensemble.members(today).set_index("forecaster")
    assert table["status"].drop(["e-gone", "g-new"]).eq("in").all() and len(table) == 7
    assert table["status"][["e-gone", "g-new"]].tolist() == ["missing", "new"]
    assert table["last_forecast"]["e-gone"] == pd.Timestamp(ROUNDS[-2])
    weight = table["weight"]
    assert weight.sum() == pytest.approx(1) and weight["e-gone"] == 0
    assert weight["a-good"] > 1 / 6 > weight["g-new"] > weight["d-poor"]


def test_what_a_member_moved_is_the_change_less_the_change_without_it(season, today):
    fit = sactk.fit([], today, method="mean")
    names = [f"cases / {place} / {week}" for place in ("06", "20", "56") for week in WEEKS[12:14]]

    def pooled(data, day, level=0.5):
        return fit.quantiles(data.select(names), [level], day)["value"].to_numpy()

    size = np.maximum(pooled(today, TODAY), pooled(today, TODAY, 0.75) - pooled(today, TODAY, 0.25))
    table = fit.members(today).set_index("forecaster")
    for model in ("d-poor", "e-gone", "g-new"):
        others = sactk.read(season, step="week", as_of=TODAY, exclude={"model": [model]})
        whole, without = (pooled(d, TODAY) - pooled(d, ROUNDS[-2]) for d in (today, others))
        assert table["net"][model] == pytest.approx(((whole - without) / size).mean())
        assert table["moved"][model] == pytest.approx((abs(whole - without) / size).mean())


def test_a_wild_submission_by_the_best_model_stays_within_the_others(ensemble, today, tmp_path):
    sent = forecasts()
    sent.loc[(sent["model"] == "a-good") & (sent["reference_date"] == TODAY), "value"] += 10**7
    wild = sactk.read(write_season(tmp_path, sent), step="week", as_of=TODAY)
    others = sent.query("model != 'a-good' and reference_date == @TODAY and output_type_id == 0.5")
    highest = others.groupby(["location", "target_end_date"])["value"].max().to_numpy()
    assert (latest(ensemble, wild)[0.5] <= highest + 1e-6).all()


def test_a_submission_of_counts_is_whole_and_never_crosses(ensemble, today, season, tmp_path):
    ensemble.save(tmp_path / "model.sactk")
    page = tmp_path / "page.html"
    run("predict", tmp_path / "model.sactk", season, "--hub-model", "our-pool", "--out", tmp_path,
        "--as-of", TODAY, "--report", page)  # fmt: skip
    tasks = json.loads((season / "hub-config/tasks.json").read_text())
    table = check_submission(tmp_path / f"our-pool/{TODAY}-our-pool.csv", tasks)
    sent = table.sort_values(["location", "target_end_date"], kind="stable")["value"]
    np.testing.assert_array_equal(sent, latest(ensemble, today).round().to_numpy().ravel())
    text = page.read_text("utf-8")
    assert f"The round of {TODAY}" in text and "came after the round" not in text


def test_the_series_has_the_observations_and_the_fan(ensemble, today, final):
    ax = plots.series(ensemble, today, "kansas", ax=Figure().subplots())
    median, observed = ax.lines
    expected = latest(ensemble, today).filter(like="/ 20 /", axis=0)
    assert ax.get_title() == "Kansas"
    assert pd.DatetimeIndex(median.get_xdata()).strftime("%Y-%m-%d").tolist() == WEEKS[12:15]
    np.testing.assert_allclose(median.get_ydata(), expected[0.5])
    highest = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert highest == pytest.approx(expected[0.975].max())
    known = [*(count("20", week) for week in WEEKS[:11]), round(0.8 * count("20", WEEKS[11]))]
    assert observed.get_ydata().tolist() == known
    then = plots.series(ensemble, final, location="20", as_of=TODAY, ax=Figure().subplots())
    assert then.lines[1].get_ydata().tolist() == known
    panels = plots.series(ensemble, today, target="cases")
    pyplot.close(panels[0].figure)
    assert [each.get_title() for each in panels] == ["California", "Kansas", "Wyoming"]
    with pytest.raises(SactkError, match=r"No location is 'Ohio'.*'Kansas'"):
        plots.series(ensemble, today, "Ohio")


def test_relative_wis_has_the_hubs_own_ensemble_and_its_horizons(final):
    table = sactk.leaderboard(final, "wis", by="horizon", baseline="hub-ensemble")
    sent = forecasts().query("model == 'hub-ensemble' and horizon == 2")
    outcome = np.array([*map(count, sent["location"][::23], sent["target_end_date"][::23])])
    row = table.query("forecaster == 'hub-ensemble' and horizon == 2").iloc[0]
    wis = interval_score(sent["value"].to_numpy().reshape(-1, 23), outcome, LEVELS)
    assert (row["tasks"], row["relative_wis"], row["wis"]) == pytest.approx((21, 1, wis.mean()))
    assert len(table) == 3 * len(MODELS)


def test_the_folder_and_the_page_of_a_week(season, today, tmp_path):
    run("fit", season, "--step", "week", "--as-of", TODAY, "--method", "median", "--out", tmp_path)
    fit, page = sactk.load(tmp_path / "model.sactk"), (tmp_path / "report.html").read_text("utf-8")
    members = pd.read_csv(tmp_path / "members.csv")
    np.testing.assert_allclose(members["moved"], fit.members(today)["moved"])
    scores = pd.read_csv(tmp_path / "relative-wis.csv", dtype={"horizon": str})
    overall = scores[scores["horizon"].isna() & scores["location"].isna()]
    expected = sactk.leaderboard(today, "wis")
    np.testing.assert_allclose(overall["relative_log_wis"], expected["relative_log_wis"])
    assert set(scores["horizon"].dropna()) == {"0", "1", "2"}
    first = latest(fit, today).iloc[0]
    numbers = quantity(first[0.5]), quantity(first[0.025]), quantity(first[0.975])
    assert "<tr><td>{}<td>{}<td>{} to {}".format(TODAY, *numbers) in page
    assert page.count('<svg class="chart"') == 3 and "<th>Wyoming" in page
    assert f"e-gone</span><td>{ROUNDS[-2]}" in page and "g-new</span> <mark>new" in page
    assert f">{expected['relative_wis'][0]:.2f}<" in page
    shown = run("leaderboard", season, "--step", "week", "--rank-by", "wis", "--by", "location")
    assert "relative_log_wis" in shown and "coverage_95" in shown
