"""A formula fitted to data: plain data that turns columns into rows of a design matrix.

formulaic decides which columns a formula has. Only that recipe is kept, so that a design saves as
JSON, an unseen level is noticed, and one row takes microseconds.
"""

import itertools
import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sactk.arrays import Floats
from sactk.data import limits
from sactk.data.features import MAX_NUMERIC_LEVELS
from sactk.errors import SactkError, listed, suggestion, warn
from sactk.formulas.expressions import Expression
from sactk.formulas.sides import SIDES
from sactk.formulas.syntax import Formula
from sactk.io.parsing.labels import Lookup, natural_order
from sactk.io.parsing.numbers import to_numbers
from sactk.io.parsing.table import as_text

Columns = Mapping[str, np.ndarray]  # floats, or objects that are text
Locate = Callable[[str, int], str]  # where a column's value in a row came from
InOrder = Callable[[str, list[str]], list[str]]  # sorts the labels of a column

UNSEEN_RULES = ("error", "average")
_ALWAYS_NUMERIC = ("age", "time_left", "active", "belief")
_SLOPE = -1


@dataclass
class Factor:
    """A variable of a design: categorical if it has `levels`, else numeric.

    `shares` has each level's share of the data.
    """

    text: str
    is_name: bool
    levels: list[str] = field(default_factory=list)
    shares: list[float] = field(default_factory=list)
    reference: int = 0
    state: list[float] = field(default_factory=list)

    @cached_property
    def expression(self) -> Expression:
        return Expression(self.text, self.is_name)

    @cached_property
    def position_of(self) -> Lookup:
        return Lookup(self.levels)

    def evaluate(self, columns: Columns, locate: Locate, unseen: str) -> Floats:
        """The factor's values: an indicator column per level, or a curve's columns, or one."""
        if not self.levels:
            numbers, curve = self.numbers(columns, locate), self.expression.curve
            return curve.columns(numbers, self.state) if curve else numbers[:, None]
        name = self.expression.columns[0]
        codes, values = pd.factorize(columns[name])
        coding = np.zeros((len(values), len(self.levels)))
        for code, value in enumerate(values):
            if (position := self.position_of(as_text(value))) >= 0:
                coding[code, position] = 1
                continue
            problem = f"the fit never saw the {name} {as_text(value)!r}"
            if unseen == "error":
                raise SactkError(
                    f"{locate(name, int((codes == code).argmax()))}: {problem}, only "
                    f"{listed(self.levels)}.{suggestion(as_text(value), self.levels)} Correct it, "
                    "or set the option unseen to average to treat it as the average forecaster."
                )
            warn(f"Treated as average: {problem}.")
            coding[code] = self.shares
        return coding[codes]

    def numbers(self, columns: Columns, locate: Locate, weights: Any = None) -> Floats:
        """The values of a numeric factor, checked to be finite.

        Given `weights`, the transforms center and scale learn their state from these rows.
        """
        numbers = {}
        for name in self.expression.columns:
            numbers[name] = columns[name]
            if columns[name].dtype == object:
                numbers[name] = to_numbers(pd.Series(columns[name], dtype="string"))
                if (bad := np.flatnonzero(np.isnan(numbers[name]))).size:
                    raise SactkError(
                        f"{locate(name, int(bad[0]))}: {self.text} needs a number, not "
                        f"{columns[name][bad[0]]!r}. Correct it, or leave such rows out."
                    )
        values = self.expression.evaluate(numbers, self.state, weights)
        if (bad := np.flatnonzero(~np.isfinite(values))).size:
            name = self.expression.columns[0]
            raise SactkError(
                f"{locate(name, int(bad[0]))}: {self.text} is not a finite number where {name} is "
                f"{numbers[name][bad[0]]:g}. Change the term, as in log(x + 1)."
            )
        return values


