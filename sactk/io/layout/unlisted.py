"""Questions that are missing from a questions table that lists only those with an outcome."""

import numpy as np
import pandas as pd

from sactk.arrays import distinct
from sactk.errors import counted, listed
from sactk.io.parsing.labels import Lookup
from sactk.io.parsing.table import Table


def add_open_questions(forecasts: Table, questions: Table, *, surely: bool) -> None:
    """List them as open, unless they could be misspelt: then joining the tables names them."""
    asked, known = forecasts.cells("question"), questions.cells("question")
    names = known.texts.drop_duplicates()
    place = np.array([*map(Lookup(names), asked.texts)])
    is_used = np.bincount(asked.codes % len(asked.texts), minlength=len(place)) > 0
    unlisted = (place < 0) & is_used & (asked.texts != "").to_numpy(bool)
    if not unlisted.any():
        return
    if not surely:
        lists_open = "outcome" in questions.headers and not questions.filled("outcome").all()
        if lists_open or len(set(place[is_used & (place >= 0)])) < len(names):
            return
        person = (
            forecasts.cells("forecaster").codes
            if "forecaster" in forecasts.headers
            else forecasts.frame.index.to_numpy()
        )
        answers = asked.codes[distinct(asked.codes, person)[0]] % len(place)
        if (np.bincount(answers, minlength=len(place))[unlisted] < 2).any():
            return
    added = asked.texts[unlisted].drop_duplicates().to_numpy(object)
    rows = pd.DataFrame(
        {"question": added}, questions.frame.index.max() + 1 + np.arange(len(added))
    )
    questions.frame = pd.concat([questions.frame.astype(object), rows.astype(object)])
    forecasts.notes.announce(
        f"Read {counted(len(added), 'question')} that {questions.source} does not list as open "
        f"({listed(added, 3)})."
    )
