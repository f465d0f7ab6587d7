"""The engines by name. Each is imported only when it is chosen."""

from collections.abc import Mapping
from typing import Any

from sactk.errors import require_choice
from sactk.model.sampling.engines.interface import Engine

ENGINES = ("embedded", "cmdstan")


def open_engine(name: str, data: Mapping[str, Any]) -> Engine:
    require_choice("engine", name, ENGINES)
    if name == "cmdstan":
        from sactk.model.sampling.engines.cmdstan import CmdStan

        return CmdStan(data)
    from sactk.model.sampling.engines.embedded import Embedded

    return Embedded(data)