@dataclass
class Design:
    """A recipe for a formula's design matrix.

    Each entry of `recipe` is a column: a product of (factor, level) pairs, empty for 1. A curve's
    levels are its columns.
    """

    text: str
    factors: list[Factor]
    recipe: list[list[list[int]]]

    @property
    def side(self) -> str:
        return self.text.partition(" ")[0]

    @property
    def columns(self) -> list[str]:
        names = (name for factor in self.factors for name in factor.expression.columns)
        return list(dict.fromkeys(names))

    @property
    def labels(self) -> list[str]:
        def label(factor: Factor, level: int) -> str:
            if level == _SLOPE:
                return factor.text
            return f"{factor.text}[{factor.levels[level] if factor.levels else level + 1}]"

        return [
            ":".join(label(self.factors[factor], level) for factor, level in product) or "intercept"
            for product in self.recipe
        ]

    @property
    def terms(self) -> list[str]:
        """As a formula would have them."""
        names = [quoted(each.text) if each.is_name else each.text for each in self.factors]
        products = (":".join(names[factor] for factor, _ in product) for product in self.recipe)
        return list(dict.fromkeys(filter(None, products)))

    def rows(
        self,
        columns: Columns,
        size: int,
        locate: Locate = lambda name, _: name,
        unseen: str = "error",
    ) -> Floats:
        """The design matrix, of shape (size, design columns)."""
        values = [factor.evaluate(columns, locate, unseen) for factor in self.factors]
        rows = np.ones((size, len(self.recipe)))
        for column, product in enumerate(self.recipe):
            for factor, level in product:
                rows[:, column] *= values[factor][:, level]
        return rows

    def uses(self, column: str) -> np.ndarray:
        """Which design columns depend on a data column."""
        using = [column in factor.expression.columns for factor in self.factors]
        return np.array([any(using[factor] for factor, _ in product) for product in self.recipe])

    def check_identified(self, rows: Floats) -> None:
        sizes = np.linalg.norm(rows, axis=0)
        triangle = np.linalg.qr(rows / np.where(sizes > 0, sizes, 1), mode="r")
        _, singular, directions = np.linalg.svd(triangle)
        null = directions[(singular > 1e-9).sum() :]
        if not len(null):
            return
        involved = np.flatnonzero(abs(null).max(axis=0) > 1e-6)
        terms = dict.fromkeys(
            ":".join(self.factors[factor].text for factor, _ in self.recipe[column])
            for column in involved
            if self.recipe[column]
        )
        raise SactkError(
            f"{self.text!r} cannot be identified: the data cannot tell apart the effects in "
            f"{listed(terms)} (design columns {listed(np.array(self.labels)[involved], 6)}). A "
            "column is constant or follows from others, or a combination of levels never occurs. "
            "Drop a term or merge levels."
        )


@dataclass
class Grouping:
    """A term such as (1 | team), in which each level has an effect from one normal distribution."""

    side: str
    columns: list[str]
    levels: list[str]

    @property
    def name(self) -> str:
        return ":".join(self.columns)

    @property
    def text(self) -> str:
        """Also the key of its effects, and of each forecast's level."""
        return f"{self.side} ~ (1 | {self.name})"

    @property
    def term(self) -> str:
        return f"(1 | {':'.join(map(quoted, self.columns))})"

    @cached_property
    def position_of(self) -> Lookup:
        return Lookup(self.levels)


def quoted(name: str) -> str:
    """A column's name as a formula must spell it."""
    return name if name.isidentifier() else f"`{name}`"


def level_of(values: Iterable[Any]) -> str:
    """The label of a grouping's level, from the values of its columns."""
    return ":".join(map(as_text, values))


def learn_design(
    formula: Formula,
    columns: Columns,
    weights: Floats,
    locate: Locate,
    reference: Mapping[str, Any],
    in_order: InOrder = lambda _, labels: natural_order(labels),
) -> Design:
    """Decide how each column is read, from the distinct rows of the data and their counts."""
    numeric = (*_ALWAYS_NUMERIC, SIDES[formula.side].own_column)
    factors = [
        _learn_factor(
            each,
            columns,
            weights,
            locate,
            reference,
            in_order,
            bare=each.is_name and each.text not in numeric,
        )
        for each in formula.factors
    ]
    # Every side but the calibration has an overall level, whether or not the formula says so.
    intercept = formula.intercept or formula.side != "calibration"
    grouping = any(all(factors[f].levels for f in term) for term in formula.terms)
    if intercept and not formula.intercept and not grouping:
        raise SactkError(f"{formula.text!r} needs its intercept. Remove the 0 or -1.")
    sizes = [
        each.expression.curve.size if each.expression.curve else max(len(each.levels) - 1, 1)
        for each in factors
    ]
    _check_width(formula, sum(math.prod(sizes[f] for f in term) for term in formula.terms))
    recipe = _recipe(formula, factors, intercept)
    _check_width(formula, len(recipe))
    return Design(formula.text, factors, recipe)


