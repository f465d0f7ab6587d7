"""`Fit`, the fitted model that users hold, and `load`."""

import itertools
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Floats, unroll
from sactk.data.tidying import tidy
from sactk.data.tournament import Tournament, date_in
from sactk.errors import SactkError, listed, require_choice, require_type
from sactk.forms.kinds.distributions import SCORED_LEVELS
from sactk.forms.quantities import checked_levels
from sactk.inference.sampling.diagnostics import convergence_table
from sactk.inference.sampling.export import StanProblem
from sactk.inference.spec.parameters import named_draws
from sactk.io.parsing.files import Source
from sactk.io.parsing.table import as_text
from sactk.prediction import tables as predicted
from sactk.prediction.alerts import alerts
from sactk.prediction.members import members
from sactk.prediction.predictive import from_posterior
from sactk.prediction.reading import answerable, read_for
from sactk.prediction.stream import Stream
from sactk.prediction.tables import Request
from sactk.results import tables
from sactk.results.draws import raw_draws, to_arviz
from sactk.results.means import Means
from sactk.results.record import ModelRecord, Record, record_from
from sactk.results.summary import sections_of, summarise
from sactk.storage.formats import MODEL
from sactk.text import as_html


class Fit:
    """A trained method. Get one from `sactk.fit` or `sactk.load`.

    Every interval is a central one, of 95% unless you give a `level`. It includes the uncertainty
    that comes from few outcomes and from few people. A baseline, such as `median`, has no model of
    the forecasts. So it leaves `lower` and `upper` blank, has no checks, and refuses the calls
    about biases, effects, difficulty and draws.

    Examples:
        >>> import sactk
        >>> data = sactk.simulate(5, crowd=0.02, seed=1).data
        >>> fit = sactk.fit([], data, method="median")
        >>> fit.predict(data, as_of="latest").columns.tolist()
        ['question', 'date', 'probability', 'lower', 'upper']
    """

    _problem: StanProblem | None = None

    def __init__(self, record: Record, problem: StanProblem | None = None) -> None:
        self._record, self._problem = record, problem

    def __getstate__(self) -> dict[str, Any]:
        """Like a saved fit, a pickled one must not hold the forecasts."""
        return {"_record": self._record}

    @property
    def step(self) -> str:
        """The length of a step, which new data must share."""
        return self._record.predictor.calendar.step

    def summary(self) -> str:
        """What was fitted, what it found, and whether to trust it."""
        return summarise(self._record)

    def checks(self) -> pd.DataFrame:
        """Each `check` that was run: whether it `passed`, the `detail`, and a `remedy` if not.

        A name starts with what is checked: the `sampler`, how the model fits the `forecasts`,
        whether a `lean` is mistaken for a bias, whether there are enough `people`, or
        how the probabilities match the `outcomes`.
        """
        rows = [(f"{c.topic}: {c.name}", c.passed, c.detail, c.remedy) for c in self._record.checks]
        table = pd.DataFrame(rows, columns=["check", "passed", "detail", "remedy"])
        return table.astype({"passed": bool})

    def bias(self, *, relative: bool = False, level: float = 0.95) -> pd.DataFrame:
        """Each `group`'s bias: `mean`, `lower`, `upper`. Below 1 its average view is too timid.

        That does not make its people underconfident, since noise makes single forecasts bolder
        than their average. `sactk.performance` measures those.

        On numeric questions, a bias of 2 means intervals half as wide as they should be. If both
        those and others have outcomes, this is the bias on the others, and `effects` has the
        difference.

        Args:
            relative: Give each bias as a multiple of the whole crowd's. That leaves out the
                uncertainty which all groups share, so it shows how they differ from one another.
            level: Of the intervals.
        """
        return tables.bias_table(model_of(self, "biases"), relative=relative, level=level)

    def forecasters(self, side: str = "bias", *, level: float = 0.95) -> pd.DataFrame:
        """Each `forecaster`'s bias and number of `forecasts`, under `(1 | forecaster)`.

        Args:
            side: For `lean`, `noise` or `weight`, give each person's own effect on that side, in
                the units of `effects`. It comes on top of the formula's other terms.
            level: Of the intervals.
        """
        require_choice("side", side, ("bias", "lean", "noise", "weight"))
        record = model_of(self, "biases")
        people = record.findings.forecasters
        if side == "bias" and people.names:
            draws = tables.bias_draws(record, people, individual=True)
            columns = {"forecaster": people.names, "forecasts": people.forecasts}
            return pd.DataFrame(columns | tables.summarised(draws, level))
        if effects := tables.individual_effects(record, side):
            return pd.DataFrame({"forecaster": effects[0]} | tables.summarised(effects[1], level))
        wanted = "biases" if side == "bias" else "effects"
        raise SactkError(f"For individual {wanted}, add (1 | forecaster) to the {side} formula.")

    def ordering(self, *groups: Any) -> float:
        """The posterior probability that the biases increase in this order.

        A list stands for all its groups: `ordering([1, 2, 3, 4], 5)` is the probability that
        group 5 has the highest bias.

        Args:
            *groups: Two or more, named as in `bias`, from the lowest bias to the highest.
        """
        record = model_of(self, "biases")
        known = record.findings.groups
        draws = tables.bias_draws(record, known)
        tiers = [tier if isinstance(tier, list | tuple | set) else [tier] for tier in groups]
        tiers = [[as_text(group) for group in tier] for tier in tiers]
        unknown = [group for tier in tiers for group in tier if group not in known.names]
        if unknown or len(tiers) < 2 or not all(tiers):
            problem = f"There is no group {listed(unknown)}" if unknown else "Name two or more"
            raise SactkError(f"{problem}. The groups are {listed(known.names, 20)}.")
        values = [draws[:, [known.names.index(group) for group in tier]] for tier in tiers]
        rises = [low.max(axis=1) < high.min(axis=1) for low, high in itertools.pairwise(values)]
        return float(np.all(rises, axis=0).mean())

    def effects(self, *, level: float = 0.95) -> pd.DataFrame:
        """The coefficient of each `term` of each `formula`, against the reference levels.

        They add to the logarithm of the bias, noise, volatility, weight or calibration slope.
        Those of the lean, and calibration terms without `belief`, add to the log-odds. A term such
        as `sd(team)` is the spread of a grouping's effects.

        Args:
            level: Of the intervals.
        """
        return tables.effects_table(model_of(self, "effects"), level)

    def means(self, column: str, side: str = "bias", *, level: float = 0.95) -> pd.DataFrame:
        """The marginal mean at each value of a column, with the others averaged as they occur.

        The averaging is on the scale of the effects. A bias is then given as in `bias`. A noise,
        volatility or weight is a multiple of the average one, and a lean is less the average one.

        Args:
            column: One that the formula uses. If it is read as a number, its values are its 10th,
                25th, 50th, 75th and 90th percentiles.
            side: `bias`, `lean`, `noise`, `volatility` or `weight`.
            level: Of the intervals.
        """
        return Means.of(model_of(self, "means"), column, side).table(level)

    def contrasts(self, column: str, side: str = "bias", *, level: float = 0.95) -> pd.DataFrame:
        """The differences of those means, `group` less `versus`, on the scale of `effects`.

        That is the log scale, except for a lean. The intervals are not adjusted for the number of
        pairs.

        Args:
            column: As in `means`.
            side: As in `means`.
            level: Of the intervals.
        """
        return Means.of(model_of(self, "contrasts"), column, side).contrasts(level)

    def difficulty(self, *, level: float = 0.95) -> pd.DataFrame:
        """Each `question`'s `disagreement` (σ²), `volatility` (τ²), `drift` (γ) and `hardness`.

        Rank questions by `hardness`. It is the Brier score that a typical forecaster can expect on
        the question, worked out without its outcome. For a quantity it is the weighted interval
        score, as a share of the quantity's size. The other three are the model's, in log-odds,
        and have intervals in the columns that end in `_lower` and `_upper`. Volatility and drift
        are empty for a question with a single step, and for all of a single round. The last column
        is the `title`, if the questions have any.

        Args:
            level: Of the intervals.
        """
        return tables.difficulty_table(model_of(self, "difficulties"), level)

    def belief(self) -> pd.DataFrame:
        """Smoothed, from all forecasts: `question`, `date`, `probability`, `lower`, `upper`.

        It has no rows for numeric questions, for which there is `quantiles`. A baseline has no
        smoother, so its rows are those of `predict`.
        """
        questions = self._record.findings.questions
        question, age = unroll(questions.belief_steps)
        dates = self._record.predictor.calendar.dates(questions.first[question] + age)
        return tidy(
            questions.names, questions.options, question, dates, **self._record.findings.belief
        )

    def predict(
        self,
        new: Tournament | Source,
        *,
        as_of: Any = None,
        until: Any = None,
        unseen: str = "error",
        **reading: Any,
    ) -> pd.DataFrame:
        """Filtered: the columns of `belief`, each row from the forecasts up to its step.

        It keeps to the questions with options, and `quantiles` to the numeric ones.

        Args:
            new: A tournament, or a forecasts table to read with the model's step and clipping.
                Where its values fit either scale, it takes that of the model's data.
            as_of: A date, or `"latest"` for the last forecast's. Gives one row per question: its
                probability on that date, or on its closing date if that is earlier, and its
                `title` if the questions have any.
            until: A date to which open questions are carried forward, with widening intervals.
                Going further than any gap between forecasts that the fit saw gives a warning.
            unseen: For a level that the fit never saw: `error`, or treat it as the `average`.
            **reading: For a table, these options of `sactk.read`: `questions`, `columns`,
                `across`, `values`, `bad_rows`, `date_format`, `probability_scale`, `encoding`,
                `only`, `exclude`, `designated` and `bots`.
        """
        return predicted.probabilities(
            self._record.predictor, Request(new, as_of, until, unseen, reading)
        )

    def quantiles(
        self,
        data: Tournament | Source,
        levels: Sequence[float] = SCORED_LEVELS,
        as_of: Any = None,
        *,
        until: Any = None,
        unseen: str = "error",
        **reading: Any,
    ) -> pd.DataFrame:
        """The numeric questions' forecasts: `question`, `date`, `quantile_level` and `value`.

        Each step from a question's first forecast on has a row for each level, made from the
        forecasts up to that step.

        Args:
            data: A tournament, or a forecasts table as in `predict`.
            levels: From 0.001 to 0.999.
            as_of: As in `predict`.
            until: As in `predict`.
            unseen: As in `predict`.
            **reading: As in `predict`.
        """
        request = Request(data, as_of, until, unseen, reading)
        return predicted.quantiles(self._record.predictor, request, checked_levels(levels))

    def exceedance(
        self,
        data: Tournament | Source,
        threshold: float | Mapping[Any, float],
        as_of: Any = None,
        *,
        until: Any = None,
        unseen: str = "error",
        **reading: Any,
    ) -> pd.DataFrame:
        """The chance of ending above a number: `question`, `date`, `threshold`, `probability`.

        Args:
            data: A tournament, or a forecasts table as in `predict`.
            threshold: One number for every numeric question, or a mapping of some to theirs.
            as_of: As in `predict`.
            until: As in `predict`.
            unseen: As in `predict`.
            **reading: As in `predict`.
        """
        request = Request(data, as_of, until, unseen, reading)
        return predicted.exceedance(self._record.predictor, request, threshold)

    def weights(
        self,
        data: Tournament | Source,
        as_of: Any = "latest",
        *,
        unseen: str = "error",
        **reading: Any,
    ) -> pd.DataFrame:
        """Each current forecast's `question`, `forecaster`, `date`, `weight` and `influence`.

        The `weight` is its share of the question's pool, and is blank under a function. The
        `influence` is the result less the result without it, and is blank for a lone forecast. That
        result is the probability of yes, or of the leading `option`, or a quantity's median. The
        paper's model and the moving averages count earlier forecasts too, so there a row stands for
        all of a person's. The method runs again for each row, so select a few large questions.

        Args:
            data: A tournament, or a forecasts table as in `predict`.
            as_of: A date, or `"latest"` for the last forecast's. Later forecasts are not used.
            unseen: As in `predict`.
            **reading: As in `predict`.
        """
        return predicted.weights(
            self._record.predictor, Request(data, as_of, None, unseen, reading)
        )

    def members(
        self,
        data: Tournament | Source,
        as_of: Any = "latest",
        *,
        unseen: str = "error",
        **reading: Any,
    ) -> pd.DataFrame:
        """Each `forecaster`'s part in the latest round, from the greatest `weight` down.

        The `status` is `in`, `new` or `missing`, beside their number of `questions` and the date of
        their `last_forecast`. The `weight` is their mean share of the round's pools. `moved` is the
        mean size of the change in their influence on the median since the round before, on the
        numeric questions of both rounds. It is a share of the median, or of the interquartile range
        where that is larger. `net` is the same mean with its sign.

        Args:
            data: A tournament, or a forecasts table as in `predict`.
            as_of: A date, or `"latest"` for the last forecast's. Later forecasts are not used.
            unseen: As in `predict`.
            **reading: As in `predict`.
        """
        predictor = self._record.predictor
        data = answerable(predictor, read_for(predictor, data, **reading))
        return members(predictor, data, date_in(data, as_of, "as_of"), unseen)

    def alerts(
        self, data: Tournament | Source, as_of: Any = "latest", **reading: Any
    ) -> pd.DataFrame:
        """What to look at on the open questions: `question`, `kind`, `forecaster`, `detail`.

        A `dissent` is a recent forecast far from everyone else's, and its detail says whether
        anyone has followed. An `overdue` question is still open past its deadline.

        Args:
            data: A tournament, or a forecasts table as in `predict`.
            as_of: A date, or `"latest"` for the last forecast's. Later forecasts are not used.
            **reading: As in `predict`.
        """
        data = read_for(self._record.predictor, data, **reading)
        return alerts(data, date_in(data, as_of, "as_of"))

    def stream(
        self,
        resume: str | os.PathLike[str] | None = None,
        *,
        unseen: str = "error",
        late: str = "current",
    ) -> Stream:
        """A live aggregator that takes one forecast at a time.

        Args:
            resume: A file from `Stream.save` to carry on from.
            unseen: As in `predict`.
            late: A forecast dated before its question's current step counts in the `current`
                step, with a warning, or is an `error`.
        """
        return Stream(self._record.predictor, self._record.fingerprint(), resume, unseen, late)

    def draws(self) -> dict[str, Floats]:
        """The raw draws by name, each (chains, draws, ...).

        The reference group is at b = 1, and the effects are as cluster-robust as their intervals.
        `beta` is the calibration's factor, and `bias` holds the calibrated biases. docs/model.md
        lists the names.
        """
        return raw_draws(model_of(self, "draws"))

    def diagnostics(self) -> pd.DataFrame:
        """`rhat` and `ess` for each `parameter` of the sampling step, by `index`."""
        record = model_of(self, "draws")
        return convergence_table(named_draws(record.predictor.draws, record.sampler.chains))

    def to_arviz(self) -> Any:
        """The draws and the sampler's statistics as ArviZ's DataTree. Needs `sactk[arviz]`."""
        return to_arviz(model_of(self, "draws"))

    def simulate(self, data: Tournament, seed: int | None = None) -> Tournament:
        """New forecasts and outcomes for the same people, questions and dates, from the posterior.

        Each call takes one draw of the parameters, and simulates new beliefs. A question, person or
        team that the fit never saw is drawn from its population.

        Args:
            data: A tournament of questions with options, which gives the design.
            seed: The same seed gives the same tournament.
        """
        record = model_of(self, "simulations")
        require_type("data", data, Tournament, "fit.simulate(data)")
        draws, names = tables.cluster_robust_draws(record), record.findings.questions.names
        return from_posterior(record.predictor, draws, names, data, seed)

    def export(self, folder: str | os.PathLike[str]) -> None:
        """Write the Stan program as one file, `model.stan`, with all that it takes to sample it.

        That is `data.json`, `inits.json` and a `README.txt`. `sactk.fit(..., program=...)` runs an
        edit of the program.

        Args:
            folder: Where to write. A `model.stan` there that differs is never replaced.
        """
        model_of(self, "Stan program")
        if self._problem is None:
            raise SactkError(
                "A saved fit does not hold the forecasts, which Stan's data is made of. Fit again, "
                "and export that."
            )
        self._problem.export(folder)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one file of plain data, whole or not at all.

        Args:
            path: The file, which `sactk.load` reads.
        """
        MODEL.write(self._record.saved(), path)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return as_html(
            sections_of(self._record), shown=("Method", "Model", "Bias", "Effects", "Can it")
        )


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a trained method from a file. Nothing in the file is run, and neither is Stan.

    Args:
        path: A file that `Fit.save` wrote, in this release or in an earlier one.

    Returns:
        A fit that gives the numbers which the saved one gave.

    Examples:
        >>> import tempfile, sactk
        >>> data = sactk.simulate(5, crowd=0.02, seed=1).data
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sactk.fit([], data, method="median").save(f"{folder}/model.sactk")
        ...     sactk.load(f"{folder}/model.sactk").step
        'day'
    """
    return Fit(MODEL.read(path, record_from))


def record_of(fit: Fit) -> Record:
    """The package's way into a Fit, whose own members are all promises to users."""
    return fit._record  # noqa: SLF001


def model_of(fit: Fit, wanted: str) -> ModelRecord:
    """The record of a fit that must be of the state-space model, since `wanted` needs that."""
    if not isinstance(record := record_of(fit), ModelRecord):
        raise SactkError(
            f"{record.method} has no model of the forecasts, and so no {wanted}. For those, fit "
            "with the method sac-log or auto."
        )
    return record
