"""The layouts that have an owner, which are known by their signature and read with no options."""

from sactk.io.platforms import excalibur, fatebook, forecastbench, hubverse, qualtrics, scoringutils
from sactk.io.platforms.metaculus import export as metaculus

PLATFORMS = tuple(
    each.PLATFORM
    for each in (metaculus, hubverse, fatebook, qualtrics, scoringutils, forecastbench, excalibur)
)
