"""The Stan program's source, or a user's edit of it."""

import os
import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from sactk.errors import SactkError, listed

# A wheel holds the programs inside the package; a checkout has them beside it.
_PACKAGE = Path(__file__).parents[3]
PROGRAM = (_PACKAGE if (_PACKAGE / "stan").is_dir() else _PACKAGE.parent) / "stan" / "sac.stan"


def program_source(path: Path = PROGRAM) -> str:
    """A program with its includes filled in, which spares each engine a search path."""

    def included(match: re.Match[str]) -> str:
        return textwrap.indent((path.parent / match[2]).read_text(encoding="utf-8"), match[1])

    return re.sub(r"^( *)#include (\S+)", included, path.read_text("utf-8-sig"), flags=re.M)


@dataclass(frozen=True)
class Program:
    source: str
    name: str = ""  # of the user's file

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Program":
        try:
            return cls(program_source(Path(path).expanduser()), Path(path).name)
        except (OSError, UnicodeError, TypeError) as error:
            raise SactkError(
                f"The program {str(path)[:200]} cannot be read ({str(error)[:200]}). Name a file "
                "such as the model.stan that Fit.export writes, saved as UTF-8."
            ) from None

    @property
    def code(self) -> str:
        """Without comments, and with single spaces."""
        return " ".join(re.sub(r"/\*.*?\*/|//[^\n]*", " ", self.source, flags=re.S).split())

    @property
    def is_edited(self) -> bool:
        return bool(self.name) and self.code != stock_program().code

    @property
    def has_stock_parameters(self) -> bool:
        block = r"(?<!transformed )\bparameters ?\{.*?\}"
        return re.findall(block, self.code) == re.findall(block, stock_program().code)

    def require(self, variables: Iterable[str]) -> None:
        """Refuse a program that does not declare these, from its parameters on."""
        declared = re.split(r"\bparameters ?\{", self.code, maxsplit=1)[-1]
        self.refuse_without(
            [name for name in variables if not re.search(rf"(\]|>|real) {name} ?[=;]", declared)]
        )

    def refuse_without(self, missing: list[str]) -> None:
        if missing:
            raise SactkError(
                f"{self.name} lacks {listed(missing, 20)}, which sactk reads from its draws. Keep "
                "each as a parameter, transformed parameter or generated quantity, of the size "
                "that it has in the program that Fit.export writes."
            )


@cache
def stock_program() -> Program:
    return Program(program_source())
