"""Numeric expressions in formulas, such as log(time_left + 1).

formulaic would hand these to `eval`. They are interpreted here instead, so that a formula, which
may come from a saved file, can do nothing but arithmetic on columns.
"""

import ast
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from sactk.errors import SactkError, listed, suggestion
from sactk.formulas.curves import CURVES, MOST_COLUMNS, Curve

_FUNCTIONS: dict[str, Callable[[Any], Any]] = {
    "I": np.positive,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "sqrt": np.sqrt,
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_GROUPING = ("C", "factor")
_OF_ONE_NUMBER = ("center", "scale", *_FUNCTIONS)
TRANSFORMS = (*_GROUPING, *_OF_ONE_NUMBER, *CURVES)
_OTHER_SPLINES = ("bs", "ns", "cr", "cc", "spline")
_QUOTED_OR_DOTTED = (
    r"`([^`]*)`|(?<![\w.])([^\W\d]\w*(?:\.[^\W_]\w*)+)(?![\w.]*\s*\()"  # as R's years.exp
)
_MAX_NODES = 100


class Expression:
    """A parsed and checked arithmetic expression on columns.

    `grouped` says that it is C(column): the column's values as groups. A `curve` makes several
    columns of the expression's value.
    """

    def __init__(self, text: str, is_name: bool) -> None:
        self.text, self.is_name = text, is_name
        self.columns: list[str] = []
        self._quoted: dict[str, str] = {}
        if is_name:
            self._quoted["_0"] = text
        try:
            source = "_0" if is_name else re.sub(_QUOTED_OR_DOTTED, self._placeholder, text)
            # R writes powers with a caret.
            tree = ast.parse(source.replace("^", "**").strip(), mode="eval").body
        except (SyntaxError, ValueError, MemoryError, RecursionError):
            raise SactkError(f"{text!r} in a formula is not arithmetic on columns.") from None
        if sum(1 for _ in ast.walk(tree)) > _MAX_NODES:
            raise SactkError(f"{text!r} is too long. Compute it as a column of its own.")
        self.grouped = False
        self.curve: Curve | None = None
        match tree:
            case ast.Call(func=ast.Name(call), args=[ast.Name() as name], keywords=[]) if (
                call in _GROUPING
            ):
                self.grouped, tree = True, name
            case ast.Call(ast.Name(call), [argument, *sizes], keywords) if call in CURVES:
                self.curve, tree = _curve(text, CURVES[call], sizes, keywords), argument
        self._tree = tree
        self._check(tree)
        if not self.columns:
            raise SactkError(f"{text!r} in a formula uses no column. Remove it.")

    def evaluate(
        self, columns: Mapping[str, np.ndarray], state: list[float], weights: Any = None
    ) -> np.ndarray:
        """The expression's value in each row.

        `state` holds what center and scale learnt. Given `weights`, they learn it and append it.
        """
        learnt = iter(state)

        def remember(compute: Callable[[], float]) -> float:
            if weights is not None:
                state.append(float(compute()))
            return next(learnt)

        def visit(node: Any) -> Any:
            match node:
                case ast.Name(name):
                    return columns[self._quoted.get(name, name)]
                case ast.Constant(value):
                    return np.float64(value)  # type: ignore[arg-type]
                case ast.UnaryOp(op, operand):
                    return _OPERATORS[type(op)](visit(operand))
                case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]):
                    return _OPERATORS[type(op)](visit(left), visit(right)).astype(float)
            values = visit(node.args[0])
            if node.func.id in _FUNCTIONS:
                return _FUNCTIONS[node.func.id](values)
            centred = values - remember(lambda: (values * weights).sum() / weights.sum())
            if node.func.id == "center":
                return centred
            return centred / remember(
                lambda: np.sqrt((centred**2 * weights).sum() / max(weights.sum() - 1, 1)) or 1
            )

        with np.errstate(all="ignore"):
            return visit(self._tree)

    def _placeholder(self, match: re.Match[str]) -> str:
        name = f"_quoted{len(self._quoted)}"
        self._quoted[name] = match[2] or match[1]
        return name

    def _check(self, node: ast.AST) -> None:
        match node:
            case ast.Name(name):
                if self._quoted.get(name, name) not in self.columns:
                    self.columns.append(self._quoted.get(name, name))
            case ast.Constant(int() | float() as value) if abs(value) < 1e300:
                pass
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                self._check(operand)
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if (
                type(op) in _OPERATORS
            ):
                self._check(left)
                self._check(right)
            case ast.Call(ast.Name(name), [argument], []) if name in _OF_ONE_NUMBER:
                self._check(argument)
            case ast.Constant(str()):
                raise SactkError(
                    f"{self.text!r} compares with text, and a formula compares only numbers. Write "
                    "the column's name alone, for a group per value."
                )
            case ast.Call(ast.Name(name), [argument, *_]) if name in (*CURVES, *_OTHER_SPLINES):
                column = self._quoted.get(ast.unparse(argument), ast.unparse(argument))
                raise SactkError(
                    f"{self.text!r}: for a curve, write s({column}) or poly({column}, 2), with "
                    "nothing around it."
                )
            case _:
                called = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
                hint = "" if called in TRANSFORMS else suggestion(called, TRANSFORMS)
                raise SactkError(
                    f"{self.text!r} is not allowed in a formula, which may use arithmetic and "
                    f"call only {listed(TRANSFORMS, 20)}, each with one argument.{hint}"
                )


def _curve(
    text: str, kind: type[Curve], sizes: list[ast.expr], keywords: list[ast.keyword]
) -> Curve:
    given = [*sizes, *(each.value for each in keywords)]
    if all(each.arg == kind.option for each in keywords):
        match given:
            case []:
                return kind(kind.default)
            case [ast.Constant(int() as size)] if kind.least <= size <= MOST_COLUMNS:
                return kind(size)
    raise SactkError(
        f"{text!r} takes a column and its {kind.option}, which is a whole number from {kind.least} "
        f"to {MOST_COLUMNS}."
    )
