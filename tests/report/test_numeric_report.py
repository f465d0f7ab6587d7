"""Numeric questions in the plots and on the pages. The data is simulated."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure

import sactk
from sactk import plots
from sactk.text import quantity


def test_the_fan_chart_has_the_quantiles_and_the_outcome(numeric_fit, numeric_simulation):
    data = numeric_simulation.data
    name, outcome = data.questions.dropna(subset="outcome")[["question", "outcome"]].iloc[0]
    ax = plots.question(numeric_fit, data, name, ax=Figure().subplots())
    expected = numeric_fit.quantiles(data.select(name))["value"].to_numpy().reshape(-1, 5)
    median, line = ax.lines
    np.testing.assert_allclose(median.get_ydata(), expected[:, 2])
    heights = ax.collections[-2].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == pytest.approx((expected.min(), expected.max()))
    assert line.get_ydata()[0] == outcome and "resolved" in ax.get_title("left")


@pytest.mark.parametrize("with_data", [True, False])
def test_the_page_lists_each_question_and_how_often_the_intervals_held(
    numeric_fit, numeric_simulation, with_data, tmp_path
):
    data = numeric_simulation.data
    sactk.write_report(numeric_fit, tmp_path / "page.html", data if with_data else None)
    page = (tmp_path / "page.html").read_text("utf-8")
    table = numeric_fit.quantiles(data).pivot(
        index=["question", "date"], columns="quantile_level", values="value"
    )
    outcome = data.questions.set_index("question")["outcome"][
        table.index.get_level_values(0)
    ].to_numpy()
    held = ((table[0.05] <= outcome) & (outcome <= table[0.95]))[~np.isnan(outcome)]
    assert f"outcome <strong>{held.mean():.0%}</strong>" in page
    assert page.count("<mark>outside</mark>") == (~held.xs(4, level="date")).sum()
    medians = dict(re.findall(r'data-also="(\w+)".*?data-v="(.*?)"', page))
    assert {name: float(value) for name, value in medians.items()} == pytest.approx(
        table[0.5].xs(4, level="date").to_dict()
    )
    assert ('class="dots"' in page) == with_data and "steer the probabilities" not in page
    ax = plots.coverage(numeric_fit, ax=Figure().subplots())
    assert ax.lines[2].get_xdata() == pytest.approx([held.mean()])


def test_the_daily_page_has_the_open_ones(numeric_fit, numeric_simulation, tmp_path):
    sactk.write_report(numeric_fit, tmp_path / "page.html", numeric_simulation.data, as_of=2)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert page.count('<svg class="chart"') == 4 and "line outcome" not in page


def test_quantities_are_short_and_keep_their_size():
    found = [quantity(each) for each in (-0.0, 0.000012341, 3.14159, 1234567.8, 1e20)]
    assert found == ["0", "1.234e-05", "3.142", "1,234,568", "1e+20"]
