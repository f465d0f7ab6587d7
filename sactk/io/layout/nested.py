"""Cells that hold a whole forecast, as a mapping from each option to its probability."""

import numpy as np
import pandas as pd

from sactk.arrays import unroll
from sactk.data import limits
from sactk.io.layout.names import matching
from sactk.io.layout.roles import Roles


def row_per_option(roles: Roles, header: str) -> None:
    table = roles.table
    cells = table.frame[header]
    if cells.dtype != object or matching(table.frame, "option"):
        return
    parts = [cell if isinstance(cell, dict) and cell else {"": cell} for cell in cells]
    if not any(part is cell for part, cell in zip(parts, cells, strict=True)):
        return
    sizes = np.array([*map(len, parts)])
    table.refuse(
        header,
        sizes > limits.MAX_OPTIONS,
        f"{{value}} has over {limits.MAX_OPTIONS} options, the limit. Merge some.",
    )
    limits.check_shape(f"{table.source}, with a row for each option,", int(sizes.sum()))
    table.frame = table.frame.iloc[unroll(sizes)[0]].assign(
        **{header: pd.array([value for part in parts for value in part.values()], dtype=object)},
        option=pd.array([str(name) for part in parts for name in part], dtype="string"),
    )
    table.notes.append(f"{table.where(header)} gave the options within its cells.")
    roles.look_again()
