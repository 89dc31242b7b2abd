"""One book under several copulas."""

from gfgm_sim.comparison.table import compare

__all__ = ["compare"]
