"""Simulated data from the model itself, and the model's pieces for tests that need them."""

import contextlib
import tempfile
import textwrap
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from click.testing import CliRunner
from scipy import special

import sactk
from sactk import cli
from sactk.data.tournament import panel_of
from sactk.forms.form import Query
from sactk.formulas.checking import prepare
from sactk.formulas.features import Steps
from sactk.formulas.syntax import parse_formulas
from sactk.inference.calibration.estimation import Calibrator
from sactk.inference.calibration.terms import learn_terms
from sactk.inference.sampling.engines.choice import open_engine
from sactk.inference.sampling.engines.interface import flatten
from sactk.inference.sampling.expectation_propagation import propagate
from sactk.inference.sampling.stan_data import stan_data, stan_guess
from sactk.inference.sampling.tuning import SamplerSettings
from sactk.inference.settings import Settings
from sactk.inference.spec.priors import resolve_priors
from sactk.inference.spec.structure import learn_structure
from sactk.inference.statespace.censoring import Censoring
from sactk.inference.statespace.observations import StateSpaceModel, observe
from sactk.methods.interface import Context
from sactk.methods.registry import METHODS, method_named

MODELS = ["sac-log", "sac-brier", "bsac", "sdlm", "auto"]
WITH_OPTIONS = [name for name in METHODS if name not in ("linear-pool", "cooke")]
SCORED_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
RICH = [
    "bias ~ group * topic + (1 | forecaster)",
    "noise ~ group + log(time_left + 1)",
    "volatility ~ active + topic",
    "calibration ~ 1 + belief + belief:log(time_left + 1)",
    "weight ~ skill + group",
]


@dataclass
class Simulated:
    forecasts: pd.DataFrame
    questions: pd.DataFrame
    forecaster_effects: np.ndarray

    @property
    def data(self):
        """Clipped as by default."""
        return sactk.read(self.forecasts, self.questions)

    @property
    def exact(self):
        return sactk.read(self.forecasts, self.questions, clip=None)


def simulate_from_model(
    questions=6, steps=12, busy=0.5, per_step=3, options=(2,), people=12, bias=(0.6, 1.0, 1.5),
    noise=(1, 1, 1), noise_by_time=0.0, active=1.0, topic_volatility=1.0, forecaster_sd=0.0,
    sigma=0.7, tau=0.3, drift=1.0, slope=1.0, intercept=0.0, slope_by_time=0.0, seed=0,
):  # fmt: skip
    """Each option has a score that follows the model; a yes/no question has its logit.

    The outcome is drawn from the belief at a random step, so calibrations are recovered only
    where beliefs hardly move.
    """
    rng = np.random.default_rng(seed)
    effects = rng.normal(0, forecaster_sd, people)
    rows, table = [], []
    for k in range(questions):
        size, topic = options[k % len(options)], "ab"[k // len(options) % 2]
        belief = rng.normal(0, 1.5, size) / np.sqrt(2)
        decisive = rng.integers(1, steps + 1)
        for step in range(1, steps + 1):
            on = rng.random() < busy or step == 2
            scale = tau * (active if on else 1) * (topic_volatility if topic == "b" else 1)
            belief = drift * belief + rng.normal(0, scale, size) / np.sqrt(2)
            if step == decisive:
                scores = slope * (steps - step + 1) ** slope_by_time * belief
                scores[0] += intercept
                winner = rng.choice(size, p=special.softmax(scores))
            for person in rng.choice(people, per_step * on, replace=False):
                group = person % 3
                sd = sigma * noise[group] * (steps - step + 1) ** noise_by_time / np.sqrt(2)
                stated = special.softmax(
                    rng.normal(bias[group] * np.exp(effects[person]) * belief, sd)
                )
                for option in range(1 if size == 2 else size):
                    label = "" if size == 2 else "wxyz"[option]
                    rows.append((f"q{k}", f"p{person}", step, label, stated[option], "ABC"[group]))
        table.append((f"q{k}", 1, steps, steps, 1 - winner if size == 2 else "wxyz"[winner], topic))
    columns = ["question", "forecaster", "date", "option", "probability", "group"]
    forecasts = pd.DataFrame(rows, columns=columns)
    return Simulated(
        forecasts.drop(columns="option") if max(options) == 2 else forecasts,
        pd.DataFrame(
            table, columns=["question", "opened", "closed", "deadline", "outcome", "topic"]
        ),
        effects,
    )


class Pieces:
    """What `fit` builds on its way to Stan."""

    def __init__(self, formulas, data, priors="pooled", reference=None, noise_floor=None):
        self.formulas, self.data = prepare(formulas, data, "error")
        self.panel = panel_of(self.data)
        self.priors = resolve_priors(
            priors, self.panel.lengths.mean(), one_round=self.panel.is_one_round
        )
        self.structure = learn_structure(self.formulas, self.panel, reference=reference)
        floor = self.priors.noise_floor if noise_floor is None else noise_floor
        self.observations = observe(
            self.panel, self.structure, noise_floor=floor, censoring=Censoring.learnt(self.panel)
        )
        self.model = StateSpaceModel(self.observations, self.structure, self.priors)

    def calibrator(self, beliefs="filtered"):
        terms = learn_terms(self.formulas["calibration"], self.panel)
        return Calibrator(self.panel, self.model, terms, beliefs)

    def stan(self, **options):
        """The engine, its data, and the guessed means of its parameters."""
        approximation = propagate(self.model)
        inputs = stan_data(approximation, **options)
        guess = stan_guess(inputs, approximation, options.get("outcomes"))
        return open_engine("embedded", inputs), inputs, {k: v.mean for k, v in guess.items()}


def quick_training(formulas, data, method="sac-log", runs=None, intervals=False):
    """All that training works out, of which a fit keeps only a part. `runs` shares Stan's."""
    settings = Settings(seed=1, sampler=SamplerSettings(quick=True), intervals=intervals)
    context = Context(parse_formulas(formulas), settings, {} if runs is None else runs)
    return method_named(method).train(panel_of(data), context)


def log_density(engine, values):
    return engine.model.log_prob_grad(flatten(values))[0]


def fixed_at(engine, values, names, draws=1):
    """Run the program without letting it move."""
    point = flatten(values)
    sampled = engine.model.sample(
        chains=1, warmup=0, samples=draws, adapt_engaged=False, max_depth=1, refresh=0,
        inits=point, inv_metric=np.full(len(point), 1e-40),
    )  # fmt: skip
    return {name: sampled[name] for name in names if name in sampled.variables}


def untuned(inputs):
    none = {k: 0 * v for k, v in inputs.items() if k.endswith(("_information", "_score"))}
    return inputs | none | {"forecaster_coupling": 0 * inputs["forecaster_coupling"]}


def forecasts_table(*rows, columns=("question", "forecaster", "date", "probability")):
    return pd.DataFrame(rows, columns=list(columns))


@contextlib.contextmanager
def warnings_given():
    """Lists sactk's warnings once the block ends. Unlike `pytest.warns`, it allows none."""
    messages = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sactk.SactkWarning)
        yield messages
    messages += [str(each.message) for each in caught if each.category is sactk.SactkWarning]


