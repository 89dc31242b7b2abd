"""A cover on the total: figures gross, ceded and net."""

from gfgm_sim.exact.cover.figures import evaluate_cover

__all__ = ["evaluate_cover"]
