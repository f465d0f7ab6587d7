"""The Stan program's source."""

import re
from pathlib import Path

# A wheel holds the programs inside the package; a checkout has them beside it.
_PACKAGE = Path(__file__).parents[3]
PROGRAM = (_PACKAGE if (_PACKAGE / "stan").is_dir() else _PACKAGE.parent) / "stan" / "sac.stan"


def program_source() -> str:
    """The program with its includes filled in, which spares each engine a search path."""

    def included(match: re.Match[str]) -> str:
        return (PROGRAM.parent / match[1]).read_text(encoding="utf-8")

    return re.sub(r"#include (\S+)", included, PROGRAM.read_text(encoding="utf-8"))
