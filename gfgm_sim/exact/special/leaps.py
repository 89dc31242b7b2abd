"""The warning for a VaR that a slightly different level would change greatly."""

from gfgm_sim.exact import moments
from gfgm_sim.exact.core.figures import Found
from gfgm_sim.exact.core.request import Request
from gfgm_sim.exact.schemes.choice import rough_scheme
from gfgm_sim.model.measures import VaR
from gfgm_sim.numerics.arrays import Interval

NUDGE = 0.01
"""The part of the tail probability by which a slightly different level differs."""

_LEAP_IN_SPREADS = 2
_LEAP_IN_SIZE = 1 / 3
"""A change of VaR is great if it passes both this many spreads of the total and this part of its size."""
_CELLS_OF_ROUNDING = 4
"""A difference of fewer cells on a rough lattice may be rounding alone."""


def nudge_at(level: float) -> float:
    """How far a slightly different level is from this one."""
    return NUDGE * min(level, 1 - level)


def caveat_of(request: Request, measure: VaR, found: Found) -> str | None:
    figure, spread, nearby = found.figure, request.risks.spread, _at_nearby_levels(request, measure.level, found)
    size = max(abs(nearby.low), abs(nearby.high))
    leaps = nearby.width > max(_LEAP_IN_SPREADS * spread, _LEAP_IN_SIZE * size)
    is_open = figure.error > 2 * request.acceptable * max(abs(figure.value), spread)
    if not (leaps or is_open):
        return None
    nudge = nudge_at(measure.level)
    lower, higher = measure.level - nudge, measure.level + nudge
    shown = f"{figure.value:.6g} to within {figure.error:.2g}" if is_open else f"{figure.value:.6g}"
    return (
        f"{measure} is {shown}, but a slightly different level gives a very different value: about "
        f"{nearby.low:,.4g} at {lower:.10g} and {nearby.high:,.4g} at {higher:.10g}. "
        "The total is hardly ever in between; ES has no such leap"
    )


def _at_nearby_levels(request: Request, level: float, found: Found) -> Interval:
    """The quantiles at a slightly lower and a slightly higher level, roughly."""
    risks, rule, nudge, value, scheme = request.risks, request.rule, nudge_at(level), found.figure.value, found.scheme
    if risks.d == 1:
        return Interval(*risks.margins[0].ppf([level - nudge, level + nudge]))
    if scheme is None:
        ends = moments.mass_at_ends(risks, rule)
        if ends.least > level + nudge or ends.greatest > 1 - level + nudge:
            return Interval(value, value)
    else:
        nearby = scheme.quantile_range(scheme.masses(rule), level, nudge)
        if nearby.high + scheme.step < scheme.top:
            return nearby
    wider = rough_scheme(risks, rule, Interval(level + nudge, level + nudge))
    nearby = wider.quantile_range(wider.masses(rule), level, nudge)
    is_rounding = wider.step and value - nearby.low < _CELLS_OF_ROUNDING * wider.step
    return Interval(value if is_rounding else nearby.low, max(nearby.high, value))
