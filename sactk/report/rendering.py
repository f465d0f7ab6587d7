"""From a page's content to its file."""

import base64
import hashlib
import os
from collections.abc import Callable
from typing import Any

import jinja2
import numpy as np

from sactk import __version__
from sactk.data.people import ADDRESS, hiding_addresses, without_folders
from sactk.data.tournament import Tournament, panel_of
from sactk.errors import counted
from sactk.io.writing import staged_file
from sactk.results.fit import Fit, record_of
from sactk.text import percent, quantity


def write_page(
    template: str,
    content: dict[str, Any],
    path: str | os.PathLike[str],
    fit: Fit | None = None,
    data: Tournament | None = None,
) -> None:
    """`fit` and `data` have the people whose addresses the page must not show."""
    # A model that an earlier release saved has whole paths in its notes.
    notes = [*map(without_folders, content["notes"])]
    named = notes
    if fit:
        record = record_of(fit)
        levels = (
            x for design in record.predictor.designs for f in design.factors for x in f.levels
        )
        named = [*notes, *levels, *(check.detail for check in record.checks)]
    people = [*(panel_of(data).forecasters if data else []), *ADDRESS.findall(" ".join(named))]
    hide = hiding_addresses(people, data.forecasts if data else None)
    with staged_file(path) as scratch:
        scratch.write_text(_render(template, content | {"notes": notes}, hide), encoding="utf-8")


def _render(template: str, content: dict[str, Any], hide: Callable[[str], str]) -> str:
    def without_addresses(value: Any) -> Any:
        """A page is for sending out. Markup is made of values that have been through here."""
        if isinstance(value, str) and "@" in value and not hasattr(value, "__html__"):
            return hide(value)
        return value

    environment = jinja2.Environment(
        finalize=without_addresses,
        loader=jinja2.PackageLoader("sactk.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "percent": percent,
        "number": _number,
        "counted": counted,
        "quantity": quantity,
    }
    # The page's policy lets this one script run, so a user's text never can.
    script = environment.get_template("tables.js").render()
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    return environment.get_template(template).render(
        content, version=__version__, script=script, script_digest=digest
    )


def _number(value: float, form: str = ".2f") -> str:
    if np.isnan(value):
        return "–"
    text = format(value, form)
    return text.replace("-", "−") if text.strip("+-0.%") else text.lstrip("+-")
