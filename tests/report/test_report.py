"""Plots, and the report in a real browser."""

import io
import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure

import sactk
from sactk import plots
from sactk.data.tournament import panel_of
from tests.builders import simulate_from_model

ODD = [
    "<b>bold</b>",
    "$5 or $6",
    r"$\nonsense{$",
    "<script>document.title='ran'</script>",
    "x" * 200,
]


@pytest.fixture(scope="module")
def odd():
    made = simulate_from_model(questions=14)
    names = {"question": dict(zip([f"q{k}" for k in range(5)], ODD, strict=True))}
    groups = {"group": {"A": ODD[0], "B": ODD[1], "C": "_under"}}
    questions = made.questions.assign(outcome=lambda t: t["outcome"].mask(t.index < 5))
    data = sactk.read(made.forecasts.replace(names | groups), questions.replace(names))
    return sactk.fit("bias ~ group", data, seed=1, quick=True), data


@pytest.fixture(scope="module")
def evaluation(simulation):
    return sactk.evaluate(simulation.data, ["mean", "median", "neyman"], seed=1)


def drawn(plot, *arguments, **options):
    ax = Figure(layout="constrained").subplots()
    assert plot(*arguments, ax=ax, **options) is ax
    ax.figure.savefig(io.BytesIO())
    return ax


@pytest.mark.parametrize("foresight", [False, True])
def test_question_plot_shows_the_forecasts_and_the_belief(fit, simulation, foresight):
    ax = drawn(plots.question, fit, simulation.data, "q001", foresight=foresight)
    table = fit.predict(simulation.data) if foresight else fit.belief()
    np.testing.assert_allclose(
        ax.lines[0].get_ydata(), table.query("question == 'q001'")["probability"]
    )
    assert (
        len(ax.collections[0].get_offsets())
        == (simulation.data.forecasts["question"] == "q001").sum()
    )
    assert ax.get_legend().get_title().get_text() == "expertise"


def test_question_plot_of_an_option_and_of_a_new_question(rich_fit, mixed, fit, odd):
    assert "option x" in drawn(plots.question, rich_fit, mixed, "q1", option="x").get_title("left")
    with pytest.raises(sactk.SactkError, match="foresight=True"):
        plots.question(fit, odd[1], "q7")


def test_the_other_plots_show_their_tables(fit, evaluation):
    np.testing.assert_allclose(
        drawn(plots.bias, fit).collections[1].get_offsets()[:, 0], fit.bias()["mean"]
    )
    points = drawn(plots.difficulty, fit).collections[0].get_offsets()
    np.testing.assert_allclose(points, fit.difficulty()[["volatility", "disagreement"]])
    points = drawn(plots.comparison, evaluation, "mean").collections[1].get_offsets()
    np.testing.assert_allclose(points[:, 0], evaluation.differences("mean")["difference"])
    line = drawn(plots.reliability, evaluation, "mean").lines[1]
    np.testing.assert_allclose(line.get_ydata(), evaluation.reliability("mean")["frequency"])


def test_the_plot_of_replicates_shows_the_forecasts_and_follows_them(fit, simulation):
    ax = drawn(plots.replicated, fit)
    stated = panel_of(simulation.data).probabilities[:, 0]
    expected = np.histogram(stated, np.linspace(-0.025, 1.025, 22))[0] / len(stated)
    np.testing.assert_allclose([bar.get_height() for bar in ax.patches], expected)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), expected, atol=0.015)


def test_a_fits_reliability_is_that_of_its_beliefs_in_hindsight(fit, simulation):
    table = fit.belief().merge(simulation.data.questions.dropna(subset="outcome"))
    expected = table.groupby((table["probability"] * 5).astype(int))["outcome"].mean()
    np.testing.assert_allclose(drawn(plots.reliability, fit, bins=5).lines[1].get_ydata(), expected)


@pytest.mark.parametrize("name", ODD)
def test_users_text_stays_text_in_plots(odd, name):
    ax = drawn(plots.question, *odd, name)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        r"\$5 or \$6",
        ODD[0],
        "_under",
    ]


def test_notebooks_get_escaped_text(odd, evaluation):
    assert "&lt;b&gt;bold" in odd[0]._repr_html_() and "median" in evaluation._repr_html_()


@pytest.fixture(scope="module")
def phone():
    """Opens a page offline in a phone-sized window."""
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)

        def show(path):
            page, requests = (
                browser.new_page(viewport={"width": 360, "height": 740}, offline=True),
                [],
            )
            page.on("request", lambda request: requests.append(request.url))
            page.goto(path.as_uri())
            assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
            assert page.evaluate("document.documentElement.scrollWidth") <= 360
            assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
            return page

        yield show


def test_report_leads_with_trust_and_open_questions_and_keeps_text_as_text(phone, odd, tmp_path):
    fit, data = odd
    sactk.write_report(fit, tmp_path / "report.html", data)
    page = phone(tmp_path / "report.html")
    assert page.title() == "Forecast report" and page.locator("b, script").count() == 0
    assert (
        page.locator(".verdict").bounding_box()["y"]
        < page.locator("#open").bounding_box()["y"]
        < 740
    )
    days = data.forecasts[["question", "date"]].astype({"question": str, "date": int})
    current = fit.belief().merge(days).groupby("question")["probability"].last()
    for name, probability in current[ODD].items():
        assert f"{probability:.0%}" in page.locator("#open tr", has_text=name).inner_text()
    assert page.locator("img").count() == 6
    assert "sampler converge? Not checked" in page.locator(".verdict").inner_text()


def test_report_of_a_thousand_open_questions_stays_small(phone, tmp_path):
    data = sactk.simulate(1000, crowd=0.005, open_share=1, seed=1).data
    sactk.write_report(sactk.fit([], data, seed=1, quick=True), tmp_path / "report.html", data)
    assert (tmp_path / "report.html").stat().st_size < 2e6
    page = phone(tmp_path / "report.html")
    assert page.locator("#open tr").count() == 1001
    assert page.evaluate("document.documentElement.scrollHeight") < 5000


def test_report_of_an_evaluation(phone, evaluation, tmp_path):
    sactk.write_report(evaluation, tmp_path / "report.html")
    page = phone(tmp_path / "report.html")
    assert page.locator("#ranking td:first-child").all_inner_texts() == list(
        evaluation.scores["method"][:3]
    )
