"""Between dataclasses and trees of plain data, by the classes' annotations."""

import typing
from collections.abc import Callable
from typing import Any, TypeVar

import cattrs
import numpy as np

T = TypeVar("T")


def converter(on_array: Callable[[Any], Any]) -> cattrs.Converter:
    """`on_array` turns an array into what stands for it in a tree, or that back into the array."""

    def is_array(kind: Any) -> bool:
        return (typing.get_origin(kind) or kind) is np.ndarray

    found = cattrs.Converter(detailed_validation=False)
    found.register_unstructure_hook_func(is_array, on_array)
    found.register_structure_hook_func(is_array, lambda value, _: on_array(value))
    return found


_KEEPING_ARRAYS = converter(lambda array: array)


def recast(source: Any, target: type[T], **given: Any) -> T:
    """A `target` with the `given` fields, and the rest from those of `source`, all the way down."""
    tree = _KEEPING_ARRAYS.unstructure(source) | _KEEPING_ARRAYS.unstructure(given)
    return _KEEPING_ARRAYS.structure(tree, target)
