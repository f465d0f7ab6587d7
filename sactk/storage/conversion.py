"""Between dataclasses and trees of plain data, by the classes' annotations."""

import typing
from collections.abc import Callable
from typing import Any, TypeVar

import cattrs
import numpy as np

T = TypeVar("T")


class Tree(dict[str, Any]):
    """Plain data and arrays, in a shape that the schema does not fix."""


def converter(on_array: Callable[[Any], Any]) -> cattrs.Converter:
    """`on_array` turns an array into what stands for it in a tree, or that back into the array."""

    def is_array(kind: Any) -> bool:
        return (typing.get_origin(kind) or kind) is np.ndarray

    def through(value: Any) -> Any:
        if isinstance(value, np.ndarray) or (isinstance(value, dict) and [*value] == ["array"]):
            return on_array(value)
        if isinstance(value, dict):
            return {name: through(part) for name, part in value.items()}
        return [*map(through, value)] if isinstance(value, list | tuple) else value

    made = cattrs.Converter(detailed_validation=False)
    made.register_unstructure_hook_func(is_array, on_array)
    made.register_structure_hook_func(is_array, lambda value, _: on_array(value))
    made.register_unstructure_hook_func(lambda kind: kind is Tree, through)
    made.register_structure_hook_func(lambda kind: kind is Tree, lambda v, _: Tree(through(v)))
    return made


_KEEPING_ARRAYS = converter(lambda array: array)


def recast(source: Any, target: type[T], **given: Any) -> T:
    """A `target` with the `given` fields, and the rest from those of `source`, all the way down."""
    tree = _KEEPING_ARRAYS.unstructure(source) | _KEEPING_ARRAYS.unstructure(given)
    return _KEEPING_ARRAYS.structure(tree, target)


def tree_of(source: Any) -> Tree:
    """A dataclass's fields, all the way down, which `recast` turns back into it."""
    return Tree(_KEEPING_ARRAYS.unstructure(source))
