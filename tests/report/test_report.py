"""The pages, in a real browser."""

import functools
import html
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import sactk
from sactk.data.people import without_folders
from sactk.inference.checks.sampler import approximation_checks
from sactk.report.sections import PLAIN_CHECKS
from tests.builders import panel_survey, simulate_from_model, team_survey
from tests.report.conftest import ODD


@pytest.fixture(scope="module")
def phone(tmp_path_factory):
    """Writes a page, and opens it offline in a phone-sized window."""
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)

        @functools.cache
        def written(result, data, **options):
            path = tmp_path_factory.mktemp("page") / "report.html"
            sactk.write_report(result, path, data, **options)
            return path

        def show(result, data=None, scripts=True, **options):
            path = written(result, data, **options)
            assert path.stat().st_size < 5e6
            page = browser.new_page(
                viewport={"width": 360, "height": 740}, offline=True, java_script_enabled=scripts
            )
            requests, errors = [], []
            page.on("request", lambda request: requests.append(request.url))
            page.on("console", lambda message: errors.append(message.text))
            page.on("pageerror", errors.append)
            page.goto(path.as_uri())
            assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
            assert not errors and page.evaluate("document.documentElement.scrollWidth") <= 360
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            return page

        yield show


@pytest.fixture(scope="module")
def news():
    """Open questions as of 20 March: one jumps, one falls a little, one is silent, one is new."""
    paths = {
        "jumps": {1: 0.3, 10: 0.3, 19: 0.9},
        "falls": {1: 0.6, 10: 0.6, 20: 0.5},
        "silent": {1: 0.2, 13: 0.2},
        "fresh": {18: 0.7},
        "done": {1: 0.1, 5: 0.9},
    }
    rows = [
        (name, f"p{person}", f"2025-03-{day:02}", probability, 3)
        for number, (name, path) in enumerate(paths.items())
        for day, probability in path.items()
        for person in range(20 + number)
    ]
    forecasts = pd.DataFrame(
        rows, columns=["question", "forecaster", "date", "probability", "expertise"]
    )
    questions = pd.DataFrame({"question": list(paths), "outcome": [None] * 4 + [1]})
    closed = [None] * 4 + ["2025-03-15"]
    return sactk.read(
        forecasts, questions.assign(title="It " + questions["question"], closed=closed)
    )


def names(page, selector):
    return page.locator(f"{selector} .name:visible").all_inner_texts()


def cells(page, selector, name):
    entry = page.locator(f"{selector} > table > tbody", has_text=name)
    return entry.locator("tr").first.locator("td").all_inner_texts()


def test_open_questions_come_by_title_with_the_biggest_movers_first(phone, fit, news):
    page = phone(fit, news, as_of="latest")
    assert names(page, "#open") == ["It jumps", "It falls", "It fresh", "It silent"]
    now, before = (
        fit.predict(news, as_of=date).set_index("question")["probability"]
        for date in ("2025-03-20", "2025-03-13")
    )
    for name, people in (("jumps", "20"), ("falls", "21")):
        title, probability, change, count = cells(page, "#open", f"It {name}")
        assert probability.startswith(f"{now[name]:.0%}") and "stale" not in title
        assert int(change.replace("−", "-")) == round(100 * (now - before)[name])
        assert count == people
    assert "stale since 2025-03-13" in cells(page, "#open", "It silent")[0]
    assert cells(page, "#open", "It fresh")[2] == "new"


def test_the_page_of_an_earlier_day_knows_nothing_of_later_ones(phone, fit, news):
    page = phone(fit, news, as_of="2025-03-09")
    assert sorted(names(page, "#open")) == ["It done", "It falls", "It jumps", "It silent"]
    past = sactk.read(
        news.forecasts[news.forecasts["date"] <= "2025-03-09"],
        news.questions.assign(outcome=None, closed=None),
    )
    assert page.inner_html("#open") == phone(fit, past, as_of="2025-03-09").inner_html("#open")
    assert "No question is open" in phone(fit, news, as_of="2025-02-01").inner_text("body")


