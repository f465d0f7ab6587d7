"""The path under which `Simulation` is public. It lives in `sactk.simulation`."""

from sactk.simulation.tournaments import Simulation

__all__ = ["Simulation"]
