"""Handling of rows that cannot be read: an error, or on request they are left out."""

from collections.abc import Callable
from typing import TypeVar

from sactk.errors import SactkError, collecting_warnings, counted, warn
from sactk.io.parsing.table import Notes, UnreadableRows

T = TypeVar("T")


def without_unreadable(work: Callable[[], T], notes: Notes, skip: bool) -> T:
    """Run `work`, and with `skip`, retry it without the rows that it cannot read.

    Without `skip`, the error offers that option only if it leaves most rows, and they can be read.
    """
    offer, kept = None, 1.0
    while True:
        settled = len(notes)
        try:
            with collecting_warnings() as warnings:
                result = work()
            break
        except UnreadableRows as error:
            kept *= 1 - error.rows.mean()
            if not kept or (not skip and (kept < 0.5 or error.rests_on_guess)):
                raise SactkError(offer or str(error)) from None
            del notes[settled:]  # the next attempt makes them again, with the right counts
            if skip:
                unit = "unreadable row" if error.table.origin is None else "unreadable cell"
                count = counted(int(error.rows.sum()), unit)
                notes.announce(f"Left out {count}. The first: {error}")
            else:
                offer = offer or str(error)
            error.table.keep(~error.rows)
        except SactkError as error:
            raise SactkError(offer or str(error)) from None
    if offer:
        raise SactkError(
            f"{offer} To leave out what cannot be read, set the option bad_rows to skip."
        )
    for message in warnings:
        warn(message)
    return result
