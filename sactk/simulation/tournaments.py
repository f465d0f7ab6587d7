"""Simulated tournaments, with the truth kept."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from sactk.arrays import Floats, run_starts, unroll
from sactk.data.panel import EXACT_LOG_ODDS
from sactk.data.tournament import Tournament, panel_of
from sactk.errors import SactkError, require_count
from sactk.io.reading.api import read

# The paper's Tables 1 and 2: quantiles of a question's days and of its experts, and expertise.
_QUANTILES = (0, 0.25, 0.5, 0.75, 0.95, 1)
_DAYS = (4, 35.6, 72, 145.2, 300, 418)
_EXPERTS = (212, 543.2, 693.5, 983.2, 1350, 1690)
_EXPERTISE_SHARES = np.array([25.3, 30.7, 33.6, 8.2, 2.1]) / 99.9
_FORECASTERS = 2365
_FORECASTS_PER_EXPERT = 1.8

_DAY = np.timedelta64(1, "D")
_EDUCATION = ("bachelor", "master", "doctorate")
_TOPICS = ("conflict", "economy", "elections")
_BROWNIAN_BIAS = np.array([1 / 2, 3 / 4, 1, 4 / 3, 2])


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A simulated tournament and the truth behind it.

    Attributes:
        data: The tournament.
        bias: `group` (expertise) and its true `bias`.
        belief: `question`, `date` and the true `probability`.
        difficulty: `question` and its true `disagreement` (σ²) and `volatility` (τ²).
    """

    data: Tournament
    bias: pd.DataFrame
    belief: pd.DataFrame
    difficulty: pd.DataFrame

    def __repr__(self) -> str:
        return f"Simulation: {panel_of(self.data).headline()}"


