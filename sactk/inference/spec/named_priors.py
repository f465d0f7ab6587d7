"""Priors for single coefficients, which are named as in `effects()`.

A design's coordinates have independent normal priors. To give some coefficients priors of their
own, the basis is turned until each of those is one coordinate. The other coefficients keep the
prior that they had, given those.
"""

from collections.abc import Iterable, Mapping
from typing import TypeVar

import numpy as np

from sactk.arrays import Floats
from sactk.errors import SactkError, listed, suggestion, warn
from sactk.formulas.design import Design

T = TypeVar("T")


def names_of(design: Design) -> dict[str, int]:
    """The design column of each coefficient. The one that sets the overall scale has no name."""
    scale = "belief" if design.side == "calibration" else "intercept"
    return {f"{design.side}: {label}": n for n, label in enumerate(design.labels) if label != scale}


def among(named: Mapping[str, T], design: Design) -> dict[int, T]:
    """Those that belong to a design, by design column."""
    return {column: named[name] for name, column in names_of(design).items() if name in named}


def check_names(given: Iterable[str], known: Iterable[str], *, strict: bool = True) -> None:
    known = list(known)
    for name in (name for name in given if name not in known):
        has = f"They have {listed(known, 12)}." if known else "They have none."
        problem = f"The formulas have no coefficient {name!r}."
        if strict:
            raise SactkError(
                f"{problem}{suggestion(name, known)} {has} A reference level has none, so choose "
                "another with the option reference if need be."
            )
        warn(f"{problem} Its prior was not used.")


def with_priors(
    design: Design, basis: Floats, sd: Floats | float, normals: Mapping[int, tuple[float, float]]
) -> tuple[Floats, Floats]:
    """A new basis whose coordinates keep the prior `sd`, and their prior mean."""
    if not normals:
        return basis, np.zeros(basis.shape[1])
    scaled, (means, sds) = basis * sd, np.array([*normals.values()]).T
    named = scaled[[*normals]]
    if np.linalg.matrix_rank(named) < len(named):
        raise SactkError(
            f"{design.text!r}: the data cannot tell apart the coefficients that have priors of "
            "their own. Give fewer."
        )
    others = np.linalg.qr(named.T, mode="complete")[0][:, len(named) :]
    turned = scaled @ np.hstack([np.linalg.pinv(named) * sds, others])
    return turned / sd, np.pad(means / sds, (0, others.shape[1])) * sd
