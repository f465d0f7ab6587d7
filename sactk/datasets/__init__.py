"""Public forecasts, downloaded from their publishers. None of them ships with sactk."""

from sactk.datasets.loading import load

__all__ = ["load"]
