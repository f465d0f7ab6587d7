"""Dispatch for arrays whose rows are of several kinds of question."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from sactk.arrays import Bools, Floats, Ints
from sactk.forms.kinds.kind import Kind
from sactk.forms.kinds.named import NAMED
from sactk.forms.kinds.numeric import NUMERIC
from sactk.forms.kinds.ordered import GRADED, MOST_GRADES, ORDERED
from sactk.forms.kinds.yes_no import YES_NO

KINDS = (YES_NO, NAMED, GRADED, ORDERED, NUMERIC)
BY_NAME = {kind.name: kind for kind in KINDS}


class Kinds:
    """The kind and the number of options of some rows. The methods are those of `Kind`."""

    def __init__(self, code: Ints, n_options: Ints) -> None:
        self._code, self.n_options = code, n_options
        self.present = [KINDS[each] for each in np.flatnonzero(np.bincount(code))]

    @classmethod
    def of(cls, kinds: Sequence[Kind], labels: Iterable[Sequence[str]]) -> "Kinds":
        sizes = [kind.size(options) for kind, options in zip(kinds, labels, strict=True)]
        return cls(np.array([*map(KINDS.index, kinds)], np.int8), np.array(sizes, int))

    def __reduce__(self) -> tuple[Any, ...]:
        """Kinds are told apart by identity, so a copy must look them up again."""
        return Kinds, (self._code, self.n_options)

    def __len__(self) -> int:
        return len(self._code)

    def __getitem__(self, rows: Any) -> "Kinds":
        return Kinds(self._code[rows], self.n_options[rows])

    @property
    def each(self) -> list[Kind]:
        return [KINDS[code] for code in self._code]

    def are(self, kind: Kind) -> Bools:
        return self._code == KINDS.index(kind)

    @property
    def is_numeric(self) -> Bools:
        return self.are(NUMERIC)

    @property
    def has_intercept(self) -> Bools:
        return np.array([kind.has_intercept for kind in KINDS])[self._code]

    @property
    def is_ordered(self) -> Bools:
        return np.array([kind.is_ordered for kind in KINDS])[self._code]

    @property
    def is_censored(self) -> Bools:
        return np.array([kind.is_censored for kind in KINDS])[self._code]

    @property
    def worst_error(self) -> Floats:
        return self._apply(lambda kind: lambda size: kind.worst_error(size)[:, None])[:, 0]

    def to_coordinates(self, probabilities: Floats) -> Floats:
        return self._apply(lambda kind: kind.to_coordinates, probabilities)

    def to_probabilities(self, coordinates: Floats) -> Floats:
        return self._apply(lambda kind: kind.to_probabilities, coordinates)

    def log_probability_moves(self, moves: Floats, probabilities: Floats) -> Floats:
        return self._apply(lambda kind: kind.log_probability_moves, moves, probabilities)

    def to_pooled(self, coordinates: Floats) -> Floats:
        """As `Kind.to_pooled`, but a single column suffices if every row has two options."""
        if coordinates.shape[-1] == 1:
            return coordinates
        return self._apply(lambda kind: kind.to_pooled, coordinates)

    def from_pooled(self, values: Floats) -> Floats:
        if values.shape[-1] == 1:
            return values
        return self._apply(lambda kind: kind.from_pooled, values)

    def squared_errors(self, probabilities: Floats) -> Floats:
        return self._apply(lambda kind: kind.squared_errors, probabilities)

    def squared_error(self, probabilities: Floats, winner: Ints) -> Floats:
        """Each row's quadratic score for the option that happened."""
        return self.squared_errors(probabilities)[np.arange(len(winner)), winner]

    def expected_error(self, probabilities: Floats, chances: Floats) -> Floats:
        """Each row's expected quadratic score at these chances, as a share of the worst score."""
        return np.vecdot(self.squared_errors(probabilities), chances) / self.worst_error

    def _apply(self, method: Callable[[Kind], Callable[..., Floats]], *arrays: Floats) -> Floats:
        if len(self.present) < 2:
            return method([*self.present, NAMED][0])(*arrays, self.n_options)
        combined = None
        for kind in self.present:
            rows = self.are(kind)
            part = method(kind)(*(array[..., rows, :] for array in arrays), self.n_options[rows])
            if combined is None:
                combined = np.empty((*part.shape[:-2], len(self), part.shape[-1]))
            combined[..., rows, :] = part
        assert combined is not None
        return combined


def kind_of(n_labels: int, *, ordered: bool, numeric: bool = False) -> Kind:
    """The kind of a question. Two options have the same coordinate, ordered or not."""
    if numeric:
        return NUMERIC
    if ordered and n_labels > 2:
        return GRADED if n_labels <= MOST_GRADES else ORDERED
    return NAMED if n_labels else YES_NO