def read_text(folder, forecasts, questions=None, **options):
    """Read tables that are given as text. Returns the tournament, and its warnings as one text."""
    paths = []
    for name, text in (("forecasts.csv", forecasts), ("questions.csv", questions)):
        if text is not None:
            paths.append(folder / name)
            paths[-1].write_text(textwrap.dedent(text).strip() + "\n", encoding="utf-8")
    with warnings_given() as messages:
        data = sactk.read(*paths, **options)
    return data, "\n".join(messages)


def printed(command, *tables):
    """What a command prints of the forecasts and any questions, each a file or a DataFrame."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = [command]
        for name, table in zip(("forecasts", "questions"), tables, strict=False):
            path = Path(folder, f"{name}.csv") if isinstance(table, pd.DataFrame) else table
            if path is not table:
                table.to_csv(path, index=False)
            arguments += [str(path)] if name == "forecasts" else ["--questions", str(path)]
        result = CliRunner().invoke(cli.cli, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def forecasters_in(data):
    return data.forecasts["forecaster"].cat.categories.tolist()


def mean_by_step(data):
    """The plainest view of the steps, options and clipped probabilities that methods are given."""
    return sactk.fit([], data, method="mean").belief()


def mean_quantiles(data, levels=(0.5,)):
    return sactk.fit([], data, method="mean").quantiles(data, levels)["value"].tolist()


def steps_by_question(data):
    return mean_by_step(data).groupby("question", sort=False)["date"].nunique().tolist()


def options_by_question(data):
    """In their order. A yes/no question has none, and a numeric one is left out."""
    rows = mean_by_step(data).groupby("question", sort=False)["option"]
    return {name: [label for label in labels.unique() if label] for name, labels in rows}


def folds_of(data, methods=(), **options):
    """The tournaments that `evaluate` gives a method to train on and to predict, fold by fold."""
    trained_on, asked = [], []

    class Spy:
        name = "spy"

        def train(self, data):
            trained_on.append(data)

        def predict(self, new):
            asked.append(new)
            return new.forecasts

    sactk.evaluate(data, [Spy(), *methods], **{"seed": 1, "workers": 1} | options)
    return list(zip(trained_on, asked, strict=True))


def clusters_of(data):
    """Of two or more. With a fold for each resolved question, each cluster is a fold."""
    folds = folds_of(data, folds=int(data.questions["outcome"].count()))
    return sorted(sorted(asked.questions["question"]) for _, asked in folds)


def interval_score(quantiles, outcome, levels=SCORED_LEVELS):
    """The weighted interval score of each row, as twice the mean pinball loss."""
    errors = np.asarray(outcome)[..., None] - quantiles
    return 2 * (errors * (np.asarray(levels) - (errors < 0))).mean(axis=-1)


def pooled(name, data):
    """An untrained pool's probability at every step."""
    return sactk.fit([], data, method=name).predict(data)["probability"].round(6).tolist()


