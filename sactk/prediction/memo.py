"""A bounded memory of results, since a stream's forecasts ask for the same few again and again."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

T = TypeVar("T")
_MOST = 10_000


class Memo:
    """Unlike `functools.lru_cache`, it can be copied and pickled with its owner."""

    def __init__(self) -> None:
        self._known: dict[Hashable, Any] = {}

    def __call__(self, key: Hashable, find: Callable[[], T]) -> T:
        if key not in self._known:
            if len(self._known) >= _MOST:
                self._known.clear()
            self._known[key] = find()
        found: T = self._known[key]
        return found