def _check_width(formula: Formula, width: int) -> None:
    if width > limits.MAX_DESIGN_COLUMNS:
        raise SactkError(
            f"{formula.text!r} has at least {width:,} design columns; the limit is "
            f"{limits.MAX_DESIGN_COLUMNS}. Merge levels, or use (1 | forecaster) for individuals."
        )


def _learn_factor(
    expression: Expression,
    columns: Columns,
    weights: Floats,
    locate: Locate,
    reference: Mapping[str, Any],
    in_order: InOrder,
    *,
    bare: bool,
) -> Factor:
    """Learn a factor's levels and reference level, or the state of its transforms.

    A `bare` column is read as groups or as a number, by what it holds.
    """
    factor = Factor(expression.text, expression.is_name)
    name = expression.columns[0]
    codes, values = pd.factorize(columns[name])
    is_text = values.dtype == object
    few_whole = not is_text and len(values) <= MAX_NUMERIC_LEVELS and (values % 1 == 0).all()
    if not (expression.grouped or (bare and (is_text or few_whole))):
        numbers = factor.numbers(columns, locate, weights)
        if curve := expression.curve:
            if (count := len(np.unique(numbers))) <= curve.size:
                raise SactkError(
                    f"{expression.text} needs more than {curve.size} different values, and the "
                    f"data has {count}. Lower its {curve.option}, or write C({name}) for groups."
                )
            factor.state += curve.learn(numbers.repeat(weights.astype(int)))
        return factor

    labels = [as_text(value) for value in values]
    if bare and is_text:
        numeric = ~np.isnan(to_numbers(pd.Series(labels, dtype="string")))
        if numeric.sum() > MAX_NUMERIC_LEVELS and 0 < (~numeric).sum() < numeric.sum() / 4:
            code = int(numeric.argmin())
            raise SactkError(
                f"{locate(name, int((codes == code).argmax()))}: {labels[code]!r} is text among "
                f"numbers. Correct it for a slope, or write C({name}) for a group per value."
            )
    shares = dict(zip(labels, np.bincount(codes, weights) / weights.sum(), strict=True))
    factor.levels = in_order(name, labels)
    factor.shares = [float(shares[level]) for level in factor.levels]
    commonest = factor.levels[np.argmax(factor.shares)]
    factor.reference = factor.position_of(as_text(reference.get(name, commonest)))
    if factor.reference < 0:
        raise SactkError(
            f"The reference {reference[name]!r} is not a level of {name}, which has "
            f"{listed(factor.levels)}."
        )
    return factor


def _recipe(formula: Formula, factors: list[Factor], intercept: bool) -> list[list[list[int]]]:
    """Let formulaic code the terms over stand-in names and levels, and read off its columns."""
    if not formula.terms:
        return [[]] if intercept else []
    import formulaic

    def stand_in(factor: Factor) -> Any:
        others = [level for level in range(len(factor.levels)) if level != factor.reference]
        levels = [factor.reference, *others]
        return pd.Categorical(levels[:1], levels) if factor.levels else [1.0]

    frame = pd.DataFrame({f"f{i}": stand_in(factor) for i, factor in enumerate(factors)})
    terms = [":".join(f"f{factor}" for factor in term) for term in formula.terms]
    matrix = formulaic.model_matrix(" + ".join([str(int(intercept)), *terms]), frame, context={})

    def columns_of(factor: str, level: str) -> list[list[int]]:
        curve = factors[int(factor)].expression.curve
        return [[int(factor), n] for n in (range(curve.size) if curve else [int(level or _SLOPE)])]

    return [
        list(column)
        for parts in (re.findall(r"f(\d+)(?:\[(?:T\.)?(\d+)\])?", name) for name in matrix.columns)
        for column in itertools.product(*itertools.starmap(columns_of, parts))
    ]
