"""Good laws for books that are too large to solve. Their values are attained, but prove nothing."""

import numpy as np
from scipy import optimize

from gfgm_sim.bernoulli.atomic import Atomic, with_p
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.product import Product
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.ends.searches import LOWER, End
from gfgm_sim.exact.schemes.base import Scheme
from gfgm_sim.margins.risks import Risks
from gfgm_sim.support import limits
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.linear import Master
from gfgm_sim.support.numerics import from_each, real_matmul

_MOST_POLISHED = 200
_POLISH_CELLS = 2**21
_ROUNDS = 12
_FLIPS = 4
_MOST_BALANCED = 1000
"""Balancing takes an atom for each risk, so more risks than this are balanced in blocks."""
_BLOCKS = 200
CLOSENESS = (0, 6)
"""The range in which the argument of ``top_tier`` is searched."""


def balanced(slopes: Array, p: Array) -> tuple[Array, Array]:
    """Atoms and weights under which ``slopes @ I`` is nearly constant, for slopes that are not negative.

    The steepest risk comes first, and each is switched on in the atoms that have the lowest score so far.
    """
    d = len(p)
    limits.ATOM_CELLS.check((d + 1) * d)
    support, weights, scores = np.zeros((d + 1, d), np.uint8), np.ones(1), np.zeros(1)
    for j in np.argsort(-slopes, kind="stable"):
        order = np.argsort(scores, kind="stable")
        filled = np.cumsum(weights[order])
        whole = int(np.searchsorted(filled, p[j] + 1e-13, side="right"))
        chosen, rest = order[:whole], p[j] - (filled[whole - 1] if whole else 0)
        if rest > 1e-13 and whole < len(order):
            cut, new = order[whole], len(weights)
            support[new], weights[cut] = support[cut], weights[cut] - rest
            weights, scores, chosen = (np.append(weights, rest), np.append(scores, scores[cut]), np.append(chosen, new))
        support[chosen, j] = 1
        scores[chosen] += slopes[j]
    return support[: len(weights)], weights


def tiered(risks: Risks, slopes: Array, top: float = 0.0) -> Law:
    """With probability ``top`` as many risks as can be are in their high state; each tier is balanced."""
    if risks.d <= _MOST_BALANCED:
        return _tiered(risks.p, bool(risks.high_state), slopes, top)
    block_of = _blocks(slopes, risks.p)
    members = np.unique(block_of, return_index=True)[1]
    if len(members) > _MOST_BALANCED:  # So many values of p leave no law with few atoms.
        return Product(risks.p)
    support, weights = _tiered(risks.p[members], bool(risks.high_state), np.bincount(block_of, slopes), top).atoms()
    return Atomic(support.astype(np.uint8)[:, block_of], weights, p=risks.p)


def _blocks(slopes: Array, p: Array) -> Array:
    """Each risk's block of risks with one ``p``, which switch together.

    The blocks' slopes fall evenly to nothing, so that the small ones can level what the large ones leave.
    """
    shares, class_of = np.unique(p, return_inverse=True)
    order = np.lexsort((-slopes, class_of))
    ends = np.cumsum(np.bincount(class_of))
    count, keys = max(_BLOCKS // len(shares), 1), np.empty(len(p), int)
    for k, members in enumerate(np.split(order, ends[:-1])):
        from_here_on = from_each(slopes[members] + 1e-300)
        ranks = np.ceil(count * np.sqrt(from_here_on / from_here_on[0])).astype(int)
        keys[members] = k * (count + 1) + ranks
    return np.unique(keys, return_inverse=True)[1]


def _tiered(p: Array, survival: bool, slopes: Array, top: float) -> Law:
    high = p if survival else 1 - p
    support, weights = balanced(slopes, ((high - top) / (1 - top)).clip(min=0))
    if top:
        upper_support, upper_weights = balanced(slopes, (high / top).clip(max=1))
        support, weights = (np.vstack([support, upper_support]), np.append((1 - top) * weights, top * upper_weights))
    return with_p(support if survival else 1 - support, weights, p)


def top_tier(level: float, sign: int, closeness: float) -> float:
    """A low VaR hides a tier of large losses inside the tail; a high one has a tier that just covers it."""
    shortfall = np.exp(-closeness)
    top = (1 - level) * (1 - shortfall) if sign == LOWER else (1 - level) / (1 - level * shortfall)
    return float(min(top, 1 - 1e-9))


def try_tiers(risks: Risks, slopes: Array, level: float, end: End, budget: Budget) -> None:
    """Offer the end laws with top tiers of several sizes."""

    def value(closeness: float) -> float:
        if budget.spent:
            return end.sign * end.value
        end.offer(law := tiered(risks, slopes, top_tier(level, end.sign, closeness)))
        return end.sign * end.measure(law)

    optimize.minimize_scalar(value, bounds=CLOSENESS, options={"maxiter": 9, "xatol": 0.05})


def polish(scheme: Scheme, law: Law, weights: Array, budget: Budget) -> Law | None:
    """Lower ``E[w(S)]`` by column generation. New atoms come from the law's own, by flipping indicators."""
    if law.d > _MOST_POLISHED or law.d * scheme.logs.shape[-1] > _POLISH_CELLS:
        return None
    logs, dual = scheme.logs[scheme.kinds], scheme.dual(weights)
    ratios = np.exp((logs[:, 1] - logs[:, 0]).T.real.clip(-300, 300) + 1j * np.imag(logs[:, 1] - logs[:, 0]).T)

    def terms(atoms: Array) -> Array:
        return dual * np.exp(real_matmul(1 - atoms, logs[:, 0]) + real_matmul(atoms, logs[:, 1]))

    master = Master(law.p, law.p)
    pool = new = law.atoms()[0].astype(float)
    for rounds_left in range(_ROUNDS, -1, -1):
        master.add(terms(new).real.sum(axis=1), new)
        if (solved := master.try_solve()) is None:
            return None
        optimum = solved
        atoms = pool[optimum.weights > 0]
        if budget.spent or not rounds_left:
            break
        gains = np.zeros(len(atoms))
        for _ in range(_FLIPS):
            own = terms(atoms)
            flipped = np.where(atoms == 1, (own @ (1 / ratios)).real, (own @ ratios).real)
            changes = flipped - own.real.sum(axis=1, keepdims=True) - (1 - 2 * atoms) * optimum.duals
            rows, flips = np.flatnonzero(changes.min(axis=1) < 0), changes.argmin(axis=1)
            atoms[rows, flips[rows]] = 1 - atoms[rows, flips[rows]]
            gains -= changes.min(axis=1).clip(max=0)
        if not len(new := np.unique(atoms[gains > 1e-6], axis=0)):
            break
        pool = np.vstack([pool, new])
    return with_p(pool, optimum.weights, law.p)
