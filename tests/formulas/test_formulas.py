import numpy as np
import pandas as pd
import pytest

import sactk
from sactk.formulas.frames import forecast_frame
from sactk.inference.calibration.terms import learn_terms
from tests.builders import Pieces, simulate_from_model

MADE = simulate_from_model(questions=12, people=24, per_step=6)
PERSON = MADE.forecasts["forecaster"].str[1:].astype(int)
FORECASTS = MADE.forecasts.assign(
    expertise=PERSON % 4 + 1,
    years=PERSON * 1.5,
    twin=MADE.forecasts["group"].str.lower(),
    constant=2.5,
    **{"years.exp": PERSON + 1.0},
    **{"home team": pd.array(np.where(PERSON < 12, "x", "y"), dtype="string")},
)
DATA = sactk.read(FORECASTS, MADE.questions)


def design(formula, **options):
    return Pieces(formula, DATA, **options).structure.bias


@pytest.mark.parametrize(
    ("right", "labels"),
    [
        ("1", []),
        ("group", ["group[B]", "group[C]"]),
        ("0 + group", ["group[B]", "group[C]"]),
        ("expertise", ["expertise[2]", "expertise[3]", "expertise[4]"]),
        ("I(expertise)", ["I(expertise)"]),
        ("factor(expertise)", [f"factor(expertise)[{level}]" for level in "234"]),
        ("as.factor(group)", ["factor(group)[B]", "factor(group)[C]"]),
        ("years + age", ["years", "age"]),
        ("`home team` + log(years + 1)", ["home team[y]", "log(years + 1)"]),
        ("`home team` * topic", ["home team[y]", "topic[b]", "home team[y]:topic[b]"]),
        ("group:years", ["group[A]:years", "group[B]:years", "group[C]:years"]),
        ("(1 | forecaster) + I(years > 3)", ["I(years > 3)"]),
    ],
)
def test_design_columns(right, labels):
    first = {"group": "A", "expertise": 1, "home team": "x", "topic": "a"}
    reference = {
        name: level for name, level in first.items() if name in right and "I(" not in right
    }
    assert design(f"bias ~ {right}", reference=reference).labels == ["intercept", *labels]


def test_rows_equal_formulaics_own():
    import formulaic

    right = "group * scale(years) + center(sqrt(years)) + I(years ** 2)"
    pieces = Pieces(f"bias ~ {right}", DATA, reference={"group": "A"})
    frame = forecast_frame(pieces.panel, ["group", "years"])
    theirs = formulaic.model_matrix(right.replace("sqrt", "np.sqrt"), DATA.forecasts)
    np.testing.assert_allclose(frame.rows(pieces.structure.bias)[frame.index], theirs, atol=1e-10)


@pytest.mark.parametrize(
    ("right", "expected"),
    [("I(years.exp != 3)", [1, 0]), ("log(years.exp)", np.log([2, 3])), ("years.exp", [2, 3])],
)
def test_terms_as_r_writes_them(right, expected):
    rows = design(f"bias ~ {right}").rows({"years.exp": np.array([2.0, 3.0])}, 2)
    np.testing.assert_allclose(rows[:, 1], expected)


def test_transforms_keep_their_state_for_new_data():
    rows = design("bias ~ scale(years)").rows({"years": np.array([100.0])}, 1)
    assert rows[0, 1] == pytest.approx((100 - FORECASTS["years"].mean()) / FORECASTS["years"].std())


def test_an_unseen_level_is_an_error_or_the_average_never_the_reference():
    fitted, new = (
        design("bias ~ group", reference="A"),
        {"group": np.array([" b", "D"], dtype=object)},
    )
    with pytest.raises(sactk.SactkError, match="never saw the group 'D'"):
        fitted.rows(new, 2)
    with pytest.warns(sactk.SactkWarning, match="Treated as average"):
        rows = fitted.rows(new, 2, unseen="average")
    shares = FORECASTS["group"].value_counts(normalize=True)
    np.testing.assert_allclose(rows, [[1, 1, 0], [1, shares["B"], shares["C"]]])


