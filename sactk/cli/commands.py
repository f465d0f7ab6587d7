"""What each command of the command line does."""

import contextlib
import os
import shutil
import sys
import textwrap
from collections.abc import Iterator, Sequence
from inspect import signature
from pathlib import Path
from typing import Any

import click
import pandas as pd

import sactk
from sactk.cli.output_folders import CHECKSUMS, exclusive, guard_users_files, replacing_run
from sactk.data.tournament import Tournament, date_in, panel_of
from sactk.errors import SactkError, collecting_warnings, counted
from sactk.io.assembly.conversion import Expected
from sactk.io.layout.names import KEYS
from sactk.io.parsing.several import expanded
from sactk.io.reading.description import describe
from sactk.io.reading.loading import is_other_folder
from sactk.io.writing import staged, write_csv

_LEADERS_SHOWN = 30
_TRUTH_FILES = ("true_bias.csv", "true_belief.csv", "true_difficulty.csv")
_PAPERS_METHODS = ("sdlm", "bsac", "sac-brier", "sac-log", "ewmba", "ewmla", "ewma")


class _Input:
    """The options about reading, which this takes out of a command's."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._options = {name: options.pop(name) for name in signature(sactk.read).parameters}
        self._of_gjp = {name: options.pop(name) for name in ("many_options", "closed_by")}
        given = self._options["forecasts"], self._options["questions"]
        self.paths = [*expanded(*given), *(expanded(given[1]) if given[1] else [])]

    def read(self) -> Tournament:
        given = dict(self._options)
        picks = any(given[name] for name in ("only", "exclude", "designated", "as_of"))
        if len(self.paths) == 1 and is_other_folder(self.paths[0]) and not picks:
            folder, step, clip = self.paths[0], given["step"], given["clip"]
            return sactk.read_gjp(folder, step=step, clip=clip, **self._of_gjp)
        if any(self._of_gjp.values()):
            raise SactkError(
                "--many-options and --closed-by are for a Good Judgment Project folder."
            )
        named: dict[str, list[str]] = {}
        for role, header in _pairs("--column", given["columns"]):
            if role not in KEYS:
                named.pop(role, None)  # as with any other option, the last one holds
            named.setdefault(role, []).extend([header] if header else [])
        for option in ("only", "exclude"):
            pairs, given[option] = _pairs(f"--{option}", given[option]), {}
            for name, value in pairs:
                given[option].setdefault(name, []).append(value)
        given.update(columns=named, values=given["values"] or None)
        return sactk.read(**given)


def check(**options: Any) -> None:
    with collecting_warnings():  # the description lists them all
        data = _Input(options).read()
    click.echo(describe(data))


def demo(out: Path, quiet: bool, engine: str) -> None:
    from sactk.cli.fit_folder import write_folder

    simulation = sactk.simulate(seed=1)
    _say(
        quiet, "Fitting bias ~ expertise with auto to a simulated tournament of the paper's size.\n"
    )
    with _fit_output(out, [], quiet) as scratch:
        result = sactk.fit(
            "bias ~ expertise",
            simulation.data,
            method="auto",
            seed=1,
            engine=engine,
            progress=_progress(quiet),
        )
        write_folder(result, simulation.data, scratch)
        truth = ", ".join(f"{bias:g}" for bias in simulation.bias["bias"])
        _say(quiet, f"{result.summary()}\n\nThe simulation's true biases are {truth}.")


def fit(
    out: Path, quiet: bool, formulas: Sequence[str], reference: Sequence[str], **options: Any
) -> None:
    from sactk.cli.fit_folder import write_folder

    source, rule = _Input(options), {name: options.pop(name) for name in ("rank_by", "spot")}
    level: Any = reference[0] if len(reference) == 1 and "=" not in reference[0] else None
    level = level or dict(_pairs("--reference", reference)) or None
    with _fit_output(out, source.paths, quiet) as scratch:
        data = source.read()
        result = sactk.fit(formulas, data, reference=level, progress=_progress(quiet), **options)
        index = write_folder(result, data, scratch, **rule)
        _say(quiet, f"{result.summary()}\n\nFiles\n{textwrap.indent(index, '  ')}")


def predict(
    model: str,
    out: Path | None,
    report: Path | None,
    quiet: bool,
    hub_model: str | None,
    **options: Any,
) -> None:
    from sactk.cli.prediction_table import prediction_table, steps_to_share
    from sactk.prediction.reading import answerable
    from sactk.report.open_page import write_open_page
    from sactk.results.fit import record_of

    if hub_model and (not out or any(options[name] for name in ("levels", "above", "until"))):
        raise SactkError(
            "With --hub-model, give --out DIR, such as the hub's model-output. The hub sets the "
            "levels and the date, so leave out --level, --above and --until."
        )
    if not (out or report) or (out and report and out.resolve() == report.resolve()):
        raise SactkError("Give --out FILE.csv for a table, --report FILE.html for a page, or both.")
    loaded = sactk.load(model)
    predictor = record_of(loaded).predictor
    calendar, clip = predictor.calendar, predictor.clip.pair
    options |= {"step": calendar.step, "clip": clip, "timezone": calendar.timezone}
    options["date_format"] = options["date_format"] or ("steps" if calendar.numbered else None)
    options["probability_scale"] = options["probability_scale"] or Expected(
        predictor.probability_scale
    )
    as_of, options["as_of"] = options["as_of"], None  # which here is not a date to read on
    source, asked = _Input(options), {name: options.pop(name) for name in ("levels", "above")}
    options["as_of"] = as_of
    inputs = [model, *source.paths]
    table_file = None if hub_model else out
    with (
        _output_file(report, inputs, quiet) as page,
        _output_file(table_file, inputs, quiet) as table,
    ):
        data = answerable(predictor, source.read())
        if hub_model and out:
            data = _submit(loaded, data, source.paths[0], hub_model, out, quiet, options)
        as_of, unseen = options["as_of"] or options["until"] or "latest", options["unseen"]
        steps = steps_to_share(loaded, data, **options) if table and page else None
        if table:
            write_csv(prediction_table(loaded, data, steps, **asked, **options), table)
        alerts = loaded.alerts(data, as_of)
        if page:
            write_open_page(
                loaded, page, data, as_of=as_of, unseen=unseen, predicted=steps, alerts=alerts
            )
        _say(quiet, "\n".join([repr(data), *_alert_lines(alerts)]))


def _submit(
    fit: "sactk.Fit",
    data: Tournament,
    hub: str,
    model: str,
    out: Path,
    quiet: bool,
    when: dict[str, Any],
) -> Tournament:
    """Returns the data that was pooled."""
    from sactk.io.hub.submission import Round
    from sactk.prediction.hub_ensemble import submission, without_own
    from sactk.results.fit import record_of

    data = without_own(data, model)
    asked = Round.of(
        data, Path(hub).expanduser(), date_in(data, when["as_of"] or "latest", "as_of")
    )
    name = asked.file_name(model)
    asked.ask_for_metadata(model)
    table = submission(record_of(fit).predictor, data, asked, when["unseen"])
    with _output(out if out.name == model else out / model, [name], [], quiet) as scratch:
        asked.write(table, scratch / name)
    return data


def _alert_lines(alerts: pd.DataFrame) -> Iterator[str]:
    if len(alerts):
        yield f"\n{counted(len(alerts), 'alert')}:"
    for question, kind, forecaster, detail in alerts.fillna("").to_numpy():
        by = f" by {forecaster}" if forecaster else ""
        yield f"  {kind.capitalize()} on {question}{by}. {detail}"


def leaderboard(out: Path | None, quiet: bool, **options: Any) -> None:
    from sactk.results.rankings import ranking

    source = _Input(options)
    with _output_file(out, source.paths, quiet) as path:
        table, notes = ranking(panel_of(source.read()), **options)
        if path:
            write_csv(table, path)
        formats = {"peer": "{:.1f}", "question_weight": "{:g}", "statistical_accuracy": "{:.3g}"}
        formats |= dict.fromkeys(table.filter(regex="^coverage"), "{:.0%}")
        shown = table.to_string(
            index=False, float_format="{:.4f}".format, max_rows=_LEADERS_SHOWN if path else None,
            formatters={name: form.format for name, form in formats.items()},
        )  # fmt: skip
        _say(quiet, f"{shown}\n\n{notes()}")


def evaluate(
    out: Path, quiet: bool, methods: Sequence[str], scheduler: str | None, **options: Any
) -> None:
    from sactk.evaluation.methods import names_for
    from sactk.evaluation.parallel import dask_cluster
    from sactk.evaluation.validation import DEFAULT_METHODS

    source, kept = _Input(options), out / ".finished-folds"
    with contextlib.suppress(ValueError):
        options["folds"] = int(options["folds"])
    if compared := options.pop("compare"):
        options["formulas"] = _sets_of_formulas(compared, options["formulas"])
    files = ["scores.csv", "predictions.csv", "quantiles.csv", "report.html"]
    with (
        exclusive(out),
        replacing_run(_evaluation_tables(out), out / "report.html"),
        _discarded_on_success(kept),
        _output(out, files, source.paths, quiet) as scratch,
    ):
        data = source.read()
        sets = {"all": names_for(panel_of(data)), "paper": _PAPERS_METHODS}
        names = dict.fromkeys(name for given in methods for name in sets.get(given, [given]))
        with dask_cluster(scheduler) as executor:
            result = sactk.evaluate(
                data, list(names) or DEFAULT_METHODS, executor=executor, checkpoints=kept,
                progress=_progress(quiet), **options,
            )  # fmt: skip
        for name in ("scores", "predictions", "quantiles"):
            if len(table := getattr(result, name)):
                write_csv(table, scratch / f"{name}.csv")
        sactk.write_report(result, scratch / "report.html")
        _say(quiet, result.summary())


def _evaluation_tables(folder: Path) -> Iterator[Path]:
    """Those that an earlier evaluate wrote there, by their headers."""
    for path in (folder / "predictions.csv", folder / "quantiles.csv"):
        with contextlib.suppress(OSError), path.open("rb") as file:
            if file.readline().startswith(b"method,question,date,"):
                yield path


@contextlib.contextmanager
def _discarded_on_success(folder: Path) -> Iterator[None]:
    yield
    shutil.rmtree(folder, ignore_errors=True)


def _sets_of_formulas(compared: Sequence[str], common: Sequence[str]) -> dict[str, list[str]]:
    """A set without a name is called by its formula, and takes common ones for the other sides."""
    sets: dict[str, list[str]] = {}
    for text in compared:
        left, tilde, right = text.partition("~")
        name, _, side = left.rpartition("=")
        formula = (side + tilde + right).strip()
        sets.setdefault(name.strip() or formula, []).append(formula)
    for formulas in sets.values():
        sides = {text.partition("~")[0].strip() for text in formulas}
        formulas += [text for text in common if text.partition("~")[0].strip() not in sides]
    return sets


def simulate(
    out: Path, quiet: bool, size: int, crowd: float, numeric: str | None, seed: int, **groups: Any
) -> None:
    groups = {name: value for name, value in groups.items() if value}
    names = ["forecasts.csv", "questions.csv", *_TRUTH_FILES]
    with exclusive(out), _output(out, [*names, CHECKSUMS], [], quiet) as scratch:
        if numeric:
            groups.pop("fixed_groups", None)  # as they always are there
            made = sactk.simulate_numeric(
                size, forecasters=round(45 * crowd), form=numeric, seed=seed, **groups
            )
            questions = made.data.questions
        else:
            made = sactk.simulate(size, crowd=crowd, seed=seed, **groups)
            questions = made.data.questions.astype({"outcome": "Int64"})
        forecasts = made.data.forecasts.dropna(axis=1, how="all")
        contents = (forecasts, questions, made.bias, made.belief, made.difficulty)
        for name, table in zip(names, contents, strict=True):
            write_csv(table, scratch / name)
        guard_users_files(scratch, out)
        _say(quiet, repr(made))


def study(out: Path, quiet: bool, scheduler: str | None, **options: Any) -> None:
    from sactk.evaluation.parallel import dask_cluster

    files = ["table3.csv", "figure2.csv", "losses.csv"]
    with exclusive(out), _output(out, files, [], quiet) as scratch:
        with dask_cluster(scheduler) as executor:
            result = sactk.study(
                executor=executor, checkpoints=out / "cells", progress=_progress(quiet), **options
            )
        write_csv(result.table(), scratch / "table3.csv")
        write_csv(result.by_beta(), scratch / "figure2.csv")
        write_csv(result.losses, scratch / "losses.csv")
        _say(quiet, repr(result))


@contextlib.contextmanager
def _output(
    folder: Path, names: Sequence[str], inputs: Sequence[str], quiet: bool
) -> Iterator[Path]:
    """Check the destination before the work, and fill it only if the work succeeds."""
    for target in (folder / name for name in names):
        for source in inputs:
            with contextlib.suppress(OSError):
                # For "-", standard input may have been redirected from the target.
                if target.samefile("/dev/stdin" if source == "-" else source):
                    raise SactkError(f"{target} is also an input. Choose another --out.")
    with staged(folder, names) as scratch:
        yield scratch
        written = [name for name in names if (scratch / name).exists()]
    _say(quiet, f"\nWrote {', '.join(written)} to {folder}")


@contextlib.contextmanager
def _fit_output(folder: Path, inputs: Sequence[str], quiet: bool) -> Iterator[Path]:
    from sactk.cli.fit_folder import CONTENTS, INDEX, files_in

    with (
        exclusive(folder),
        replacing_run(files_in(folder), folder / INDEX),
        _output(folder, [*CONTENTS, INDEX], inputs, quiet) as scratch,
    ):
        yield scratch


@contextlib.contextmanager
def _output_file(path: Path | None, inputs: Sequence[str], quiet: bool) -> Iterator[Path | None]:
    if path is None:
        yield None
        return
    if not path.name:
        raise SactkError(f"Cannot write {path}: it is a folder. Name a file.")
    with _output(path.parent, [path.name], inputs, quiet) as scratch:
        yield scratch / path.name


def _pairs(option: str, given: Sequence[str]) -> list[tuple[str, str]]:
    for text in given:
        if "=" not in text:
            raise SactkError(f"{option} takes two names with = between them, not {text!r}.")
    return [(left.strip(), right) for left, _, right in (text.partition("=") for text in given)]


def _progress(quiet: bool) -> bool | None:
    return False if quiet else None


def _say(quiet: bool, text: str) -> None:
    try:
        if not quiet:
            click.echo(text)
    except BrokenPipeError:  # a reader such as head has had enough, and the files are still wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
