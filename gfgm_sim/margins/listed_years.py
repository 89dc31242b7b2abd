"""Years with the events in each."""

from typing import NamedTuple

from gfgm_sim.numerics.types import FloatArray, IntArray


class ListedYears(NamedTuple):
    losses: FloatArray
    """Of each event. A year's events stand together, in the order in which they occur."""
    year: IntArray
    """Each event's place in ``weights``, in rising order."""
    weights: FloatArray
    """Of each year, in proportion to its probability."""
