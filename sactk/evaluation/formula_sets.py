"""Named sets of formulas, each of which a method is tried with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

from sactk.data.tournament import Tournament, panel_of
from sactk.errors import SactkError, listed
from sactk.evaluation.methods import Compared, label_of, uses_formulas
from sactk.formulas.checking import prepare
from sactk.formulas.syntax import Formula, Formulas
from sactk.methods.interface import Method

Parsed = dict[str, Formula]
UNNAMED = ""  # the one set of an evaluation that compares only methods


@dataclass(frozen=True)
class Contender:
    name: str
    method: Compared
    formulas: Parsed


def prepared(
    formulas: Formulas | Mapping[str, Formulas],
    data: Tournament,
    missing: str,
    methods: Sequence[Method],
) -> tuple[dict[str, Parsed], Tournament]:
    """Each set, checked once on all the data. A row that one set drops is dropped for all."""
    if isinstance(formulas, Mapping) and not (
        formulas and all(isinstance(name, str) and name.strip() for name in formulas)
    ):
        raise SactkError(
            "Give each set of formulas a name, as in formulas={'none': 'bias ~ 1', 'expertise': "
            "'bias ~ expertise'}."
        )
    sets = {}
    for name, given in (formulas if isinstance(formulas, Mapping) else {UNNAMED: formulas}).items():
        sets[name], data = prepare(given, data, missing)
    # Methods of one class check alike.
    for parsed, method in product(sets.values(), {type(each): each for each in methods}.values()):
        method.check(panel_of(data), parsed)
    return sets, data


def contenders(methods: Sequence[Compared], sets: Mapping[str, Parsed]) -> list[Contender]:
    """A method that takes formulas runs once with each set, and any other just once."""
    names = [*map(label_of, methods)]
    steered = [each for each in methods if uses_formulas(each)] if UNNAMED not in sets else []
    if UNNAMED not in sets and not steered:
        raise SactkError(
            f"No method among {listed(names)} takes formulas, so the sets would all score alike. "
            "Add sac-log or auto."
        )
    entries = []
    for name, method in zip(names, methods, strict=True):
        if method in steered:
            prefix = f"{name}: " * (len(steered) > 1)
            entries += [Contender(prefix + label, method, parsed) for label, parsed in sets.items()]
        else:
            entries.append(Contender(name, method, next(iter(sets.values()))))
    labels = [each.name for each in entries]
    if twice := [label for label in sets if labels.count(label) > 1]:
        raise SactkError(f"{twice[0]!r} names both a method and a set of formulas. Rename the set.")
    return entries


def described(entries: Sequence[Contender], sets: Mapping[str, Parsed]) -> dict[str, str]:
    """What each name stands for, if the sets have names."""
    return {
        each.name: f"{each.method} with "
        + "; ".join([f.text for f in each.formulas.values() if f.given] or ["no formulas"])
        for each in entries
        if UNNAMED not in sets and uses_formulas(each.method)
    }
