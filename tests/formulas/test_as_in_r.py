"""What a user of R expects of factors, of `0 +`, and of a fit's tables."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from matplotlib.figure import Figure

import sactk
from tests.builders import effect_of, printed, simulate_from_model

ORDER = ["school", "bachelor", "master"]
MADE = simulate_from_model(questions=8)
DEGREES = MADE.forecasts["group"].map(dict(zip("ABC", ORDER, strict=True)))


def fitted(formulas, forecasts, **options):
    return sactk.fit(formulas, sactk.read(forecasts, MADE.questions), seed=1, quick=True, **options)


def labels(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


@pytest.mark.parametrize("form", ["pandas", "polars", "parquet"])
def test_an_ordered_factor_keeps_its_order(form, tmp_path):
    table = MADE.forecasts.assign(degree=pd.Categorical(DEGREES, [*ORDER, "unused"], ordered=True))
    if form == "polars":
        table = pl.from_pandas(MADE.forecasts.assign(degree=DEGREES)).cast(
            {"degree": pl.Enum(ORDER)}
        )
    elif form == "parquet":
        table.to_parquet(table := tmp_path / "forecasts.parquet")
        shown = printed("check", table).partition("degree (of")[2]
        assert sorted(ORDER, key=shown.index) == ORDER
    fitted("bias ~ degree", table, reference="school").save(tmp_path / "model")
    fit, data = sactk.load(tmp_path / "model"), sactk.read(table, MADE.questions)
    assert (
        fit.bias()["group"].tolist()
        == ORDER
        == labels(sactk.plots.bias(fit, ax=Figure().subplots()))
    )
    assert fit.effects()["term"].tolist() == ["degree[bachelor]", "degree[master]"]
    assert sactk.performance(data, "degree")["degree"].unique().tolist() == ORDER
    legend = sactk.plots.question(fit, data, "q0", ax=Figure().subplots()).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ORDER


def test_order_survives_blanks_numbers_and_a_column_of_questions():
    degree = pd.Categorical(DEGREES.mask(DEGREES.index < 20), ORDER, ordered=True)
    rank = pd.Categorical(DEGREES.map(ORDER.index), [2, 1, 0], ordered=True)
    questions = MADE.questions.assign(topic=pd.Categorical(MADE.questions["topic"], [*"ba"], True))
    data = sactk.read(MADE.forecasts.assign(degree=degree, rank=rank), questions)
    for name, order in (("degree", [*ORDER, "missing"]), ("rank", [*"210"]), ("topic", [*"ba"])):
        assert sactk.performance(data, name)[name].unique().tolist() == order
    fit = sactk.fit("bias ~ degree", data, missing="level", quick=True)
    assert fit.bias()["group"].tolist() == [*ORDER, "missing"]


def test_dropping_the_intercept_is_said_to_be_ignored():
    with pytest.warns(sactk.SactkWarning, match="the 0 or -1 is ignored"):
        without = fitted("bias ~ 0 + group", MADE.forecasts)
    pd.testing.assert_frame_equal(
        without.effects(), fitted("bias ~ group", MADE.forecasts).effects()
    )


def test_the_summary_says_whose_age_it_is():
    years = 20 + MADE.forecasts["forecaster"].str[1:].astype(int) * 3
    of_people, of_questions = (
        fitted("bias ~ age", MADE.forecasts.assign(**{name: years})).summary()
        for name in ("Age", "years")
    )
    assert "age is the data's own column" in of_people and "the column 'Age'" in of_people
    assert "question's age" not in of_people
    assert "age is the question's age in steps, not a person's" in of_questions
    assert "question's age=" in of_questions


def test_the_summary_has_the_contrasts_of_a_single_factor(fit):
    assert all(term in fit.summary() for term in fit.effects()["term"])


def test_labels_that_would_be_cut_alike_stay_whole():
    names = "Completed secondary education with " + DEGREES + " level qualifications in science"
    fit = fitted("bias ~ degree", MADE.forecasts.assign(degree=names))
    shown = labels(sactk.plots.groups(fit, ax=Figure().subplots()))[2:]
    assert [" ".join(label.split()) for label in shown] == sorted(set(names))


def test_the_calibrations_coefficients_are_among_the_draws():
    fit = sactk.fit("calibration ~ 1 + belief + belief:topic", MADE.data, seed=1)
    draws = fit.to_arviz()["posterior"]["calibration_effect"]
    terms = fit.effects()["term"].tolist()
    assert draws.coords["calibration_term"].values.tolist() == terms and len(terms) == 2
    means = [effect_of(fit, "calibration", term)["mean"] for term in terms]
    np.testing.assert_allclose(fit.draws()["calibration_effect"].mean(axis=(0, 1)), means)