def simulate(
    questions: int = 166,
    *,
    crowd: float = 1.0,
    forecasters: int | None = None,
    bias: Sequence[float] = (0.45, 0.48, 0.56, 0.66, 0.8),
    fixed_groups: bool = False,
    open_share: float = 0.1,
    bias_spread: float = 0.0,
    noise_spread: float = 0.0,
    skill_spread: float = 0.0,
    activity_spread: float = 0.0,
    own_view: float = 0.0,
    seed: int | None = None,
) -> Simulation:
    """Simulate a sparse tournament shaped like the paper's.

    Each question's true log-odds follow Bayes' rule as Gaussian evidence comes in, so they are
    calibrated by construction. Education and topic have no effect.

    Args:
        questions: How many questions.
        crowd: Forecasters per question, as a multiple of the paper's 784.
        forecasters: How many people there are in all. The default is `crowd` times 2,365.
        bias: The true bias of expertise 1, 2 and so on. Five groups have the paper's shares, and
            any other number equal ones.
        fixed_groups: Keep each person at one level of expertise. Otherwise they rate themselves on
            each question, as in the paper.
        open_share: The share of questions that are still open, part of the way to their deadline.
        bias_spread: The sd of each forecaster's own effect on the log of their bias.
        noise_spread: The sd of each forecaster's own effect on the log of their noise.
        skill_spread: How far the typical forecaster follows a false lead, in log-odds. Each
            question has one such lead, and the most skilled forecasters ignore it.
        activity_spread: The sd of each forecaster's own effect on the log of how likely they are to
            answer a question, and of how often they update.
        own_view: The share of the disagreement that is a forecaster's lasting view of a question,
            and so the same in all their forecasts on it.
        seed: The same seed gives the same tournament.

    Returns:
        The tournament as `data`, with the true `bias`, `belief` and `difficulty`.

    Examples:
        >>> import sactk
        >>> simulation = sactk.simulate(10, crowd=0.02, seed=1)
        >>> len(simulation.data.questions)
        10
        >>> simulation.bias["bias"].tolist()
        [0.45, 0.48, 0.56, 0.66, 0.8]
    """
    require_count("questions", questions, 1, 100_000)
    if forecasters is not None:
        require_count("forecasters", forecasters, 5, 1_000_000)
    spreads = (bias_spread, noise_spread, skill_spread, activity_spread)
    if not (all(0 <= each <= 5 for each in spreads) and 0 <= own_view <= 1):
        raise SactkError(
            "simulate needs bias_spread, noise_spread, skill_spread and activity_spread from 0 to "
            "5, and own_view from 0 to 1."
        )
    if not (0 < crowd <= 100 and 0 <= open_share <= 1 and len(bias) and min(bias) > 0):
        raise SactkError(
            "simulate needs crowd above 0 and at most 100, open_share from 0 to 1, and one or more "
            "positive biases."
        )
    rng = generator(seed)

    def spread(values: Sequence[float]) -> np.ndarray:
        levels = rng.permutation((np.arange(questions) + 0.5) / questions)
        return np.interp(levels, _QUANTILES, values)

    planned = spread(_DAYS).round().astype(int)
    is_open = rng.permutation(questions) < round(open_share * questions)
    days = np.where(is_open, np.ceil(planned * rng.uniform(0.5, 0.9, questions)), planned)
    days = days.astype(int)
    today = np.datetime64("2025-05-08")
    ended = today - np.where(is_open, 0, rng.integers(1, 590 - planned)) * _DAY
    opened = ended - (days - 1) * _DAY

    happens = rng.random(questions) < 0.3
    volatility = rng.lognormal(np.log(4), 0.5, questions) / planned
    disagreement = rng.lognormal(np.log(1.2), 0.3, questions)
    question, age = unroll(days)
    evidence = volatility[question] + np.where(age == 0, 2.0, 0)
    news = rng.normal((happens[question] - 0.5) * evidence, np.sqrt(evidence))
    log_odds = special.logit(0.3) + pd.Series(news).groupby(question).cumsum().to_numpy()

    people = forecasters or max(round(_FORECASTERS * crowd), 5)
    personal, traits = rng.spawn(2)  # so that these options leave the rest of a tournament as it is
    activity = traits.lognormal(0, activity_spread, people)
    keenness = rng.gamma(1.0, size=people) * activity
    experts = np.clip((spread(_EXPERTS) * crowd).round().astype(int), 2, people)
    asked = np.repeat(np.arange(questions), experts)
    person = np.concatenate(
        [rng.choice(people, size, replace=False, p=keenness / keenness.sum()) for size in experts]
    )
    shares = _EXPERTISE_SHARES if len(bias) == 5 else np.full(len(bias), 1 / len(bias))
    expertise = rng.choice(len(bias), len(person), p=shares)
    if fixed_groups:
        expertise = np.searchsorted(shares.cumsum(), (rng.permutation(people) + 0.5) / people)[
            person
        ]
    updates = (_FORECASTS_PER_EXPERT - 1) * activity[person] / activity[person].mean()
    entry = unroll(1 + rng.negative_binomial(0.2, 0.2 / (0.2 + updates)))[0]
    asked, person, expertise = asked[entry], person[entry], expertise[entry]
    day = (rng.beta(0.7, 1.1, len(asked)) * days[asked]).astype(int)  # a rush after opening
    b = np.array(bias)[expertise] * personal.lognormal(0, bias_spread, people)[person]
    view = personal.normal(0, np.sqrt(own_view), experts.sum())[entry]
    errors = view + rng.normal(0, np.sqrt(1 - own_view), len(asked))
    errors *= np.sqrt(disagreement[asked]) * traits.lognormal(0, noise_spread, people)[person]
    misled = (
        abs(traits.normal(0, skill_spread, people))[person] * traits.normal(size=questions)[asked]
    )
    stated = b * (log_odds[run_starts(days)[asked] + day] + misled) + errors

    names = np.array([f"q{number + 1:03d}" for number in range(questions)], dtype=object)
    forecasts = pd.DataFrame({
        "question": pd.Categorical.from_codes(asked, names),
        "forecaster": pd.Categorical.from_codes(person, [f"f{n + 1:04d}" for n in range(people)]),
        "date": opened[asked] + day * _DAY,
        "probability": special.expit(stated).round(2),
        "expertise": expertise + 1,
        "education": pd.Categorical.from_codes(rng.integers(3, size=people)[person], _EDUCATION),
    })  # fmt: skip
    table = pd.DataFrame({
        "question": names,
        "opened": opened,
        "closed": np.where(is_open, np.datetime64("NaT", "D"), ended),
        "deadline": opened + (planned - 1) * _DAY,
        "outcome": np.where(is_open, np.nan, happens),
        "topic": rng.choice(_TOPICS, questions),
    })  # fmt: skip
    return Simulation(
        read(forecasts, table),
        _bias_table(np.array(bias)),
        _belief_table(names[question], opened[question] + age * _DAY, log_odds),
        pd.DataFrame({"question": names, "disagreement": disagreement, "volatility": volatility}),
    )


