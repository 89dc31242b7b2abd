"""A random number of independent claims, and the computation of their sum's law."""

from gfgm_sim.margins.compound.margin import Compound

__all__ = ["Compound"]
