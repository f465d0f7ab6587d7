"""The platforms whose layouts are read with no options."""

from sactk.io.platforms import fatebook, hubverse, metaculus, qualtrics

PLATFORMS = (metaculus.PLATFORM, hubverse.PLATFORM, fatebook.PLATFORM, qualtrics.PLATFORM)
