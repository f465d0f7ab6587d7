"""What to call forecasters and files where others will read it."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial

import pandas as pd

from sactk.io.parsing.labels import level_key
from sactk.io.parsing.table import FileNames, as_text

ADDRESS = re.compile(r"\w[\w.+'%-]{0,63}@[\w-]+(?:\.[\w-]+)+")
_MENTION = re.compile(
    rf"(?P<after_name>(?<=[^\s'])\s?[<(\[])?(?:mailto:)?(?P<address>{ADDRESS.pattern})"
    r"(?(after_name)[>)\]])"
)
_NAME_COLUMNS = ("name", "fullname", "yourname", "displayname", "forecastername", "nickname")


def name_column(forecasts: pd.DataFrame) -> str | None:
    """The feature that holds people's names."""
    columns = {re.sub(r"[\W_]", "", level_key(column)): column for column in forecasts}
    return next((columns[name] for name in _NAME_COLUMNS if name in columns), None)


def hiding_addresses(
    forecasters: Iterable[str], forecasts: pd.DataFrame | None
) -> Callable[[str], str]:
    """A function that takes these people's e-mail addresses out of a text.

    One in brackets after a name is dropped. Any other gives way to its owner's name, or else is
    cut at the @. People who would then share a name are numbered.
    """
    given = {}
    if forecasts is not None and "forecaster" in forecasts and (column := name_column(forecasts)):
        given = forecasts.groupby("forecaster", observed=True)[column].last().to_dict()
    names: dict[str, str] = {}
    for person in sorted(
        set(forecasters), key=lambda each: (ADDRESS.fullmatch(each) is None, each)
    ):
        for mention in _MENTION.finditer(person):
            name = (
                person[: mention.start()] if mention["after_name"] else as_text(given.get(person))
            )
            names[mention["address"]] = (name or mention["address"]).partition("@")[0]
    uses, seen, numbers = Counter(names.values()), Counter[str](), {}
    for address, name in names.items():
        seen[name] += 1
        numbers[address] = f" ({seen[name]})" * (uses[name] > 1)

    def shown(mention: re.Match[str]) -> str:
        if (address := mention["address"]) not in names:
            return mention[0]
        return ("" if mention["after_name"] else names[address]) + numbers[address]

    return partial(_MENTION.sub, shown)


def without_folders(text: str, sources: Iterable[str] = ()) -> str:
    """With each path cut down to its file's name.

    An absolute path without spaces is known by its form, and any other by the `sources`' folders.
    """
    paths = {
        name
        for source in sources
        for name in (source.names if isinstance(source, FileNames) else [source])
    }
    folders = {path[: end.end()] for path in paths for end in re.finditer(r"[/\\]", path)}
    starts = [*map(re.escape, sorted(folders, key=len, reverse=True)), r"(?:~|[A-Za-z]:)?[/\\]"]
    return re.sub(r"""(?<![^\s('"])(?:%s)(?:[^\s/\\]+[/\\])*(?=\S)""" % "|".join(starts), "", text)  # noqa: UP031
