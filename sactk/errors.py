"""The one exception and the one warning that sactk raises, and the wording they share."""

import contextlib
import difflib
import itertools
import numbers
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import Any


class SactkError(Exception):
    """A mistake in the data, a formula or an option. The message says how to mend it."""


class SactkWarning(UserWarning):
    """Data was changed or left out, or a result needs care."""


_NOT_THE_USER = "sactk", "contextlib", "functools"
_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


def _level_of_caller() -> int:
    """A warning shows the user's own line, however deep in the package it arises."""
    frame, level = sys._getframe(1), 1  # noqa: SLF001
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USER:
        frame, level = frame.f_back, level + 1
    return level


def warn(message: str) -> None:
    collector = _collector.get()
    if collector is None:
        warnings.warn(message, SactkWarning, stacklevel=_level_of_caller())
    elif message not in collector:
        collector.append(message)


@contextlib.contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Gather our warnings instead of raising them. Unlike `catch_warnings`, safe in threads."""
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def listed(values: Iterable[Any], most: int = 8, *, width: int = 350) -> str:
    """Cut short at about `width` characters too, so that a remedy after the list is still seen."""
    names = [repr(str(value)) for value in values]
    lengths = itertools.accumulate(map(len, names[:most]))
    shown = max(sum(length <= width for length in lengths), min(most, 3))
    rest = f" and {len(names) - shown:,} more" if len(names) > shown else ""
    return ", ".join(names[:shown]) + rest


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or nothing."""
    by_key = {name.casefold(): name for name in known}
    close = difflib.get_close_matches(word.casefold(), by_key, n=1)
    return f" Did you mean {by_key[close[0]]!r}?" if close else ""


def require_choice(option: str, value: Any, choices: Iterable[str]) -> None:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise SactkError(
            f"{option} cannot be {value!r}. Choose from {listed(choices, 20)}."
            + suggestion(str(value), choices)
        )


def require_count(option: str, value: Any, least: int, most: int | None = None) -> None:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not whole or value < least or (most is not None and value > most):
        span = f"of at least {least}" if most is None else f"from {least} to {most:,}"
        raise SactkError(f"{option} must be a whole number {span}, not {value!r}.")


def require_level(level: Any) -> None:
    if not (isinstance(level, numbers.Real) and 0 < float(level) < 1):
        raise SactkError(f"level must be between 0 and 1, such as 0.95, not {level!r}.")


def require_type(argument: str, value: Any, kinds: type | tuple[type, ...], call: str) -> None:
    """`call` shows the order of the arguments, which is the usual slip."""
    if not isinstance(value, kinds):
        first, *others = kinds if isinstance(kinds, tuple) else (kinds,)
        wanted = " or ".join(kind.__name__ for kind in (first, *others))
        source = " Get one from sactk.read." if first.__name__ == "Tournament" else ""
        raise SactkError(
            f"The {argument} must be a {wanted}, not {type(value).__name__}. The call is "
            f"{call}.{source}"
        )
