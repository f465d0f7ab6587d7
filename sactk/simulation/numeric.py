"""Simulated tournaments about quantities, with the truth kept."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from sactk.data.tidying import quantile_table
from sactk.errors import SactkError, require_choice, require_count
from sactk.forms.kinds.distributions import SCORED_LEVELS
from sactk.io.reading.api import read
from sactk.simulation.tournaments import Simulation, generator

_ANSWERING = 0.5  # the chance that a person forecasts on a question in a step
_NEWS = 0.5  # the share of the first step's variance that is resolved by the last one's
_WIDTH_NOISE = 0.2  # on the log scale
_BIN_EDGES = np.arange(-5, 5.1, 0.2)  # in units of the first step's sd


def simulate_numeric(
    questions: int = 60,
    *,
    forecasters: int = 45,
    steps: int = 5,
    bias: Sequence[float] = (0.8, 1.3, 2.0),
    form: str = "quantiles",
    noise: float = 0.4,
    noise_spread: float = 0.0,
    open_share: float = 0.1,
    seed: int | None = None,
) -> Simulation:
    """Simulate forecasts of quantities of very different sizes.

    News moves each question's true normal distribution and narrows it, so that it is calibrated by
    construction. A forecast has that width divided by its `group`'s bias, and a noisy median.

    Args:
        questions: How many questions.
        forecasters: How many people. Each answers a question in about half of the steps.
        steps: Rounds of forecasts.
        bias: The true bias of groups 1, 2 and so on. Above 1 is too sure.
        form: `quantiles`, `bins` or `points`.
        noise: The sd of the error in a forecast's median, as a share of the true sd.
        noise_spread: The sd of each forecaster's own effect on the log of their noise.
        open_share: The share of questions without an outcome.
        seed: The same seed gives the same tournament.

    Returns:
        The tournament as `data`, with each group's true `bias`. Its `belief` has the true
        quantiles, and its `difficulty` each question's last `sd`.

    Examples:
        >>> import sactk
        >>> simulation = sactk.simulate_numeric(10, forecasters=6, steps=2, seed=1)
        >>> int(simulation.data.questions["outcome"].notna().sum())  # one in ten is open
        9
    """
    require_count("questions", questions, 1, 100_000)
    require_count("forecasters", forecasters, 1, 1_000_000)
    require_count("steps", steps, 1, 10_000)
    require_count(
        "The product of questions, forecasters and steps",
        questions * forecasters * steps,
        1,
        1_000_000,
    )
    require_choice("form", form, ("quantiles", "bins", "points"))
    if not (
        len(bias)
        and min(bias) > 0
        and noise >= 0
        and 0 <= noise_spread <= 5
        and 0 <= open_share <= 1
    ):
        raise SactkError(
            "simulate_numeric needs positive biases, noise from 0 up, noise_spread from 0 to 5, "
            "and open_share from 0 to 1."
        )
    rng = generator(seed)
    unit = 10 ** rng.uniform(-1, 3, questions)
    origin = unit * rng.uniform(10, 30, questions)
    sd = np.sqrt(1 - _NEWS * np.arange(steps) / steps)
    mean = rng.normal(0, np.sqrt(_NEWS / steps), (questions, steps)).cumsum(axis=1)
    outcome = origin + unit * rng.normal(mean[:, -1], sd[-1])

    answers = rng.random((questions, steps, forecasters)) < _ANSWERING
    answers[np.arange(questions), 0, rng.integers(forecasters, size=questions)] = True
    question, step, person = np.nonzero(answers)
    group, personal_noise = person % len(bias), noise * rng.lognormal(0, noise_spread, forecasters)
    centre = rng.normal(mean[question, step], personal_noise[person] * sd[step])[:, None]
    width = (sd[step] / np.array(bias)[group] * rng.lognormal(0, _WIDTH_NOISE, len(step)))[:, None]
    start, size, z = origin[question, None], unit[question, None], special.ndtri(SCORED_LEVELS)
    stated = {"value": start + size * centre}
    if form == "quantiles":
        stated = {
            "quantile_level": np.tile(SCORED_LEVELS, (len(step), 1)),
            "value": start + size * (centre + width * z),
        }
    elif form == "bins":
        edges = start + size * np.concatenate([[np.nan], _BIN_EDGES, [np.nan]])
        chances = np.diff(special.ndtr((_BIN_EDGES - centre) / width), prepend=0, append=1)
        stated = {"bin_lower": edges[:, :-1], "bin_upper": edges[:, 1:], "probability": chances}

    names = np.array([f"q{number + 1:03d}" for number in range(questions)], dtype=object)
    row = np.arange(len(step)).repeat(next(iter(stated.values())).shape[1])
    people = [f"f{number + 1:04d}" for number in range(forecasters)]
    forecasts = pd.DataFrame({
        "question": pd.Categorical.from_codes(question[row], names),
        "forecaster": pd.Categorical.from_codes(person[row], people),
        "date": step[row] + 1,
        **{name: values.ravel() for name, values in stated.items()},
        "group": group[row] + 1,
    })  # fmt: skip
    is_open = rng.permutation(questions) < round(open_share * questions)
    table = pd.DataFrame(
        {
            "question": names,
            "deadline": steps,
            "outcome": np.where(is_open, np.nan, outcome),
            "axis": "linear",
        }
    )
    true = origin[:, None, None] + unit[:, None, None] * (mean[..., None] + sd[:, None] * z)
    return Simulation(
        read(forecasts, table),
        pd.DataFrame({"group": [str(number + 1) for number in range(len(bias))], "bias": bias}),
        quantile_table(
            names.repeat(steps), np.tile(np.arange(steps) + 1, questions), SCORED_LEVELS, true
        ),
        pd.DataFrame({"question": names, "sd": unit * sd[-1]}),
    )
