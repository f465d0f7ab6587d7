"""A fit in words: what was fitted, what it found, and whether to trust it."""

from typing import TYPE_CHECKING

import pandas as pd

from sactk.errors import listed
from sactk.formulas.design import Factor
from sactk.formulas.syntax import DEFAULTS

if TYPE_CHECKING:
    from sactk.model.results.fit import Fit, Record

_ROWS_SHOWN = 30


class Text(str):
    """Text that shows as itself at a prompt."""

    def __repr__(self) -> str:
        return str(self)


def summarise(fit: "Fit") -> Text:
    record = fit._record
    bias = fit.bias()
    bias["reading"] = readings(bias, is_calibrated(record))
    hardest = fit.difficulty().nlargest(3, "disagreement")
    effects = fit.effects()
    if len(record.predictor.sampled.bias.factors) == 1 and not record.predictor.sampled.forecasters:
        effects = effects[(effects["formula"] != "bias") | ~effects["term"].str.endswith("]")]
    sections = {
        "Model": what_was_fitted(record),
        "Data": [record.findings.headline, *record.findings.notes],
        "Bias (below 1 is underconfident; 95% intervals)": _lines(bias),
        "Effects (on the log scale)": _lines(effects),
        "Most disagreement": _lines(hardest[["question", "disagreement", "volatility", "drift"]]),
        "Can it be trusted?": verdict(record),
    }
    blocks = ["\n  ".join([title, *lines]) for title, lines in sections.items() if lines]
    return Text("\n\n".join(blocks))


def what_was_fitted(record: "Record") -> list[str]:
    predictor = record.predictor
    how = f"{record.method} with {predictor.priors.preset} priors"
    if is_calibrated(record) and record.method != "bsac":
        how += f", calibrated on {record.calibrate_on} beliefs"
    lines = [f"{how} ({record.engine} engine, seed {record.seed})"]
    for design, (parameter, default) in zip(predictor.designs, DEFAULTS.items(), strict=True):
        if parameter == "bias" or design.text != f"{parameter} ~ {default}":
            lines.append(design.text)
            lines += [
                f"  {_how_read(f)}" for f in design.factors if f.text not in ("belief", "active")
            ]
    if predictor.sampled.shared_bias_basis.size:
        lines.append("Bias effects that whole questions share are learnt from the outcomes alone.")
    if predictor.blends:
        share = predictor.calibration.blend.mean()
        lines.append(
            f"auto chose these formulas, and blends {1 - share:.0%} of the model with {share:.0%} "
            "of the recency-weighted median."
        )
    return lines


def verdict(record: "Record") -> list[str]:
    found = record.sample.diagnostics
    if found is None:
        checks = (
            "A quick fit: good for probabilities, rough for intervals, convergence not checked."
        )
    else:
        checks = (
            f"R-hat is {found.rhat_shared:.3f} for biases and population and {found.rhat:.3f} "
            f"overall, with at least {found.ess:.0f} effective draws of "
            f"{len(record.predictor.draws):,} and {found.divergent:.1%} divergences."
        )
    opening = "With care." if record.cautions or found is None else "Yes: all checks passed."
    return [opening, *record.cautions, checks]


def is_calibrated(record: "Record") -> bool:
    return bool(record.predictor.calibration.slope.any())


def readings(bias: pd.DataFrame, calibrated: bool) -> list[str]:
    words = ("underconfident", "overconfident", "no clear bias")
    if not calibrated:
        words = ("more cautious than average", "bolder than average", "about average")
    return [
        words[0 if upper < 1 else 1 if lower > 1 else 2]
        for lower, upper in zip(bias["lower"], bias["upper"], strict=True)
    ]


def _how_read(factor: Factor) -> str:
    if not factor.levels:
        return f"{factor.text}: read as a number (a slope)"
    reference = factor.levels[factor.reference]
    return f"{factor.text}: read as groups {listed(factor.levels)}, with reference {reference!r}"


def _lines(table: pd.DataFrame) -> list[str]:
    if table.empty:
        return []
    text = table.to_string(index=False, float_format="{:.3f}".format, max_rows=_ROWS_SHOWN)
    return text.splitlines()
