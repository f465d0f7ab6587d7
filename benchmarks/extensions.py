"""What each extension adds to sac-log, in 10-fold cross-validation with quick fits."""

import sys
from dataclasses import dataclass

import pandas as pd
from common import FORMULAS, show, tournament

import sactk


@dataclass
class Variant:
    name: str
    formulas: list[str]

    def train(self, data: sactk.Tournament) -> sactk.Fit:
        return sactk.fit(self.formulas, data, seed=1, quick=True, cores=1, progress=False)


def compare(name: str) -> pd.Series:
    bias = FORMULAS[name]
    extras = {
        "noise ~ group": f"noise ~ {bias.split()[-1]}",
        "noise ~ log(time_left + 1)": None,
        "volatility ~ active": None,
        "calibration ~ 1 + belief": None,
        "calibration ~ 0 + belief + belief:log(time_left + 1)": None,
    }
    variants = [
        Variant("base", [bias]),
        Variant("bias ~ 1", []),
        *(Variant(label, [bias, text or label]) for label, text in extras.items()),
        Variant("bias ~ group + (1 | forecaster)", [f"{bias} + (1 | forecaster)"]),
    ]
    table = sactk.evaluate(tournament(name), variants, seed=1).differences("base")
    cells = {
        row.method: f"{row.difference:+.4f} ({row.lower:+.4f}, {row.upper:+.4f})"
        for row in table.itertuples()
    }
    cells["base"] = f"{table.set_index('method')['brier']['base']:.4f}"
    return pd.Series({variant.name: cells[variant.name] for variant in variants})


if __name__ == "__main__":
    columns = {name: compare(name) for name in sys.argv[1:] or FORMULAS}
    show("Change in Brier score by day", pd.DataFrame(columns).reset_index(names="Change"))
