"""JSON as a table: an array of objects, an object on each line, or one that wraps an array."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd

from sactk.data.limits import MAX_NESTING, check_shape
from sactk.errors import SactkError

_STRING = re.compile(rb'"[^"\\\n]*+(?:\\.[^"\\\n]*+)*+"?')
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def read_json(text: str, name: str) -> pd.DataFrame:
    _check_nesting(text, name)
    whole = _parsed(text)
    if isinstance(whole, dict):
        records = _unwrapped(whole, name)
    elif text.lstrip().startswith("["):
        records = whole if isinstance(whole, list) else [None]
    else:
        records = [_parsed(line) if line.strip() else {} for line in text.split("\n")]
    for number, record in enumerate(records, start=1):
        if not isinstance(record, dict):
            raise SactkError(
                f"{name}, row {number}: not a JSON object. Check the file's syntax, or give one "
                "object per line."
            )
    check_shape(name, len(records), len(set().union(*records)))
    return pd.DataFrame(records, dtype=object)


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def _unwrapped(whole: dict[str, Any], name: str) -> list[Any]:
    """The objects of its one array of them, each with the plain fields that stand beside it."""
    arrays = [v for v in whole.values() if isinstance(v, list) and v and isinstance(v[0], dict)]
    if len(arrays) != 1:
        return [whole]
    outer = {field: value for field, value in whole.items() if not isinstance(value, list | dict)}
    check_shape(name, len(arrays[0]), len(outer))
    return [outer | record if isinstance(record, dict) else None for record in arrays[0]]


def _check_nesting(text: str, name: str) -> None:
    brackets = _STRING.sub(b"", text.encode(errors="replace")).translate(None, _NOT_BRACKETS)
    opens = np.isin(np.frombuffer(brackets, np.uint8), list(b"[{"))
    if (2 * opens.astype(np.int8) - 1).cumsum(dtype=np.int32).max(initial=0) > MAX_NESTING:
        raise SactkError(
            f"{name} has JSON that is nested over {MAX_NESTING} deep, the limit. Drop the fields "
            "that you do not need."
        )
