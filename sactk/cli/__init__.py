"""The command line: its options and how it ends. `commands` does the work."""

import atexit
import gc
import signal
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from sactk import __version__
from sactk.errors import SactkError, SactkWarning
from sactk.methods.registry import METHODS, description_of

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


def _together(*decorators: Decorator) -> Decorator:
    def apply(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _choice(name: str, choices: str, help: str) -> Decorator:
    """An option whose first choice is the default."""
    values = choices.split()
    return click.option(name, type=click.Choice(values), default=values[0], help=help)


_tables = _together(
    click.argument("forecasts", nargs=-1, required=True),
    click.option("--questions", metavar="FILE", help="The questions table."),
    click.option("--column", "columns", multiple=True, metavar="OURS=YOURS",
                 help="Name a column, as in probability=estimate. Repeat a name for a key of "
                      "several columns, or give none, as in opened=, if no column has that role."),
    click.option("--across", type=click.Choice(["question", "forecaster", "option", "quantile"]),
                 help="For a wide table: what each column of numbers stands for."),
    click.option("--values", multiple=True, metavar="COLUMN",
                 help="A wide table's column of probabilities, or a pattern such as 'Q*'. "
                      "Repeatable."),
    _choice("--bad-rows", "error skip", "For rows, or cells of a wide table, that cannot be read."),
    click.option("--date-format", metavar="FORMAT",
                 help="day-first, month-first, steps, excel, seconds, milliseconds, or %d.%m.%Y."),
    click.option("--probability-scale", type=click.Choice(["fraction", "percent"]),
                 help="Where the values do not settle it."),
    click.option("--encoding", metavar="NAME", help="The code page, such as cp1250."),
    click.option("--only", multiple=True, metavar="COLUMN=VALUE",
                 help="Keep only such rows, as in location=US, 'target=wk inc*' or "
                      "round=2025-01-04..2025-03-01. Repeatable."),
    click.option("--exclude", multiple=True, metavar="COLUMN=VALUE",
                 help="Leave out such rows, as in 'model=*-trial'. Repeatable."),
    click.option("--designated", is_flag=True,
                 help="A hub: pool only the models that their metadata designates."),
    click.option("--bots", is_flag=True, help="Metaculus: keep all the bots."),
    click.option("--many-options", is_flag=True,
                 help="Good Judgment Project: keep questions with over two options."),
    click.option("--closed-by", metavar="DATE",
                 help="Good Judgment Project: keep questions closed by this date."),
)  # fmt: skip
_steps = _together(
    _choice("--step", "day hour week month quarter", "The length of a step."),
    click.option(
        "--clip", type=float, default=0.01, help="Hold probabilities this far from 0 and 1."
    ),
    click.option("--timezone", default="UTC", metavar="ZONE", help="Whose midnight ends a day."),
    click.option("--as-of", metavar="DATE", help="A hub: read it as it stood on this date."),
)
_seed = click.option("--seed", type=int, default=1, help="The same seed gives the same numbers.")
_engine = _choice("--engine", "embedded cmdstan", "What runs Stan.")
_quiet = click.option("--quiet", is_flag=True, help="Print nothing but warnings and errors.")
_out = click.option("--out", type=Path, required=True, metavar="DIR", help="Where to write.")
_model = _together(
    click.option("--formula", "formulas", multiple=True, metavar="F",
                 help="Such as 'bias ~ expertise', 'lean ~ expertise' or 'noise ~ (1 | team)'. "
                      "Repeatable. The default is 'bias ~ 1'."),
    _choice("--priors", "pooled paper", "Pool questions, or use the paper's nearly flat priors."),
    _choice("--calibrate-on", "filtered smoothed", "Which beliefs to calibrate."),
    _choice("--missing", "error drop level", "For missing values in a formula's columns."),
    click.option("--quick", is_flag=True, help="Take few draws and skip the convergence checks."),
    click.option("--draws", type=int, help="Draws per chain."),
    _seed,
    _engine,
)  # fmt: skip
_spot = click.option(
    "--spot/--no-spot", default=None,
    help="Rank only by the forecasts that are current at the close. That is the default if "
         "each person gave all their answers at one moment.",
)  # fmt: skip
_workers = _together(
    click.option("--workers", type=int, help="Local processes. The default is one per core."),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead."),
)


# Click does not wrap a paragraph that starts with this mark.
_METHODS = "\b\nMethods:\n" + "\n".join(f"  {name:21}{description_of(name)}" for name in METHODS)


def _run(command: str, options: dict[str, Any]) -> None:
    from sactk.cli import commands  # only now, so that --help answers at once

    getattr(commands, command)(**options)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__, prog_name="sactk")
