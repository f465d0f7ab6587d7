"""How results show themselves at a prompt and in a notebook."""

import html
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

_TABLES = {"index": False, "float_format": "{:.3f}".format, "max_rows": 30, "na_rep": "–"}


class Text(str):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)


class Printed:
    """A base for results whose repr is a page of fixed-width text."""

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


Sections = Mapping[str, Sequence[Any]]  # by heading: lines of text, and DataFrames


def as_text_page(sections: Sections) -> Text:
    def lines(block: Any) -> list[str]:
        return [block] if isinstance(block, str) else block.to_string(**_TABLES).splitlines()

    return Text(
        "\n\n".join(
            "\n  ".join([title, *(line for block in blocks for line in lines(block))])
            for title, blocks in _filled(sections).items()
        )
    )


def as_html(sections: Sections, shown: tuple[str, ...]) -> str:
    """For a notebook. The sections whose headings start with none of `shown` are folded."""

    def element(block: Any) -> str:
        if isinstance(block, str):
            return f'<div style="white-space: pre-wrap">{html.escape(block)}</div>'
        return block.to_html(escape=True, border=0, **_TABLES)

    parts = [
        f"<details{' open' * title.startswith(shown)}>"
        f"<summary><b>{html.escape(title)}</b></summary>"
        f'<div style="margin: 0.3em 0 0.6em 1.2em">{"".join(map(element, blocks))}</div></details>'
        for title, blocks in _filled(sections).items()
    ]
    # These classes keep a notebook from setting text between dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _filled(sections: Sections) -> Sections:
    kept = {title: [each for each in blocks if len(each)] for title, blocks in sections.items()}
    return {title: blocks for title, blocks in kept.items() if blocks}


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
