"""Copying between a schema's classes and others with the same field names."""

import dataclasses
import types
import typing
from functools import cache
from typing import Any, TypeVar

T = TypeVar("T")


def recast(source: Any, target: type[T], **given: Any) -> T:
    """A `target` with the `given` fields, and the rest from `source`, all the way down."""
    values = {
        name: _recast(given[name] if name in given else getattr(source, name), kind)
        for name, kind in _fields(typing.cast(Any, target)).items()
    }
    return target(**values)


@cache
def _fields(target: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(target)
    return {field.name: hints[field.name] for field in dataclasses.fields(target)}


def _recast(value: Any, kind: Any) -> Any:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):  # always "something | None"
        return None if value is None else _recast(value, arguments[0])
    if dataclasses.is_dataclass(kind) and isinstance(kind, type):
        return recast(value, kind)
    if origin is dict:
        return {name: _recast(item, arguments[1]) for name, item in value.items()}
    if origin is list:
        return [_recast(item, arguments[0]) for item in value]
    return value
