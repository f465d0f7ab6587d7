import pytest

import sactk
from tests.builders import simulate_from_model

ODD = [
    "<b>bold</b>",
    "$5 or $6",
    r"$\nonsense{$",
    "<script>document.title='ran'</script>",
    '"><b onclick=x>' + "x" * 200,
]


@pytest.fixture(scope="module")
def odd():
    made = simulate_from_model(questions=14)
    names = {"question": dict(zip([f"q{k}" for k in range(5)], ODD, strict=True))}
    groups = {"group": {"A": ODD[0], "B": ODD[1], "C": "_under"}}
    questions = made.questions.assign(outcome=lambda t: t["outcome"].mask(t.index < 5))
    people = {"forecaster": {"p0": ODD[3], "p1": ODD[4]}}
    data = sactk.read(made.forecasts.replace(names | groups | people), questions.replace(names))
    return sactk.fit("bias ~ group", data, seed=1, quick=True), data


@pytest.fixture(scope="module")
def evaluation(simulation):
    return sactk.evaluate(simulation.data, ["mean", "median", "neyman"], seed=1)
