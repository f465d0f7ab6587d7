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
        # Threads may share it, so the value is not looked up a second time.
        value: T | None = self._known.get(key)
        if value is None:
            if len(self._known) >= _MOST:
                self._known.clear()
            value = self._known[key] = find()
        return value
