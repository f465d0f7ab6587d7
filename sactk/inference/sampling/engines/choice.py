"""The engines by name. Each is imported only when it is chosen."""

from collections.abc import Mapping
from typing import Any

from sactk.errors import SactkError, require_choice
from sactk.inference.sampling.engines.interface import Engine
from sactk.inference.sampling.engines.program import Program, stock_program

ENGINES = ("embedded", "cmdstan")

_WITHOUT_STANLI = (
    "The embedded engine needs stanli, which does not load here ({}). It is built for macOS, "
    "x86-64 Windows and Linux with glibc 2.28 or later: there, install 'stanli>=0.24,<0.25'. "
    "Elsewhere install CmdStan, and set the option engine to cmdstan."
)


def open_engine(name: str, data: Mapping[str, Any], program: Program | None = None) -> Engine:
    program = program or stock_program()
    require_choice("engine", name, ENGINES)
    if name == "cmdstan":
        from sactk.inference.sampling.engines.cmdstan import CmdStan

        return CmdStan(data, program)
    try:
        from sactk.inference.sampling.engines.embedded import Embedded
    except (ImportError, OSError) as error:
        raise SactkError(_WITHOUT_STANLI.format(error)) from error
    return Embedded(data, program)