def predicted_by(pooler, data):
    """The table of a baseline's pooler whose parameters were set by hand."""
    panel = panel_of(data)
    at = Steps(panel, *panel.every_step())
    return panel.frame(at.question, at.step, **pooler.filter(at, Query()))


def predictor_of(fit):
    """For the draws and settings that a fit shows only after calibrating or widening them."""
    return fit._record.predictor


def pooler_of(fit):
    return predictor_of(fit).poolers[0]


def panel_survey(questions=60, people=30, informed=0.3, answering=1.0, seed=0):
    """One round in which only the `informed` share, the first people, know anything.

    All are equally bold, so only outcomes can tell them apart. The others share a false lead.
    """
    rng = np.random.default_rng(seed)
    truth, lead = rng.normal(0, 2, (2, questions, 1))
    knows = np.arange(people) < informed * people
    stated = special.expit(np.where(knows, truth, lead) + rng.normal(0, 1, (questions, people)))
    question, person = np.nonzero(rng.random(stated.shape) < answering)
    forecasts = pd.DataFrame({
        "question": [f"q{k}" for k in question], "forecaster": [f"p{n:02}" for n in person],
        "probability": stated[question, person], "school": np.where(knows[person], "high", "low"),
    })  # fmt: skip
    happened = rng.random(questions) < special.expit(truth[:, 0])
    table = pd.DataFrame({"question": [f"q{k}" for k in range(questions)], "outcome": happened})
    return Simulated(forecasts, table.astype({"outcome": int}), np.zeros(people))


def team_survey(
    questions=40, teams=12, size=8, lean=0.0, factor=1.0, team_lean=0.0, team_bias=0.0,
    person_lean=0.0, person_bias=0.0, person_noise=0.0, seed=0,
):  # fmt: skip
    """One round in which most questions resolve no. Every second team is in the `arm` b.

    That arm has the `lean` and the `factor`. The other options are sds, and the forecasts' table
    has each person's true effects.
    """
    rng, people = np.random.default_rng(seed), teams * size
    team, truth = np.arange(people) // size, rng.normal(-1, 1.3, (questions, 1))
    own = {
        "true_lean": rng.normal(0, team_lean, teams)[team] + rng.normal(0, person_lean, people),
        "true_bias": rng.normal(0, team_bias, teams)[team] + rng.normal(0, person_bias, people),
        "true_noise": rng.normal(0, person_noise, people),
    }
    mean = (
        own["true_lean"]
        + lean * (team % 2)
        + np.exp(own["true_bias"]) * factor ** (team % 2) * truth
    )
    question, person = np.indices(mean.shape).reshape(2, -1)
    forecasts = pd.DataFrame({
        "question": [f"q{k}" for k in question], "forecaster": [f"p{n}" for n in person],
        "probability": special.expit(rng.normal(mean, 0.8 * np.exp(own["true_noise"]))).ravel(),
        "team": [f"t{n}" for n in team[person]], "arm": np.where(team[person] % 2, "b", "a"),
    } | {name: values[person] for name, values in own.items()})  # fmt: skip
    happened = (rng.random(questions) < special.expit(truth[:, 0])).astype(int)
    table = pd.DataFrame({"question": [f"q{k}" for k in range(questions)], "outcome": happened})
    return Simulated(forecasts, table, own["true_bias"])


def effect_of(fit, formula, term):
    return fit.effects().set_index(["formula", "term"]).loc[formula, term]


def quantile_table(*crowds, levels=SCORED_LEVELS, **columns):
    """A question for each crowd, which lists each person's quantiles."""
    rows = [
        (f"n{number}", f"p{person}", level, value)
        for number, crowd in enumerate(crowds)
        for person, values in enumerate(crowd)
        for level, value in zip(levels, values, strict=True)
    ]
    names = ["question", "forecaster", "quantile_level", "value"]
    return pd.DataFrame(rows, columns=names).assign(**{"date": 1} | columns)


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