def simulate_brownian(
    questions: int = 20,
    *,
    noise: float = 1.0,
    beta: float = 1.0,
    steps: int = 100,
    seed: int | None = None,
) -> Simulation:
    """Simulate the paper's synthetic design (section 5): 50 experts who forecast at every step.

    The model is given the logits unclipped, though they reach the hundreds.

    Args:
        questions: How many questions (the paper's K).
        noise: The variance of the forecasts' noise (σ²).
        beta: Multiplies the biases of the five groups: 1/2, 3/4, 1, 4/3 and 2.
        steps: Steps with forecasts. The question resolves one step later.
        seed: The same seed gives the same tournament.

    Returns:
        The tournament as `data`, with the true `bias`, `belief` and `difficulty`. The
        `disagreement` is `noise`, and the `volatility` is NaN.

    Examples:
        >>> import sactk
        >>> simulation = sactk.simulate_brownian(4, steps=10, seed=1)
        >>> len(simulation.data.forecasts)  # 4 questions, 10 steps and 50 experts
        2000
    """
    require_count("questions", questions, 1, 10_000)
    require_count("steps", steps, 2, 10_000)
    if not (noise > 0 and beta > 0):
        raise SactkError("simulate_brownian needs noise and beta above 0.")
    rng = generator(seed)
    path = rng.standard_normal((questions, steps + 1)).cumsum(axis=1)
    lead = path[:, :-1] / np.sqrt(np.arange(steps, 0, -1))
    log_odds = special.log_ndtr(lead) - special.log_ndtr(-lead)

    question, step, expert = np.indices((questions, steps, 50)).reshape(3, -1)
    group = expert // 10
    stated = rng.normal(beta * _BROWNIAN_BIAS[group] * log_odds[question, step], np.sqrt(noise))
    names = np.array([f"q{number + 1:03d}" for number in range(questions)], dtype=object)
    forecasts = pd.DataFrame({
        "question": pd.Categorical.from_codes(question, names),
        "forecaster": expert + 1,
        "date": step + 1,
        "probability": special.expit(stated),
        "expertise": group + 1,
    })  # fmt: skip
    data = read(forecasts, pd.DataFrame({"question": names, "outcome": path[:, -1] > 0}), clip=None)
    exact = data.forecasts.assign(**{EXACT_LOG_ODDS: stated[data.forecasts.index]})
    return Simulation(
        replace(data, forecasts=exact),
        _bias_table(beta * _BROWNIAN_BIAS),
        _belief_table(names.repeat(steps), np.tile(np.arange(steps) + 1, questions), log_odds),
        pd.DataFrame({"question": names, "disagreement": noise, "volatility": np.nan}),
    )


def generator(seed: int | None) -> np.random.Generator:
    if seed is not None:
        require_count("seed", seed, 0)
    return np.random.default_rng(seed)


def _bias_table(bias: Floats) -> pd.DataFrame:
    return pd.DataFrame({"group": [str(number + 1) for number in range(len(bias))], "bias": bias})


def _belief_table(question: np.ndarray, date: np.ndarray, log_odds: Floats) -> pd.DataFrame:
    date = date.astype("datetime64[us]") if date.dtype.kind == "M" else date
    probability = special.expit(log_odds.ravel())
    return pd.DataFrame({"question": question, "date": date, "probability": probability})