def test_searching_sorting_and_opening(phone, fit, simulation):
    page, everything = phone(fit, simulation.data), sorted(simulation.data.questions["question"])
    assert len(names(page, ".questions")) == 4 + 10
    hidden = next(name for name in everything if name not in names(page, ".questions"))
    page.fill("input[type=search] >> nth=0", f" {hidden.upper()} ")
    assert (
        names(page, ".questions") == [hidden]
        and not page.locator(".history .chart:visible").count()
    )
    page.click(f"summary:text('{hidden}')")
    line = page.locator(".history .chart:visible .line").get_attribute("d")
    own = fit.predict(simulation.data.select(hidden))["probability"].to_numpy()
    heights = np.array(line[1:].split(), float)[1::2]
    np.testing.assert_allclose((254 - heights[[0, -1]]) / 240, own[[0, -1]], atol=0.003)

    page.fill("input[type=search] >> nth=0", "")
    page.check("#resolved .more-rows input")
    page.click("#resolved button:text('Question')")
    listed = names(page, "#resolved")
    assert listed == sorted(listed) and len(listed) == 36
    hardness = fit.difficulty().set_index("question")["hardness"][listed]
    for extreme in (hardness.idxmax(), hardness.idxmin()):
        page.click("#resolved button:text('Hardness')")
        assert names(page, "#resolved")[0] == extreme


def test_without_scripts_every_question_can_still_be_opened(phone, fit, simulation):
    page = phone(fit, simulation.data, scripts=False)
    assert not page.locator("input[type=search]:visible, th button").count()
    page.check("#resolved .more-rows input")
    page.click("#resolved summary >> nth=-1")
    assert (
        len(names(page, ".questions")) == 40
        and page.locator(".history .chart:visible").count() == 1
    )


def test_hard_questions_are_described_at_the_probabilities_that_they_had(phone, fit, simulation):
    data, table = simulation.data, fit.difficulty().sort_values("hardness", ascending=False)
    page = phone(fit, data)
    assert names(page, ".hardest") == table["question"][:5].tolist()
    median = f"The median hardness of the 40 questions is {table['hardness'].median():.2f}."
    assert median in page.inner_text("body")
    name = table["question"][table["question"].isin(data.questions.dropna()["question"])].iloc[0]
    words = page.locator(".hardest li", has_text=name).inner_text()
    lowest, highest, low, high = (int(each) / 100 for each in re.findall(r"(\d+)%", words))
    own = data.select(name).forecasts.drop_duplicates(["forecaster", "date"], keep="last")
    path = fit.predict(data.select(name)).query("date >= @own.date.min()")["probability"]
    assert [lowest, highest] == pytest.approx([path.min(), path.max()], abs=0.005)
    stated = own["probability"]
    assert stated.between(low, high).mean() >= 0.8 > stated.between(low, high, "neither").mean()


def test_a_warning_of_related_questions_stands_at_the_top(fit, tmp_path):
    data = simulate_from_model(questions=12).data
    for fitted, times in ((sactk.fit([], data, seed=1, quick=True), 1), (fit, 0)):
        sactk.write_report(fitted, tmp_path / "page.html")
        top = (tmp_path / "page.html").read_text("utf-8").partition("<h2")[0]
        assert top.count("If their outcomes are related") == times


@pytest.mark.parametrize(("axis", "times"), [(None, 1), ("linear", 0)])
def test_a_quantity_that_may_have_been_read_as_chances_is_named_at_the_top(axis, times, tmp_path):
    sheet = pd.DataFrame({
        "name": list("ABC"), "Storm": [80, 70, 55], "Growth": [1.4, 2.2, 1.8], "Goals": [31, 45, 28]
    })  # fmt: skip
    questions = pd.DataFrame({
        "question": sheet.columns[1:], "outcome": ["yes", None, "37"], "axis": [None, axis, None]
    })  # fmt: skip
    data = sactk.read(sheet, questions, across="question")
    sactk.write_report(sactk.fit([], data, seed=1, quick=True), tmp_path / "page.html", data)
    page = html.unescape((tmp_path / "page.html").read_text("utf-8"))
    assert page.partition("<h2")[0].count("('Growth') were read as chances") == times
    assert not re.search("last [59]0%|Last median", page)  # of a single round
    assert "On a numeric question" in page and "ordered options" not in page


def test_options_that_are_not_listed_are_given_what_is_left(fit, tmp_path):
    """The first day's favourite is listed for its line, although it ends as the unlikeliest."""
    days = {"2025-03-01": np.append(78, np.full(11, 2)), "2025-03-09": np.arange(1, 13)}
    forecasts = pd.DataFrame(
        [
            ("q", f"p{person}", date, f"o{option}", share / shares.sum(), 3)
            for date, shares in days.items()
            for person in range(20)
            for option, share in enumerate(shares)
        ],
        columns=["question", "forecaster", "date", "option", "probability", "expertise"],
    )
    data = sactk.read(forecasts)
    sactk.write_report(fit, tmp_path / "page.html", data, as_of="latest")
    page = (tmp_path / "page.html").read_text("utf-8")
    now = fit.predict(data, as_of="latest").set_index("option")["probability"]
    rest = now.drop(re.findall(r"(o\d+)<td>", page))
    assert now["o0"] < rest.min()
    assert f"That leaves {rest.sum():.0%} for {len(rest)} other options." in page
    assert "band is" not in page and 'class="band"' not in page