def test_missing_values_in_nullable_strings_are_not_dropped_in_silence():
    holed = FORECASTS.assign(group=FORECASTS["group"].astype("string").mask(FORECASTS.index == 5))
    with pytest.raises(sactk.SactkError, match="row 5, column 'group'"):
        Pieces("bias ~ group", sactk.read(holed))


def test_a_word_among_numbers_is_pointed_out():
    typo = FORECASTS.assign(years=FORECASTS["years"].astype(str).mask(FORECASTS.index == 5, "n.a."))
    with pytest.raises(sactk.SactkError, match=r"row 5.*'n\.a\.' is text among numbers"):
        Pieces("bias ~ years", sactk.read(typo))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("expertise", "not a formula"),
        ("bais ~ group", "Did you mean 'bias'"),
        ("bias ~ expertize", "Did you mean 'expertise'"),
        ("bias ~ log(yaers)", "Did you mean 'years'"),
        ("bias ~ home team", "backticks"),
        ("bias ~ group +", "cannot be read"),
        ("bias ~ .", "Name each"),
        ("bias ~ bs(years, df=3)", r"write s\(years\) or poly"),
        ("bias ~ I(group != 'A')", "name alone"),
        ("bias ~ group ~ topic", "more than one"),
        (["bias ~ group", "bias ~ topic"], "two formulas"),
        ("bias ~ group + twin", "cannot be identified.*'group', 'twin'"),
        ("bias ~ constant", "cannot be identified.*'constant'"),
        ("bias ~ 0 + years", "needs its intercept"),
        ("bias ~ outcome", "not known while a question is open"),
        ("noise ~ closed", "not known while a question is open"),
        ("bias ~ log(years)", "row.*not a finite number where years is 0"),
        ("bias ~ log(group)", "needs a number"),
        ("bias ~ (age | topic)", r"\(1 \| forecaster\)"),
        ("bias ~ group * (1 | forecaster)", "must be added on"),
        ("bias ~ active", "lacks"),
        ("volatility ~ group", "varies within a question"),
        ("volatility ~ age", "question features and active only"),
        ("calibration ~ 1", "must have belief"),
        ("calibration ~ belief + I(belief ** 2)", "must have belief"),
        ("bias ~ forecaster * C(age)", "limit is 200"),
        ("bias ~ " + " * ".join("abcdefghijklmnopqrstu"), "multiplies out"),
        ("bias ~ (group + topic) ** 99", "multiplies out"),
        ("bias ~ " + "group + " * 200 + "1", "characters"),
    ],
)
def test_mistakes_are_explained(formula, message):
    with pytest.raises(sactk.SactkError, match=message):
        pieces = Pieces(formula, DATA)
        learn_terms(pieces.formulas["calibration"], pieces.panel)


@pytest.mark.parametrize(
    "term",
    [
        "open('ran', 'w')", "{open('ran', 'w')}", "I(open('ran', 'w'))", "np.log(years)",
        "I(years.__class__)", "I([x for x in years])", "I(lambda: 1)", "C(group, levels=print(1))",
        "lag(years)",
    ],
)  # fmt: skip
def test_a_formula_runs_no_python(term, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sactk.SactkError, match=r"not allowed|cannot be read"):
        design(f"bias ~ {term}")
    assert not list(tmp_path.iterdir())


def test_the_summary_and_bias_table_say_how_columns_were_read():
    fit = sactk.fit("bias ~ `home team` + years", DATA, seed=1, quick=True)
    assert "home team: read as groups 'x', 'y'" in fit.summary()
    assert "years: read as a number" in fit.summary()
    assert fit.bias()["group"].str.fullmatch(r"home team=[xy], years=[\d.]+").all()
    assert len(fit.bias()) == 6
