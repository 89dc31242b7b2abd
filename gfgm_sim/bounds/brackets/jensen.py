"""A limit for the least ES from Jensen's inequality.

``I`` is independent of ``(Z0, Z1)`` however that pair is coupled. Couple it comonotonically and condition on
it: the total dominates, in convex order, the sum of the independent ``Y = (1 - p) Z0 + p Z1``.
"""

import math

import numpy as np

from gfgm_sim.bernoulli.product import Product
from gfgm_sim.errors import LimitError
from gfgm_sim.exact.evaluate import Exact
from gfgm_sim.exact.schemes.lattice import Lattice
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.discretise import Piece, spread
from gfgm_sim.margins.listed import Listed
from gfgm_sim.margins.named import named_margins
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import ES
from gfgm_sim.model.splitting import split_risks

_CELLS = 2**17


def unrounded_limit(risks: Risks, listed: Listed, level: float, rtol: float) -> float:
    """For risks with few values each, whose ``Y`` need no lattice."""
    averaged, measure = averaged_risks(risks, listed), ES(level)
    try:
        figure = Exact(averaged, Product(averaged.p), [measure], rtol).figure(measure)
    except LimitError:
        return -math.inf
    return figure.value - figure.error


def averaged_risks(risks: Risks, listed: Listed) -> Risks:
    """The risks ``Y`` themselves, where each has few values."""
    # The chances of exceeding each value keep the digits of rare losses.
    from_here_on = np.cumsum(listed.masses[..., ::-1], axis=-1)[..., ::-1]
    exceeding = from_here_on[..., 1:].clip(max=1)
    edges = np.pad(exceeding.reshape(len(exceeding), -1), ((0, 0), (1, 1)), constant_values=(0, 1))
    edges.sort(axis=1)
    places = (exceeding[..., None] > edges[:, None, None, :-1]).sum(axis=2)
    by_state = np.take_along_axis(listed.values[:, None], places, axis=2)
    weights = np.array([kind.weights for kind in risks.kinds])
    values = np.einsum("ks,ksv->kv", weights, by_state)
    margins = list(map(Discrete, values, np.diff(edges)))
    return split_risks(named_margins([margins[kind] for kind in risks.kind_of]), np.full(risks.d, 0.5), False)


def least_shortfall_limit(risks: Risks, lattice: Lattice, level: float) -> float:
    parts = max(1, min(_CELLS // lattice.size, 2**23 // (lattice.size * len(risks.kinds))))
    step = lattice.spacing / parts
    pieces = []
    for (origin, pmfs), kind in zip(lattice.pieces, risks.kinds, strict=True):
        cdfs = np.maximum.accumulate(np.cumsum(pmfs, axis=1), axis=1)
        levels = np.unique(np.append(0, cdfs.clip(0, 1)))
        places = kind.weights @ [np.searchsorted(cdf, levels[1:]) for cdf in cdfs]
        pmf = spread(places * parts, np.diff(levels)[None], (pmfs.shape[1] - 1) * parts)
        pieces.append(Piece(origin, np.vstack([pmf, pmf])))
    try:
        mixed = Lattice(pieces, risks.kind_of, step, exact=False, allocate=False, excess=lattice.excess)
    except LimitError:
        return -math.inf
    # Rounding Y to the lattice adds centred noise, sub-Gaussian with variance d step^2 / 4; ES is subadditive.
    noise = step * math.sqrt(-risks.d * math.log1p(-level) / 2)
    return mixed.shortfall(mixed.masses(Product(risks.p)), level) - noise