def cli() -> None:
    """Turn sparse forecasts into one calibrated forecast per question and day.

    FORECASTS is a table of question, forecaster, date and probability or value (- for standard
    input), a wide table, several such files, a forecast hub's folder, an export of Metaculus,
    Fatebook or Qualtrics, or a folder of the Good Judgment Project's files.
    """


@cli.command()
@click.option("--out", type=Path, default="sactk-demo", metavar="DIR", help="Where to write.")
@_engine
@_quiet
def demo(**options: Any) -> None:
    """Fit a simulated tournament and write a report."""
    _run("demo", options)


@cli.command()
@_tables
@_steps
def check(**options: Any) -> None:
    """Show each column's role, the first rows as read, and what was changed or left out."""
    _run("check", options)


@cli.command(epilog=_METHODS)
@_tables
@_steps
@_model
@click.option("--method", type=click.Choice(list(METHODS)), default="sac-log", metavar="M",
              help="Any of the methods below. auto is the most accurate.")  # fmt: skip
@click.option("--reference", multiple=True, metavar="COLUMN=LEVEL", help="The reference level.")
@click.option("--program", metavar="FILE.stan", help="An edit of the exported Stan program.")
@click.option("--target-accept", type=float, help="Raise it toward 1 against divergences.")
@_choice("--rank-by", "skill peer brier", "The column that decides the leaderboard's ranks.")
@_spot
@_quiet
@_out
def fit(**options: Any) -> None:
    """Fit and calibrate the model, or train a baseline such as the median.

    Writes report.html, current.csv with each question's latest forecast, belief.csv with its
    history in hindsight, bias.csv, difficulty.csv and model.sactk. With named forecasters and
    outcomes it also writes leaderboard.csv, and with (1 | forecaster) also forecasters.csv. For
    numeric questions, quantiles.csv takes the place of belief.csv. A baseline has no history in
    hindsight, biases or difficulties. A hub adds members.csv and relative-wis.csv, and the method
    cooke adds experts.csv.
    """
    _run("fit", options)


@cli.command()
@_tables
@_steps
@_choice("--rank-by", "skill peer brier wis cooke", "wis is a hub's relative WIS, cooke a panel's.")
@_spot
@click.option("--baseline", metavar="MODEL", help="With wis, the model whose scores are set to 1.")
@click.option("--by", multiple=True, metavar="COLUMN",
              help="With wis, compare within each of its values. Repeatable.")  # fmt: skip
@click.option("--by-question", is_flag=True, help="Give a row for each forecaster and question.")
@_quiet
@click.option("--out", type=Path, metavar="FILE.csv", help="Where to write the whole table.")
def leaderboard(**options: Any) -> None:
    """Rank the forecasters, with intervals that tell the best from the lucky."""
    _run("leaderboard", options)


@cli.command()
@click.argument("model")
@_tables
@click.option("--as-of", metavar="DATE", help="One row per question, on this date or 'latest'.")
@click.option("--until", metavar="DATE", help="Carry open questions forward to this date.")
@click.option("--level", "levels", type=float, multiple=True, metavar="P",
              help="A quantile to give on numeric questions. Repeatable. The default is 0.05, "
                   "0.25, 0.5, 0.75 and 0.95.")  # fmt: skip
@click.option("--above", multiple=True, metavar="[QUESTION=]X",
              help="On numeric questions, the chance of ending above X. Repeatable.")  # fmt: skip
