"""Does the sampler pass its checks in a default fit to each set of the league?"""

import warnings

import pandas as pd
from common import LEAGUE, available, show
from jobs import fit

import sactk

METHODS = ["sac-log", "auto"]


def cell(name: str, method: str) -> str:
    found = fit(name, method=method)
    return f"{found['seconds']:.1f} s {found['remark'] or '(passed)'}"


if __name__ == "__main__":
    warnings.simplefilter("ignore", sactk.SactkWarning)
    names = filter(available, LEAGUE)
    rows = [[name, *(cell(name, method) for method in METHODS)] for name in names]
    show("Default fits", pd.DataFrame(rows, columns=["Data", *METHODS]))
