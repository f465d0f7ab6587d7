"""Checks of the arrays that users give, which name the first bad entry."""

from typing import Any

import numpy as np

from sactk.arrays import Bools, Floats
from sactk.errors import SactkError


def numbers(name: str, given: Any, *dimensions: int) -> Floats:
    """A missing value of any library becomes NaN."""
    try:
        if hasattr(given, "isna"):
            given = given.astype(object).where(~given.isna(), np.nan)
        values = np.array(given.to_numpy() if hasattr(given, "to_numpy") else given, float)
    except (TypeError, ValueError) as error:
        raise SactkError(f"{name} must be numbers, in rows of one length ({error}).") from None
    if values.ndim not in dimensions:
        wanted = " or ".join(("a number", "a list", "a matrix")[each] for each in dimensions)
        raise SactkError(f"{name} must be {wanted}, not an array of the shape {values.shape}.")
    return values


def require(is_sound: Bools, name: str, values: Floats, remedy: str) -> None:
    if not np.all(is_sound):
        place = np.unravel_index(np.argmin(is_sound), values.shape)
        index = f"[{', '.join(map(str, place))}]" if place else ""
        raise SactkError(f"{name}{index} is {values[place]:g}. {remedy}")


def probabilities_in(name: str, given: Any, *dimensions: int, blanks: bool = False) -> Floats:
    values = numbers(name, given, *dimensions)
    is_sound = (abs(values - 0.5) <= 0.5) | (blanks & np.isnan(values))
    require(is_sound, name, values, "Give probabilities from 0 to 1.")
    return values


def require_log_odds(name: str, values: Floats) -> None:
    remedy = "That has no log-odds. Clip the probabilities first, as with np.clip(p, 0.01, 0.99)."
    require((values != 0) & (values != 1), name, values, remedy)


def one_each(name: str, given: Any, rows: int) -> Floats:
    """A number for each row, or one for all."""
    values = numbers(name, given, 0, 1)
    if values.ndim and len(values) != rows:
        raise SactkError(
            f"{name} has {len(values):,} entries for {rows:,} rows. Give one for each."
        )
    require(np.isfinite(values), name, values, "Give a number, or leave that row out.")
    return np.broadcast_to(values, rows)
