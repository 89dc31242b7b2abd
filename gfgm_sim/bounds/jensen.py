"""A limit for the least ES from Jensen's inequality.

``I`` is independent of ``(Z0, Z1)`` however that pair is coupled. Couple it comonotonically and condition on
it: the total dominates, in convex order, the sum of the independent ``Y = (1 - p) Z0 + p Z1``.
"""

import math

import numpy as np

from gfgm_sim.bernoulli.product import Product
from gfgm_sim.errors import LimitError
from gfgm_sim.exact.lattice import Lattice
from gfgm_sim.margins.discretise import Piece, spread
from gfgm_sim.risks import Risks

_CELLS = 2**17


def least_shortfall_limit(risks: Risks, lattice: Lattice, level: float) -> float:
    parts = max(1, min(_CELLS // lattice.size, 2**23 // (lattice.size * len(risks.kinds))))
    step = lattice.spacing / parts
    pieces = []
    for (origin, pmfs), (_, split) in zip(lattice.pieces, risks.kinds, strict=True):
        cdfs = np.maximum.accumulate(np.cumsum(pmfs, axis=1), axis=1)
        levels = np.unique(np.append(0, cdfs.clip(0, 1)))
        places = split.weights @ [np.searchsorted(cdf, levels[1:]) for cdf in cdfs]
        pmf = spread(places * parts, np.diff(levels)[None], (pmfs.shape[1] - 1) * parts)
        pieces.append(Piece(origin, np.vstack([pmf, pmf])))
    try:
        mixed = Lattice(pieces, risks.kind_of, step, exact=False, allocate=False, excess=lattice.excess)
    except LimitError:
        return -math.inf
    # Rounding Y to the lattice adds centred noise, sub-Gaussian with variance d step^2 / 4; ES is subadditive.
    noise = step * math.sqrt(-risks.d * math.log1p(-level) / 2)
    return mixed.shortfall(mixed.masses(Product(risks.p)), level) - noise