@pytest.mark.parametrize(("intercept", "side"), [(-2, ["yes"]), (0, []), (2, ["no"])])
def test_a_clear_lean_of_the_crowd_is_named(intercept, side, tmp_path):
    data = simulate_from_model(questions=80, steps=1, busy=1, intercept=intercept).data
    sactk.write_report(sactk.fit([], data, method="auto", seed=1, quick=True), tmp_path / "a.html")
    assert (
        re.findall(r"too far toward <strong>(\w+)", (tmp_path / "a.html").read_text("utf-8"))
        == side
    )


def test_calibration_is_put_in_probabilities(phone, fit, simulation):
    page = phone(fit, simulation.data)
    resolved = simulation.data.questions.dropna(subset="outcome")
    first = simulation.data.forecasts.groupby("question", observed=True)["date"].min()
    table = fit.predict(simulation.data).merge(resolved[["question", "outcome"]])
    table = table[table["date"].to_numpy() >= first[table["question"]].to_numpy()]
    likely = table.query("probability >= 0.8")
    assert cells(page, "#reliability", "80% to 100%")[1:3] == [
        f"{likely[name].mean():.0%}" for name in ("probability", "outcome")
    ]
    points = page.locator("#reliability-diagram .line").first.get_attribute("d")
    x, y = np.array(points[1:].split(), float)[-2:]
    assert [(x - 100) / 580, (474 - y) / 460] == pytest.approx(
        [likely["probability"].mean(), likely["outcome"].mean()], abs=0.002
    )
    assert "80% means" not in page.inner_text("body")


def test_a_page_ranks_by_the_organisers_rule(phone, fit, simulation):
    page = phone(fit, simulation.data, rank_by="brier", spot=True)
    expected = sactk.leaderboard(simulation.data, "brier", True)["forecaster"][:10].tolist()
    assert names(page, "#leaderboard") == expected and "Ranked by Brier" in page.inner_text("body")
    assert expected != sactk.leaderboard(simulation.data)["forecaster"][:10].tolist()


def test_a_page_shows_names_and_no_address(phone):
    made = simulate_from_model(questions=8, people=4)
    names = {"p0": "Kim", "p1": "Kim", "p2": "<b>Lee", "p3": None}
    forecasts = made.forecasts.assign(
        Name=lambda t: t["forecaster"].map(names), forecaster=lambda t: t["forecaster"] + "@a.org"
    )
    data = sactk.read(forecasts, made.questions)
    fit = sactk.fit("bias ~ forecaster", data, seed=1, quick=True)
    assert sactk.leaderboard(data)["forecaster"].str.endswith("@a.org").all()
    page = phone(fit, data)
    shown = page.locator("#leaderboard .name").all_inner_texts()
    assert sorted(shown) == ["<b>Lee", "Kim (1)", "Kim (2)", "p3"]
    assert "@a.org" not in page.content() + phone(fit).content()


def test_a_single_round_has_a_leaderboard_and_nothing_about_time(phone):
    data = panel_survey().data
    page = phone(sactk.fit("bias ~ school", data, seed=1, quick=True), data)
    best = sactk.leaderboard(data)
    assert names(page, "#leaderboard") == best["forecaster"][:10].tolist()
    assert f"{best['lower'][0]:+.3f} to {best['upper'][0]:+.3f}" in page.inner_text("#leaderboard")
    page.fill("input[type=search] >> nth=1", best["forecaster"].iloc[-1])
    assert names(page, "#leaderboard") == [best["forecaster"].iloc[-1]]
    assert "luck alone" in page.inner_text("body")
    assert not re.search("week|stale|Move|Change", page.inner_text("body"))


def test_a_question_with_several_options_lists_them_all(phone, rich_fit, mixed):
    page = phone(rich_fit, mixed)
    page.fill("input[type=search] >> nth=0", "q15")
    page.click("summary:text('q15')")
    last = rich_fit.predict(mixed.select("q15"))[-4:].sort_values("probability", ascending=False)
    assert page.locator(".history:visible td td:nth-child(2)").all_inner_texts() == [
        f"{value:.0%}" for value in last["probability"]
    ]
    assert page.locator(".history .chart:visible .line").count() == 4


