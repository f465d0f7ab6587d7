"""The column `order`, which lists a question's options from low to high."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from sactk.io.parsing.labels import level_key
from sactk.io.parsing.table import as_text

SEPARATOR = "|"
REMEDY = "List each of its options once, from low to high, as in low|middle|high."


def is_order(value: Any) -> bool:
    return SEPARATOR in as_text(value)


def in_order(labels: Sequence[str], order: Any) -> list[str] | None:
    """None unless the order names each of them once. It may name others too."""
    ordered = _in_order(tuple(labels), as_text(order))
    return None if ordered is None else list(ordered)


@lru_cache(1000)  # a stream asks again with every forecast
def _in_order(labels: tuple[str, ...], order: str) -> list[str] | None:
    keys = [level_key(part.strip()) for part in order.split(SEPARATOR)]
    place = {key: number for number, key in enumerate(keys)}
    if len(place) < len(keys) or not all(level_key(label) in place for label in labels):
        return None
    return sorted(labels, key=lambda label: place[level_key(label)])
