"""Markov laws on trees: each indicator depends on the others only through its neighbours."""

from gfgm_sim.bernoulli.trees.makers import sectors, tree

__all__ = ["sectors", "tree"]