@_choice("--unseen", "error average", "For a level that the fit never saw.")
@_quiet
@click.option("--hub-model", metavar="TEAM-MODEL",
              help="Write a hub's latest round as this model's submission, in the folder "
                   "that --out names.")  # fmt: skip
@click.option("--out", type=Path, metavar="FILE.csv", help="Where to write the table.")
@click.option("--report", type=Path, metavar="FILE.html", help="Where to write the page.")
def predict(**options: Any) -> None:
    """Give probabilities and quantiles for new or open questions from a saved MODEL.

    Writes a table, a page of the open questions, or both. The page is as of the latest forecast,
    unless you give a date. Prints an alert for each lone dissenter and each overdue question.
    """
    _run("predict", options)


@cli.command(epilog=_METHODS)
@_tables
@_steps
@_model
@click.option("--method", "methods", multiple=True, metavar="M",
              help="Any of the methods below, or paper for its seven, or all, or one of a hub's "
                   "own ensembles. Repeatable.")  # fmt: skip
@click.option("--compare", multiple=True, metavar="[NAME=]F",
              help="A formula to compare with the others that are given so, as in "
                   "'skilled=bias ~ expertise'. Repeat a name for a set of several. Any --formula "
                   "holds for all sets. The default method is then sac-log.")  # fmt: skip
@click.option("--folds", default="10", metavar="N|COLUMN",
              help="How many folds, or a column whose values are the folds.")  # fmt: skip
@click.option("--backtest", is_flag=True, help="Train only on outcomes already known.")
@click.option("--replay", is_flag=True,
              help="Train again before each round, on what was then known.")  # fmt: skip
@click.option("--balance", is_flag=True, help="Balance the outcomes first, as the paper does.")
@_workers
@_quiet
@_out
def evaluate(**options: Any) -> None:
    """Compare methods, or formulas, on questions that they were not trained on.

    Writes scores.csv, predictions.csv and report.html, and for numeric questions quantiles.csv. If
    it is interrupted, the same command carries on from the finished folds.
    """
    _run("evaluate", options)


@cli.command()
@click.option("--size", type=int, default=166, help="How many questions.")
@click.option("--crowd", type=float, default=1.0, help="Forecasters, as a multiple of the paper's.")
@click.option("--bias", type=float, multiple=True, metavar="B",
              help="A group's true bias. Repeat it for each group.")  # fmt: skip
@click.option("--fixed-groups", is_flag=True, help="Keep each person in one group.")
@click.option("--numeric", type=click.Choice(["quantiles", "bins", "points"]),
              help="Make 45 people forecast quantities instead, in this form.")  # fmt: skip
@_seed
@_quiet
@_out
def simulate(**options: Any) -> None:
    """Write a simulated tournament shaped like the paper's, and its truth."""
    _run("simulate", options)


@cli.command()
@click.option("--datasets", type=int, default=1, help="Data sets per cell. The paper has 40.")
@click.option("--cells", type=int, default=125, help="Run only the first so many cells.")
@_seed
@_engine
@_workers
@_quiet
@_out
def study(**options: Any) -> None:
    """Run the paper's synthetic study. The same command carries on after an interruption."""
    _run("study", options)


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    click.echo(f"Warning: {message}", err=True)


def _interrupt(number: int, frame: Any) -> None:
    """Stop as Ctrl-C would, which while Stan samples is through the engine's own handler."""
    handler = signal.getsignal(signal.SIGINT)
    (handler if callable(handler) else signal.default_int_handler)(number, frame)


def main() -> None:
    signal.signal(signal.SIGTERM, _interrupt)
    # The libraries' objects last to the end, so looking through them for garbage is wasted time.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        if not sys.warnoptions:  # other libraries' warnings are for us, and not for the user
            warnings.simplefilter("ignore")
        warnings.simplefilter("always", SactkWarning)
        warnings.showwarning = _show_warning
        try:
            cli(standalone_mode=False)
        except SactkError as error:
            click.echo(f"Error: {error}", err=True)
            sys.exit(2)
        except click.ClickException as error:
            error.show()
            sys.exit(2)
        except click.Abort:
            click.echo("Interrupted.", err=True)
            sys.exit(130)
