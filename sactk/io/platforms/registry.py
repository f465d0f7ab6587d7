"""The platforms whose layouts are read with no options."""

from sactk.io.platforms import fatebook, hubverse, qualtrics
from sactk.io.platforms.metaculus import export as metaculus

PLATFORMS = (metaculus.PLATFORM, hubverse.PLATFORM, fatebook.PLATFORM, qualtrics.PLATFORM)
