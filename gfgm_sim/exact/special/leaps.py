"""The warning for a VaR that a slightly different level would change greatly."""

from gfgm_sim.exact.quantiles.reader import nudge_at
from gfgm_sim.model.measures import VaR
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.arrays import Interval

_LEAP_IN_SPREADS = 2
_LEAP_IN_SIZE = 1 / 3
"""A change of VaR is great if it passes both this many spreads of the total and this part of its size."""


def caveat_of(measure: VaR, figure: MeasureEstimate, nearby: Interval, *, spread: float, rtol: float) -> str | None:
    """``nearby`` holds the quantiles at slightly different levels, and ``spread`` is the total's."""
    size = max(abs(nearby.low), abs(nearby.high))
    leaps = nearby.width > max(_LEAP_IN_SPREADS * spread, _LEAP_IN_SIZE * size)
    is_open = figure.error > 2 * rtol * max(abs(figure.value), spread)
    if not (leaps or is_open):
        return None
    nudge = nudge_at(measure.level)
    lower, higher = measure.level - nudge, measure.level + nudge
    found = f"{figure.value:.6g} to within {figure.error:.2g}" if is_open else f"{figure.value:.6g}"
    return (
        f"{measure} is {found}, but a slightly different level gives a very different value: about "
        f"{nearby.low:,.4g} at {lower:.10g} and {nearby.high:,.4g} at {higher:.10g}. "
        "The total is hardly ever in between; ES has no such leap"
    )
