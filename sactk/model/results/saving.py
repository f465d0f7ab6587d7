"""A fit's record to the saved format and back.

Today the classes of `Record` have the schema's field names. Where one comes to differ, give
`recast` that field by name here, and the format stays as it is.
"""

import os

from sactk.model.results.record import Record
from sactk.storage import version2
from sactk.storage.formats import MODEL
from sactk.storage.recasting import recast


def save_record(record: Record, path: str | os.PathLike[str]) -> None:
    MODEL.write(recast(record, version2.Model), path)


def load_record(path: str | os.PathLike[str]) -> Record:
    return recast(MODEL.read(path), Record)
