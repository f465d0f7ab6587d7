"""How results show themselves at a prompt and in a notebook."""

import html
from collections import Counter
from collections.abc import Sequence


class Text(str):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)


class Printed:
    """A base for results whose repr is a page of fixed-width text."""

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def percent(probability: float) -> str:
    """Never rounded to certainty."""
    return "<1%" if probability < 0.01 else ">99%" if probability > 0.99 else f"{probability:.0%}"


def quantity(value: float, digits: int = 4) -> str:
    """To a few significant digits, with all those before the point unless they are very many."""
    whole = 10 ** (digits - 1) <= abs(value) < 1e15
    return f"{value + 0:,.0f}" if whole else f"{value + 0:,.{digits}g}"


def shortened(text: str, width: int = 60) -> str:
    """On one line of at most this many characters."""
    text = " ".join(text.split())
    return text if len(text) <= width else text[: width - 3] + "..."


def labels_of(names: Sequence[str], titles: Sequence[str]) -> dict[str, str]:
    """Each question's title, with its name too where the title is missing or shared."""
    uses = Counter(titles)
    return {
        name: title if title and uses[title] == 1 else f"{title} ({name})" if title else name
        for name, title in zip(names, titles, strict=True)
    }
