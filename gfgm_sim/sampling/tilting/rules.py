"""A mixing rule under a tilt. ``cumulants[kind_of[j], s]`` is the log of risk ``j``'s mean factor in state ``s``.

Any rule can be tilted exactly. But a large exchangeable law of indicators would lose its compact form, and with it its
speed. So a law is tilted only nearly, and the likelihood ratios make up for the rest.
"""

from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.numerics.tolerances import ROUND_OFF_OF_A_SUM
from gfgm_sim.numerics.types import FloatArray, IntArray

NO_TILT = ROUND_OFF_OF_A_SUM
"""A smaller score is round-off: the rule took the tilt that was asked of it."""
_MOST_UNLIKE = 200
"""With more risks, an exchangeable law is mixed over their average, since the cost grows with ``d^2``."""
_MOST_CHAIN_CELLS = 2**20
"""Risks with a tilt of their own, times all risks. A table of that size takes a twentieth of a second to fill."""


class TiltedRule(NamedTuple):
    rule: MixingRule
    untilted: FloatArray
    """By risk and state."""
    constant: float


def tilted_rule(rule: MixingRule, cumulants: FloatArray, kind_of: IntArray) -> TiltedRule:
    if isinstance(rule, Law):
        return _tilted_law(rule, cumulants[kind_of])
    (log_mean,) = rule.log_mix(cumulants[..., None], kind_of).real
    return TiltedRule(rule.conditioned(cumulants[kind_of]), np.zeros((rule.d, rule.state_count)), -log_mean)


def cumulant_of_total(rule: MixingRule, cumulants: FloatArray, kind_of: IntArray) -> FloatArray:
    """At each of several points, which lie along the last axis."""
    if isinstance(rule, Law) and rule.d > _MOST_UNLIKE:
        off, on = cumulants.swapaxes(0, 1)
        gaps = (on - off)[kind_of].T
        if not np.array_equal(rule.nearest_tiltable(gaps[0]), gaps[0]):
            of_gaps = [rule.log_mgf(rule.nearest_tiltable(each)) for each in gaps]
            return np.einsum("k,kt->t", np.bincount(kind_of), off) + of_gaps
    return rule.log_mix(cumulants, kind_of).real


def cheap_to_mix(rule: MixingRule, scores: FloatArray) -> FloatArray:
    """These scores by risk and state, which are 0 in the first state; or the nearest that a large law mixes quickly."""
    if isinstance(rule, Law) and rule.d > _MOST_UNLIKE:
        return np.outer(rule.nearest_tiltable(scores[:, 1]), [0, 1])
    return scores


def _tilted_law(law: Law, cumulants: FloatArray) -> TiltedRule:
    off, on = cumulants.T
    wanted = on - off
    tilted, used = _tilted_nearly(law, wanted)
    return TiltedRule(tilted, np.outer(used - wanted, [0, 1]), -off.sum() - law.log_mgf(used))


def _tilted_nearly(law: Law, wanted: FloatArray) -> tuple[Law, FloatArray]:
    """The law tilted by about these scores, and by just which.

    An exchangeable law takes one score for all risks, except for the most unlike ones.
    """
    common = law.nearest_tiltable(wanted)
    if np.abs(common - wanted).max() <= NO_TILT or not any(part.is_exchangeable for _, part in law.mixed_parts()):
        return law.tilted(common), common
    most_unlike_first = np.argsort(-np.abs(wanted - np.median(wanted)), kind="stable")
    _, others = np.split(most_unlike_first, [min(_MOST_CHAIN_CELLS // law.d, law.d - 1)])
    common, used = np.full(law.d, wanted[others].mean()), wanted.copy()
    used[others] = common[others]
    own = np.where(np.abs(used - common) > NO_TILT, used - common, 0)
    return law.tilted(common).reweighted(own), common + own