@pytest.mark.parametrize("options", [{}, {"as_of": "latest"}])
def test_users_text_stays_text(phone, odd, options):
    page = phone(*odd, **options)
    assert page.title() != "ran" and page.locator("b, script").count() == 1
    assert sorted(names(page, "#open")) == sorted(ODD)
    page.fill("input[type=search] >> nth=0", "<script>")
    assert names(page, "#open") == [ODD[3]]


def test_without_its_data_a_fit_is_shown_in_hindsight(phone, fit, new_data):
    with pytest.warns(sactk.SactkWarning, match="leaves out the data"):
        page = phone(fit, new_data)
    assert page.inner_html("body") == phone(fit).inner_html("body")
    assert "in hindsight" in page.inner_text("body") and not page.locator("#leaderboard").count()


def test_a_thousand_open_questions_make_a_small_page(phone):
    data = sactk.simulate(1000, crowd=0.005, open_share=1, seed=1).data
    page = phone(
        sactk.fit([], data.select(data.questions["question"][:50]), seed=1, quick=True),
        data,
        as_of="latest",
    )
    assert page.locator("#open summary").count() == 1000
    assert page.evaluate("document.body.scrollHeight") < 3000
    assert page.locator("#alerts tbody:visible").count() == 10


def test_report_of_an_evaluation(phone, evaluation):
    assert phone(evaluation).locator("#ranking td:first-child").all_inner_texts() == list(
        evaluation.scores["method"][:3]
    )


def test_every_check_has_plain_words(fit, numeric_fit):
    teams = sactk.fit("bias ~ arm + (1 | team)", team_survey(10, size=2).data, seed=1, quick=True)
    names = {
        name.split(": ")[1] for each in (fit, numeric_fit, teams) for name in each.checks()["check"]
    }
    assert names | {check.name for check in approximation_checks(1, has_individuals=True)} == set(
        PLAIN_CHECKS
    )


def test_the_daily_page_warns_of_what_it_does_to_new_data(fit, news, tmp_path):
    strangers = sactk.read(news.forecasts.assign(expertise=9), news.questions)
    with pytest.warns(sactk.SactkWarning, match="average"):
        sactk.write_report(fit, tmp_path / "page.html", strangers, as_of="latest", unseen="average")


def test_no_page_shows_an_address_after_a_name_or_a_folder(tmp_path):
    made = simulate_from_model(questions=8, people=4)
    names = {"p0": "Kim <k1@a.org>", "p1": "Kim <k2@a.org>", "p2": "Lee (l@a.org)", "p3": "m@a.org"}
    (folder := tmp_path / "secret plans/private").mkdir(parents=True)
    forecasts = made.forecasts.assign(forecaster=lambda t: t["forecaster"].map(names))
    forecasts.assign(probability=lambda t: 100 * t["probability"]).to_csv(folder / "f.csv")
    made.questions.assign(outcome=lambda t: t["outcome"].mask(t.index < 1)).to_csv(folder / "q.csv")
    data = sactk.read(folder / "f.csv", folder / "q.csv")
    assert str(folder) in repr(data)
    sactk.fit("bias ~ forecaster", data, seed=1, quick=True).save(tmp_path / "model")
    fit, scores = sactk.load(tmp_path / "model"), sactk.evaluate(data, ["mean"], folds=2, seed=1)

    def page(result, *arguments, **options):
        sactk.write_report(result, tmp_path / "page.html", *arguments, **options)
        return (tmp_path / "page.html").read_text("utf-8")

    pages = page(fit, data), page(fit), page(fit, data, as_of="latest"), page(scores)
    assert all(f'"name">{name}<' in pages[0] for name in ("Kim (1)", "Kim (2)", "Lee", "m"))
    for text in pages:
        assert "f.csv, column" in text
        assert not [word for word in ("@a.org", "secret", "private", tmp_path.name) if word in text]


def test_the_paths_in_an_old_models_notes_are_cut_and_other_slashes_stay():
    kept = "yes/no, 'US / 0 / trend', 1/2/2025 and https://a.org/b"
    note = rf"/home/a/f.csv, row 2 and C:\Users\a\q.csv (~/data/r.csv): {kept}"
    assert without_folders(note) == f"f.csv, row 2 and q.csv (r.csv): {kept}"
