"""Laws under which the conditional mean of the total takes about one value, or two.

The *score* ``slopes @ I`` stands for the total's conditional mean. A law is *balanced* if its score is nearly constant,
which makes a convex measure small. For VaR, two balanced *tiers* are mixed, so that the score has about two values.
The aim is that of the rearrangement algorithm (Puccetti and Rüschendorf 2012), reached here in one greedy pass.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from gfgm_sim.bernoulli.atomic import Atomic, with_p
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.product import Product
from gfgm_sim.bounds.bracket import Bracket
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.end import End
from gfgm_sim.margins.risks import TwoStateRisks
from gfgm_sim.numerics.arrays import from_each
from gfgm_sim.numerics.tolerances import ROUND_OFF_OF_A_SUM, TINY
from gfgm_sim.numerics.types import BitArray, FloatArray, IntArray
from gfgm_sim.support import limits

MOST_BALANCED = 1000
"""Balancing takes an atom for each risk, so more risks than this are balanced in blocks."""
_BLOCKS = 200
"""About this many, so that a law has a few hundred atoms at most."""
_CLOSENESS = (0, 6)
"""At 6, a top tier's probability is within about 0.25% of ``1 - level``."""
_LARGEST_TOP = 1 - 1e-9
"""The bottom tier must keep some probability, as its chances are divided by that."""


class Tier(NamedTuple):
    """A part of a law, within which each indicator is on with its own chance."""

    probability: float
    chances: FloatArray


class BalancedAtoms(NamedTuple):
    support: BitArray
    weights: FloatArray


def tiered(risks: TwoStateRisks, slopes: FloatArray, top: float = 0.0) -> Law:
    """With probability ``top`` as many risks as can be are in their high state; each tier is balanced."""
    if risks.d <= MOST_BALANCED:
        return law_of(two_tiers(risks.p, top, risks.high_state), slopes, risks.p, risks.high_state)
    block_of = _blocks(slopes, risks.p)
    _, members = np.unique(block_of, return_index=True)
    if len(members) > MOST_BALANCED:  # So many values of p leave no law with few atoms.
        return Product(risks.p)
    block_slopes = np.bincount(block_of, weights=slopes).astype(float)
    p, high = risks.p[members], risks.high_state
    support, weights = law_of(two_tiers(p, top, high), block_slopes, p, high).atoms()
    return Atomic(support.astype(np.uint8)[:, block_of], weights, p=risks.p)


def top_tier(level: float, end: End, closeness: float) -> float:
    """The top tier's probability, which nears ``1 - level`` as ``closeness`` grows.

    A low VaR hides the tier of large losses inside the tail; a high one has a tier that just covers the tail.
    """
    tail, miss = 1 - level, np.exp(-closeness)
    top = tail * (1 - miss) if end is End.LOWER else tail / (1 - level * miss)
    return float(min(top, _LARGEST_TOP))


def offer_top_tiers(
    bracket: Bracket,
    risks: TwoStateRisks,
    slopes: FloatArray,
    level: float,
    budget: Budget,
    trials: int = 9,
    tolerance: float = 0.05,
) -> float:
    """Search the closeness by Brent's method, and offer each law. Returns the top tier of the one kept, or else 0."""
    kept, end = 0.0, bracket.end

    def cost(closeness: float) -> float:
        nonlocal kept
        if budget.spent:
            return end.sign * bracket.value
        top = top_tier(level, end, closeness)
        law = tiered(risks, slopes, top)
        if bracket.offer(law):
            kept = top
        return end.sign * bracket.measure(law)

    optimize.minimize_scalar(cost, bounds=_CLOSENESS, options={"maxiter": trials, "xatol": tolerance})
    return kept


def balanced(slopes: FloatArray, p: FloatArray) -> BalancedAtoms:
    """Atoms with the chances ``p`` and a nearly constant score, for slopes that are not negative.

    The steepest risk comes first, and each is switched on in the atoms that have the lowest score so far, until their
    weights make up its ``p``. The last of those is cut in two, so there are at most ``d + 1`` atoms.
    """
    d = len(p)
    limits.ATOM_CELLS.check((d + 1) * d)
    support = np.zeros((d + 1, d), np.uint8)
    weights, scores = np.ones(1), np.zeros(1)
    for risk in np.argsort(-slopes, kind="stable"):
        lowest_first = np.argsort(scores, kind="stable")
        filled = np.cumsum(weights[lowest_first])
        whole_atoms = int(np.searchsorted(filled, p[risk] + ROUND_OFF_OF_A_SUM, side="right"))
        chosen = lowest_first[:whole_atoms]
        missing = p[risk] - (filled[whole_atoms - 1] if whole_atoms else 0)
        if missing > ROUND_OFF_OF_A_SUM and whole_atoms < len(weights):
            cut, copy = lowest_first[whole_atoms], len(weights)
            support[copy] = support[cut]
            weights[cut] -= missing
            weights = np.append(weights, missing)
            scores = np.append(scores, scores[cut])
            chosen = np.append(chosen, copy)
        support[chosen, risk] = 1
        scores[chosen] += slopes[risk]
    return BalancedAtoms(support[: len(weights)], weights)


def two_tiers(p: FloatArray, top: float, high_state: int) -> list[Tier]:
    """Each risk spends its chance of the high state in the top tier first, and what is left in the bottom one."""
    chance_high = _mirrored(p, high_state)
    bottom = Tier(1 - top, _mirrored(((chance_high - top) / (1 - top)).clip(min=0), high_state))
    return [bottom, Tier(top, _mirrored((chance_high / top).clip(max=1), high_state))] if top else [bottom]


def law_of(tiers: Sequence[Tier], slopes: FloatArray, p: FloatArray, high_state: int) -> Law:
    """Each tier is balanced. Together their chances must make up ``p``."""
    parts = [balanced(slopes, _mirrored(tier.chances, high_state)) for tier in tiers]
    is_high = np.vstack([part.support for part in parts])
    weights = np.concatenate([tier.probability * part.weights for tier, part in zip(tiers, parts, strict=True)])
    return with_p(is_high if high_state == 1 else 1 - is_high, weights, p)


def _mirrored(chances: FloatArray, high_state: int) -> FloatArray:
    """From the chances of being on to those of being high, or back."""
    return chances if high_state == 1 else 1 - chances


def _blocks(slopes: FloatArray, p: FloatArray) -> IntArray:
    """Each risk's block of risks with one ``p``, which switch together.

    The blocks' slopes fall evenly to nothing, so that the small ones can level what the large ones leave. For that, the
    smallest ``k`` of ``n`` blocks hold ``(k / n)^2`` of all the slope.
    """
    distinct_p, class_of = np.unique(p, return_inverse=True)
    blocks_a_class = max(_BLOCKS // len(distinct_p), 1)
    by_class_then_steepest = np.lexsort((-slopes, class_of))
    class_ends = np.cumsum(np.bincount(class_of))
    keys = np.empty(len(p), int)
    for k, members in enumerate(np.split(by_class_then_steepest, class_ends[:-1])):
        slope_from_here_on = from_each(slopes[members] + TINY)
        shares = slope_from_here_on / slope_from_here_on[0]
        block_in_class = np.ceil(blocks_a_class * np.sqrt(shares)).astype(int)
        keys[members] = k * (blocks_a_class + 1) + block_in_class
    _, block_of = np.unique(keys, return_inverse=True)
    return block_of
