"""What to call forecasters where others will read it."""

import re
from collections import Counter
from collections.abc import Iterable

import pandas as pd

from sactk.data.parsing.labels import level_key
from sactk.data.parsing.table import as_text

ADDRESS = re.compile(r"\w[\w.+'%-]{0,63}@[\w-]+(?:\.[\w-]+)+")
_NAME_COLUMNS = ("name", "fullname", "yourname", "displayname", "forecastername", "nickname")


def name_column(forecasts: pd.DataFrame) -> str | None:
    """The feature that holds people's names."""
    columns = {re.sub(r"[\W_]", "", level_key(column)): column for column in forecasts}
    return next((columns[name] for name in _NAME_COLUMNS if name in columns), None)


def public_names(forecasters: Iterable[str], forecasts: pd.DataFrame | None) -> dict[str, str]:
    """For those known by an e-mail address: their name, or else the address up to the @.

    People who share a name are numbered.
    """
    addresses = sorted({each for each in forecasters if ADDRESS.fullmatch(each)})
    given = {}
    if forecasts is not None and "forecaster" in forecasts and (column := name_column(forecasts)):
        given = forecasts.groupby("forecaster", observed=True)[column].last().to_dict()
    names = {each: (as_text(given.get(each)) or each).partition("@")[0] for each in addresses}
    uses, seen = Counter(names.values()), Counter[str]()
    for address, name in names.items():
        seen[name] += 1
        names[address] = f"{name} ({seen[name]})" if uses[name] > 1 else name
    return names
