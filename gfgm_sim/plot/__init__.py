"""Plots on matplotlib. Each draws on ``ax``, or on new axes, and returns them."""

from gfgm_sim.plot.bands import against_level, against_p, band
from gfgm_sim.plot.comparisons import comparison
from gfgm_sim.plot.distributions import density, total
from gfgm_sim.plot.estimates import convergence
from gfgm_sim.plot.grids import heatmap
from gfgm_sim.plot.shares import conditional_means, contributions

__all__ = [
    "against_level",
    "against_p",
    "band",
    "comparison",
    "conditional_means",
    "contributions",
    "convergence",
    "density",
    "heatmap",
    "total",
]
