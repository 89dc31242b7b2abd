"""Laws of the Bernoulli vector ``I``, which carries all the dependence."""

from gfgm_sim.bernoulli.atomic import from_atoms, from_pmf
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.decomposition import decompose, symmetrize
from gfgm_sim.bernoulli.extremes import comonotone, min_convex
from gfgm_sim.bernoulli.mixed import mixture
from gfgm_sim.bernoulli.nu import from_nu
from gfgm_sim.bernoulli.polytopes import exchangeable_extremals, extremals
from gfgm_sim.bernoulli.product import independent
from gfgm_sim.bernoulli.random_laws import random
from gfgm_sim.bernoulli.symmetric import exchangeable
from gfgm_sim.bernoulli.trees import sectors, tree

__all__ = [
    "Law",
    "comonotone",
    "decompose",
    "exchangeable",
    "exchangeable_extremals",
    "extremals",
    "from_atoms",
    "from_nu",
    "from_pmf",
    "independent",
    "min_convex",
    "mixture",
    "random",
    "sectors",
    "symmetrize",
    "tree",
]
