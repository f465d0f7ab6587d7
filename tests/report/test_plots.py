"""Plots."""

import io

import numpy as np
import pytest
from matplotlib.figure import Figure

import sactk
from sactk import plots
from tests.builders import simulate_from_model
from tests.report.conftest import ODD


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
    days = simulation.data.forecasts.assign(date=lambda table: table["date"].dt.floor("D"))
    stated = days.drop_duplicates(["question", "forecaster", "date"], keep="last")["probability"]
    expected = np.histogram(stated, np.linspace(-0.025, 1.025, 22))[0] / len(stated)
    np.testing.assert_allclose([bar.get_height() for bar in ax.patches], expected)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), expected, atol=0.015)


def test_a_fits_reliability_is_that_of_its_smoothed_beliefs_table(fit, simulation):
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


def test_groups_are_shown_against_the_crowd_without_the_doubt_that_they_share(fit, simulation):
    points = drawn(plots.groups, fit).collections[1].get_offsets()[:, 0]
    relative, absolute = fit.bias(relative=True), fit.bias()
    np.testing.assert_allclose(points[2:], relative["mean"])
    counts = simulation.data.forecasts["expertise"].value_counts().sort_index().to_numpy()
    truth = np.log(simulation.bias["bias"])
    truth = np.exp(truth - np.average(truth, weights=counts))
    assert truth.between(relative["lower"], relative["upper"]).all()
    assert points[0] == pytest.approx(
        np.exp(np.average(np.log(absolute["mean"]), weights=counts)), 0.02
    )
    widths = [np.log(table["upper"] / table["lower"]) for table in (relative, absolute)]
    assert (widths[0] < widths[1] / 2).all()


def test_in_a_notebook_results_are_tables_and_a_users_text_stays_text():
    text = "<img src=x>$1 & $2"
    made = simulate_from_model()
    rows = made.forecasts.assign(**{text: made.forecasts["group"] + text})
    data = sactk.read(rows, made.questions.assign(title=text))

    def function(table):
        return 0.5

    function.__name__ = text
    fit = sactk.fit(f"bias ~ `{text}`", data, seed=1, quick=True)
    for shown in (data, fit, sactk.evaluate(data, [function, "mean"], folds=2)):
        page = shown._repr_html_()
        assert "<table" in page and "<img" not in page and "&lt;img src=x&gt;$1 &amp; $2" in page
        assert "mathjax_ignore" in page and len(page) < 20_000
