"""Which of two totals has the larger premiums beyond the reach of a lattice. Any of these rules out one order."""

import math
from contextlib import suppress

import numpy as np

from gfgm_sim.errors import LimitError
from gfgm_sim.exact import moments
from gfgm_sim.exact.total import Total
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.tails import Tail, TailSide
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.estimates import NOTHING
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

_SAME = 1e-9
"""Relative. Orders, rates, ends and entropic measures this close are taken to be equal."""
_DEEPEST = 1e-250
_FURTHEST, _FAR_TOTALS = 1e250, 100
"""Large losses are compared from the quantile with that tail probability, up to this total.
A margin that is not known that deep is followed only as far as it is known.
"""
_REST_IN_SPREADS = 10
"""How far beside their medians the other risks are taken to lie, given one large loss."""
_CLEARLY_MORE = 1e-3
"""In the logarithm of a probability."""
_DISTANCES = 10.0 ** -np.arange(0, 100, 0.5)
"""From an end of the support, in spreads."""
_GAMMAS = 4.0 ** np.arange(-3, 4)
"""Per spread."""
_NEAR_THE_RATE = 1 - 8.0 ** -np.arange(1, 4)


def exceeds_far_out(first: Total, second: Total) -> bool:
    """Whether the first has a larger premium somewhere in either tail, given equal means."""
    return any(_is_heavier(first, second, side) for side in TailSide) or _has_larger_mgf(first, second)


def _is_heavier(first: Total, second: Total, side: TailSide) -> bool:
    own_end, other_end = (side * side.end_of(each.support) for each in (first, second))
    if math.isfinite(own_end) or math.isfinite(other_end):
        slack = _SAME * max(min(abs(own_end), abs(other_end)), first.risks.spread)
        if abs(own_end - other_end) > slack:
            return own_end > other_end
        return _is_likelier_at_the_end(first, second, side, slack)
    own, other = _tail(first, side), _tail(second, side)
    if _differ(own.order, other.order):
        is_undecided = own.doubtful_orders.holds(other.order) or other.doubtful_orders.holds(own.order)
        return own.order < other.order and not is_undecided
    if _differ(own.rate, other.rate):
        is_undecided = own.doubtful_rates.holds(other.rate) or other.doubtful_rates.holds(own.rate)
        return own.rate < other.rate and not is_undecided
    return own.rate == 0 and _has_likelier_large_loss(first.risks, second.risks, side)


def _tail(of: Margin, side: TailSide) -> Tail:
    return of.right_tail if side is TailSide.RIGHT else of.left_tail


def _differ(first: float, second: float) -> bool:
    return not math.isclose(first, second, rel_tol=_SAME)


def _has_likelier_large_loss(first: Risks, second: Risks, side: TailSide) -> bool:
    """A subexponential total is large through one risk. Those chances are compared as far out as they are known."""
    margins = [*first.kind_margins, *second.kind_margins]
    depth = max(_DEEPEST, *(_tail(each, side).depth for each in margins))
    start = max(side * (each.isf(depth) if side is TailSide.RIGHT else each.ppf(depth)) for each in margins)
    totals = np.geomspace(np.clip(start, first.spread, _FURTHEST), _FURTHEST, _FAR_TOTALS if depth == _DEEPEST else 1)
    own, other = (
        _log_chances(first, side, totals, -_REST_IN_SPREADS),
        _log_chances(second, side, totals, _REST_IN_SPREADS),
    )
    is_known = np.isfinite(own).all(axis=0) & np.isfinite(other).all(axis=0)
    last = np.flatnonzero(is_known).max(initial=0)
    own_chance, other_chance = (np.logaddexp.reduce(np.nan_to_num(each[:, last], nan=NOTHING)) for each in (own, other))
    return bool(own_chance > max(other_chance * (1 - _SAME) + _CLEARLY_MORE, NOTHING / 2))


def _log_chances(risks: Risks, side: TailSide, totals: FloatArray, spreads: float) -> FloatArray:
    """By heavy kind, that one of its risks takes the total beyond each of these, with the rest so far from usual."""
    rests = risks.sizes @ risks.medians - risks.medians + side * spreads * risks.spread * math.sqrt(risks.d)
    logs = []
    for margin, size, rest in zip(risks.kind_margins, risks.sizes, rests, strict=True):
        if _tail(margin, side).rate == 0:
            x = side * totals - rest
            with np.errstate(all="ignore"):
                logs.append(
                    math.log(size) + (margin.profile.log_sf(x) if side is TailSide.RIGHT else np.log(margin.cdf(x)))
                )
    return np.array(logs)


def _is_likelier_at_the_end(first: Total, second: Total, side: TailSide, slack: float) -> bool:
    """At ``x`` from a common end, the premium lies between ``x / 2 P(all within x / 2d)`` and ``x P(all within x)``."""
    if first.risks.computed or second.risks.computed:
        return False  # A computed margin is not known that close to its end.
    x = first.risks.spread * _DISTANCES
    if any(side.end_of(margin.support) for each in (first, second) for margin in each.risks.kind_margins):
        x = x[x > slack * first.risks.d]  # Nearer ones would be lost in the round-off of an end other than 0.
    if not len(x):
        return False
    at_least = _log_all_within(first, side, x / (2 * first.risks.d), at_least=0.0) - math.log(2)
    return bool((at_least > _log_all_within(second, side, x, at_least=TINY)).any())


def _log_all_within(of: Total, side: TailSide, distances: FloatArray, at_least: float) -> FloatArray:
    """Of the probability that every risk is within each distance of its own end. A factor may have underflowed."""
    levels = [kind.cdf_and_sf(side.end_of(kind.margin.support) - side * distances) for kind in of.risks.kinds]
    within = np.array([sf if side is TailSide.RIGHT else cdf for cdf, sf in levels])
    return of.law.log_mix(safe_log(within.clip(min=at_least)), of.risks.kind_of).real


def _has_larger_mgf(first: Total, second: Total) -> bool:
    """The exponential is convex, and a large rate weighs the far tail."""
    rate = min(first.right_tail.rate, second.right_tail.rate)
    gammas = np.append(_GAMMAS / (first.risks.spread or 1.0), rate * _NEAR_THE_RATE)
    for gamma in gammas[gammas < rate]:
        with suppress(LimitError):
            own, other = (moments.entropic(each.risks, each.law, gamma) for each in (first, second))
            slack = own.error + other.error + _SAME * abs(own.value) + (first.rtol + second.rtol) * first.risks.spread
            if own.value - other.value > slack:
                return True
    return False
