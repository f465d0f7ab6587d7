"""Marginal means, contrasts, curves, levels, and priors for one coefficient."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import special

import sactk
from tests.builders import effect_of, panel_survey, predictor_of, simulate_from_model, team_survey

ESTIMATES = ["mean", "lower", "upper"]


def fitted(formulas, data, **options):
    return sactk.fit(formulas, data, **{"seed": 1, "quick": True} | options)


def true_bias(years):
    return 0.6 * np.sin((years - 20) / 60 * np.pi)


@pytest.fixture(scope="module")
def data():
    """The bias is highest in middle age, and nine in ten of the old are in arm b."""
    made, rng = team_survey(size=10), np.random.default_rng(0)
    rows = made.forecasts
    person = rows["forecaster"].str[1:].astype(int)
    years = rng.integers(20, 81, 120)
    arm = np.where(rng.random(120) < np.where(years > 50, 0.9, 0.3), "b", "a")
    stated = special.logit(rows["probability"]) * np.exp(true_bias(years) - 0.4)[person]
    rows = rows.assign(years=years[person], arm=arm[person], probability=special.expit(stated))
    return sactk.read(rows, made.questions, clip=None)


@pytest.fixture(scope="module")
def curved(data):
    return fitted(["bias ~ s(years)", "noise ~ poly(years, 2) * arm", "lean ~ arm"], data)


def test_with_one_factor_the_means_are_the_biases_and_the_contrasts_the_effects(fit):
    for level in (0.95, 0.5):
        means = fit.means("expertise", level=level)
        assert means["expertise"].tolist() == fit.bias()["group"].tolist()
        np.testing.assert_allclose(means[ESTIMATES], fit.bias(level=level)[ESTIMATES])
        contrasts = fit.contrasts("expertise", level=level)
        against_reference = contrasts[contrasts["versus"] == "3"][ESTIMATES]
        np.testing.assert_allclose(against_reference, fit.effects(level=level)[ESTIMATES][2:])
    assert len(contrasts) == 10


def test_the_other_columns_are_averaged_as_they_occur(data, tmp_path):
    fitted("bias ~ arm * years", data, reference={"arm": "a"}).save(tmp_path / "model")
    fit, rows = sactk.load(tmp_path / "model"), data.forecasts
    arm, years, both = fit.effects()["mean"]
    assert fit.contrasts("arm")["mean"].item() == pytest.approx(arm + both * rows["years"].mean())
    by_years = fit.contrasts("years")
    slope = years + both * (rows["arm"] == "b").mean()
    np.testing.assert_allclose(by_years["mean"], slope * (by_years["group"] - by_years["versus"]))
    assert fit.means("years")["years"][2] == rows["years"].quantile(0.5, "lower")


def test_a_spline_finds_a_curve(curved):
    contrasts = curved.contrasts("years")
    truth = true_bias(contrasts["group"]) - true_bias(contrasts["versus"])
    np.testing.assert_allclose(contrasts["mean"], truth, atol=0.07)
    assert abs(truth).max() > 0.3


@pytest.mark.parametrize(
    ("side", "theirs"),
    [("bias", "cr(years, df=4, constraints='center')"), ("noise", "poly(years, 2) * arm")],
)
def test_new_data_gets_formulaics_basis_from_a_saved_model(curved, data, tmp_path, side, theirs):
    curved.save(tmp_path / "model")
    design = predictor_of(sactk.load(tmp_path / "model")).structure.designs[side]
    rows = data.forecasts.assign(arm=pd.Categorical(data.forecasts["arm"], ["b", "a"]))
    new = pd.DataFrame({"years": [5.0, 33.3, 100.0], "arm": ["a", "b", "a"]})
    expected = formulaic.model_matrix(theirs, rows).model_spec.get_model_matrix(new)
    columns = {"years": new["years"].to_numpy(), "arm": new["arm"].to_numpy(object)}
    np.testing.assert_allclose(design.rows(columns, 3), expected, atol=1e-9)


def test_a_curve_streams_as_it_predicts(curved, data):
    rows, stream = data.forecasts.query("question == 'q0'")[:7], curved.stream()
    for row in rows.to_dict("records"):
        stream.update(**row)
    assert stream.probability("q0") == pytest.approx(curved.predict(rows)["probability"].item())


def test_every_side_has_means_and_pictures(curved, rich_fit):
    lean, noise = (curved.means("arm", side)["mean"] for side in ("lean", "noise"))
    assert lean.prod() < 0 and np.log(noise).prod() < 0
    assert rich_fit.means("active", "volatility")["active"].tolist() == [0, 1]
    assert rich_fit.means("skill", "weight")["mean"].is_monotonic_increasing
    line = sactk.plots.effect(curved, "years", ax=Figure().subplots()).lines[0]
    assert 45 < line.get_xdata()[line.get_ydata().argmax()] < 55
    dots = sactk.plots.effect(curved, "arm", "lean", ax=Figure().subplots()).collections[1]
    np.testing.assert_allclose(dots.get_offsets()[:, 0], lean)
    dots = sactk.plots.coefficients(curved, ax=Figure().subplots()).collections[1]
    np.testing.assert_allclose(dots.get_offsets()[:, 0], curved.effects()["mean"])


def test_a_lower_level_narrows_every_table(rich_fit, mixed):
    tables = rich_fit.bias, rich_fit.effects, rich_fit.forecasters, rich_fit.difficulty
    for call in (*tables, lambda level: sactk.performance(mixed, "group", level=level)):
        wide, narrow = (call(level=level).filter(like="upper") for level in (0.95, 0.5))
        assert (narrow < wide).all(axis=None)
        with pytest.raises(sactk.SactkError, match="level must be between 0 and 1"):
            call(level=95)


def test_a_prior_for_one_coefficient_combines_with_its_likelihood_as_normals_do():
    data, options = (
        simulate_from_model(10, per_step=5, people=30).data,
        {"reference": "A", "quick": False},
    )
    flat, given = (
        predictor_of(
            fitted("bias ~ group", data, priors={"bias": 20} | more, **options)
        ).draws.bias[:, 2]
        for more in ({}, {"bias: group[C]": (0.5, 0.1)})
    )
    precisions = np.array([1 / flat.var(), 0.1**-2])
    assert flat.mean() > 0.7
    assert given.mean() == pytest.approx(
        np.average([flat.mean(), 0.5], weights=precisions), abs=0.025
    )
    assert given.std() == pytest.approx(precisions.sum() ** -0.5, rel=0.15)


@pytest.mark.parametrize("method", ["sac-log", "bsac", "auto"])
def test_a_tight_prior_holds_its_coefficient_on_every_side(method):
    wanted = {"bias": 0.3, "lean": -0.2, "noise": 0.1, "weight": 0.4}
    priors = {f"{side}: school[high]": (mean, 0.002) for side, mean in wanted.items()}
    priors |= {"calibration: intercept": (-0.7, 0.002), "weight: skill": (0.2, 0.002)}
    formulas = [
        "bias ~ school + (1 | forecaster)",
        "lean ~ school + (1 | forecaster)",
        "noise ~ school",
        "weight ~ skill + school",
    ]
    fit = fitted(formulas, panel_survey(20, 12).data, priors=priors, method=method)
    for name, (mean, _) in priors.items():
        effect = effect_of(fit, *name.split(": "))
        assert mean - 0.01 < effect["lower"] < effect["upper"] < mean + 0.01, name
    assert "The prior of lean: school[high] has the mean -0.2" in fit.summary()


@pytest.mark.parametrize(
    ("formula", "priors", "message"),
    [
        (
            "bias ~ group",
            {"bias: group[D]": (0, 1)},
            "no coefficient 'bias: group\\[D\\]'.*They have",
        ),
        ("bias ~ group", {"bias: group[B]": 0.3}, "a mean and an sd"),
        ("bias ~ topic", {"bias: topic[b]": (0, 1)}, "Move the term to the calibration"),
        ("bias ~ poly(age, 0)", {}, "whole number from 1 to 12"),
        ("bias ~ s(age, 12)", {}, "needs more than 12 different values"),
        ("bias ~ log(s(age))", {}, "with nothing around it"),
    ],
)
def test_mistakes_are_explained(formula, priors, message):
    with pytest.raises(sactk.SactkError, match=message):
        fitted(
            formula,
            simulate_from_model().data,
            priors=priors,
            reference={"topic": "a"} if "topic" in formula else None,
        )


def test_a_column_that_a_side_lacks_is_named(curved):
    with pytest.raises(sactk.SactkError, match=r"bias formula has no column 'arm'.*It has 'years'"):
        curved.means("arm")
