"""Parsing of formula text into a left side and terms."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from sactk.data import limits
from sactk.errors import SactkError, require_choice
from sactk.formulas.expressions import Expression
from sactk.formulas.sides import SIDES

Formulas = str | Sequence[str]

_NAME = r"(?:`[^`]+`|[^\W\d][\w.]*)"
_VARYING = rf"(?:^|\+)\s*\(\s*1\s*\|\s*({_NAME}(?:\s*[:/]\s*{_NAME})*)\s*\)\s*(?=\+|$)"
PEOPLE = ["forecaster"]  # the columns of the grouping in which each person is alone
_MAX_EXPANSION = 12  # products and powers, each of which can double the number of terms


@dataclass(frozen=True)
class Formula:
    """A parsed formula.

    `terms` are products of `factors`, by position. The intercept is not among them. `groupings`
    has the columns of each term with a bar, such as (1 | team).
    """

    side: str
    text: str
    factors: list[Expression]
    terms: list[list[int]]
    intercept: bool
    groupings: list[list[str]]
    given: bool = False  # by the user, not as the default

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for factor in self.factors for name in factor.columns))

    @property
    def inputs(self) -> list[str]:
        """The columns that every forecast needs a value of. A forecast may be unnamed."""
        grouped = (name for columns in self.groupings if columns != PEOPLE for name in columns)
        return list(dict.fromkeys([*self.columns, *grouped]))

    @property
    def by_forecaster(self) -> bool:
        return PEOPLE in self.groupings

    @property
    def has_effects(self) -> bool:
        return bool(self.terms or self.groupings)


def _split(formulas: Formulas) -> dict[str, str]:
    """The right side for each left side that is given."""
    texts = [formulas] if isinstance(formulas, str) else formulas
    if not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
        raise SactkError("Give a formula such as 'bias ~ expertise', or a list of them, first.")
    sides: dict[str, str] = {}
    for text in texts:
        if len(text) > limits.MAX_FORMULA_LENGTH:
            raise SactkError(
                f"A formula has {len(text):,} characters; the limit is "
                f"{limits.MAX_FORMULA_LENGTH:,}. Compute long terms as columns of their own."
            )
        left, tilde, right = (part.strip() for part in text.partition("~"))
        if not (left and tilde and right):
            raise SactkError(f"{text!r} is not a formula. Write one like 'bias ~ expertise'.")
        require_choice("The left side of a formula", left, SIDES)
        if left in sides:
            raise SactkError(f"There are two formulas for {left}. Join their terms with +.")
        sides[left] = right
    return sides


def parse_formulas(formulas: Formulas) -> dict[str, Formula]:
    given = _split(formulas)
    return {
        name: replace(_parse(name, given.get(name, side.default)), given=name in given)
        for name, side in SIDES.items()
    }


def _parse(side: str, right: str) -> Formula:
    text = f"{side} ~ {right}"
    fixed, groupings = re.sub(_VARYING, "", right), _groupings(side, text, right)
    fixed = re.sub(r"(?<![\w.`])as\.factor\(", "factor(", fixed)
    bare = re.sub(r"`[^`]*`", "name", fixed)
    if "|" in bare:
        raise SactkError(
            f"{text!r}: a term with a bar must be added on, in the form (1 | forecaster), "
            "(1 | team) or (1 | school/team). Slopes cannot vary by group."
        )
    if "~" in bare:
        raise SactkError(f"{text!r} has more than one ~. Give each formula on its own.")
    if re.search(r"(?<![\w.])\.(?![\w.])", bare):
        raise SactkError(
            f"{text!r}: a dot does not stand for all columns here. Name each, as in "
            f"'{side} ~ expertise + team'. A tournament's features lists them."
        )
    if fixed.strip() in ("", "0", "1"):
        return Formula(side, text, [], [], intercept=fixed.strip() != "0", groupings=groupings)
    _check_expansion(text, bare)

    import formulaic  # slow to import, and a saved model's default formulas do without it

    try:
        parsed = list(formulaic.Formula(fixed))
    except Exception as error:  # formulaic lets Python's own errors through
        reason = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise SactkError(
            f"{text!r} cannot be read: {reason} (Put a name with spaces in `backticks`.)"
        ) from None
    factors: dict[str, Expression] = {}
    terms, intercept = [], False
    for term in parsed:
        if str(term) == "1":
            intercept = True
            continue
        for factor in term.factors:
            factors[factor.expr] = Expression(factor.expr, factor.eval_method.value == "lookup")
        terms.append([list(factors).index(factor.expr) for factor in term.factors])
    return Formula(side, text, list(factors.values()), terms, intercept, groupings)


def _groupings(side: str, text: str, right: str) -> list[list[str]]:
    """As in lme4, (1 | a/b) stands for (1 | a) + (1 | a:b)."""
    groupings: list[list[str]] = []
    for term in re.findall(_VARYING, right):
        columns: list[str] = []
        for name, sign in re.findall(rf"({_NAME})\s*([:/]?)", term):
            columns = [*columns, name.strip("`")]
            grouping = PEOPLE if "forecaster" in columns else columns
            if sign != ":" and grouping not in groupings:
                groupings.append(grouping)
    if groupings and SIDES[side].varies_by != "forecast":
        raise SactkError(f"{text!r}: a term with a bar goes in bias, lean, noise or weight.")
    if side == "weight" and any(grouping != PEOPLE for grouping in groupings):
        raise SactkError(f"{text!r}: the one term with a bar that it takes is (1 | forecaster).")
    if any("question" in grouping for grouping in groupings):
        raise SactkError(
            f"{text!r}: each question already has its own belief, disagreement and volatility. "
            "A term with a bar is for a grouping of people, as in (1 | team)."
        )
    return groupings


def _check_expansion(text: str, bare: str) -> None:
    """Refuse a formula that formulaic would take minutes to multiply out."""
    while (flat := re.sub(r"\w\([^()]*\)|\{[^{}]*\}", "name", bare)) != bare:
        bare = flat
    powers = [int(power) for power in re.findall(r"(?:\*\*|\^)[\s(+]*(\d+)", bare)]
    products = len(re.findall(r"(?<!\*)\*(?!\*)|\)\s*:", bare))
    summands = bare.count("+") + 1
    if (
        products > _MAX_EXPANSION
        or sum(powers) > _MAX_EXPANSION
        or summands ** sum(powers) > 100_000
        or (summands / (products + 1) + 1) ** (products + 1) > 20_000
    ):
        raise SactkError(
            f"{text!r} multiplies out to far over {limits.MAX_DESIGN_COLUMNS} design columns, the "
            "limit. Use fewer interactions."
        )
