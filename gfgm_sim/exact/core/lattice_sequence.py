"""Ever finer lattices for one question: truncate, discretise and transform."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from gfgm_sim.exact.core.discretisation import discretised, ever_finer, lattice_of
from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.exact.core.request import SchemeSpec
from gfgm_sim.exact.core.truncation import HEAVY_TAIL_ORDER, Truncation, certain_top, truncation_up_to
from gfgm_sim.margins.risks import Risks, shared_step
from gfgm_sim.numerics.tolerances import TINY

ROOM_FOR_A_QUANTILE = 0.1
"""The top is put this much of its height above where a rough scheme finds it."""

_ROUGH_CELLS = 1024
"""For the widest risk: enough to place the top within about a per cent, at a small part of a fine lattice's cost."""
_DEVIATIONS_OF_ROUNDING = 3
"""Rounding moves the total by a martingale with steps below one cell: hardly ever by this many ``sqrt(d)`` cells."""
_FEWEST_FIRST_CELLS = 2**10
"""For the widest risk. Coarser lattices could agree by chance."""
_MOST_FIRST_CELLS = 2**14
"""The first spacing is a guess, and finer ones are paid for only once they prove to be needed."""
_SPREADS_TO_A_QUANTILE = 3
"""A guess at how far above the total's centre the figure of interest lies."""
_CAUTION = 0.7
"""A first lattice that is a little too fine costs less than a second one."""


def finer_lattices(risks: Risks, truncation: Truncation, step: float) -> Iterator[Lattice]:
    yield from map(partial(lattice_of, risks, truncation), ever_finer(risks, truncation, step))


def truncation_for(risks: Risks, spec: SchemeSpec) -> Truncation:
    """Where the top is a quantile, start from a certain one, and lower it while that halves the widest risk."""
    if spec.top_from is None:
        return truncation_up_to(risks, spec.top, spec)
    if _all_stay_near_the_bulk(risks):
        return truncation_up_to(risks, math.inf, spec)
    truncation = truncation_up_to(risks, certain_top(risks, spec), spec)
    cells_of_rounding = 2 + min(risks.d, _DEVIATIONS_OF_ROUNDING * math.sqrt(risks.d))
    while truncation.widest > 0:
        rough = lattice_of(risks, truncation, discretised(risks, truncation, truncation.widest / _ROUGH_CELLS))
        found = spec.top_from(rough)
        height = float(found - risks.sizes @ truncation.floors)
        top = min(truncation.top, found + cells_of_rounding * rough.spacing + ROOM_FOR_A_QUANTILE * height)
        wider, truncation = truncation, truncation_up_to(risks, top, spec)
        if truncation.widest > wider.widest / 2:
            break
    return truncation


def first_step(risks: Risks, truncation: Truncation, rtol: float) -> float:
    """A guess at the spacing, which puts the margins' jumps on the lattice if that can be, or will once halved.

    Discretising adds a variance of about ``d step^2 / 6``, and a quantile moves by that over the spread.
    """
    quantile = abs(risks.sizes @ risks.medians) + _SPREADS_TO_A_QUANTILE * risks.spread
    called_for = _CAUTION * math.sqrt(rtol * quantile * risks.spread / risks.d)
    finest, coarsest = truncation.widest / _MOST_FIRST_CELLS, truncation.widest / _FEWEST_FIRST_CELLS
    step = max(float(np.clip(called_for, finest, coarsest)), TINY)
    between_jumps = shared_step([margin.atoms for margin in risks.kind_margins if len(margin.atoms)])
    if not between_jumps:
        return step
    doublings = round(math.log2(step / between_jumps))
    return between_jumps * 2.0**doublings


def _all_stay_near_the_bulk(risks: Risks) -> bool:
    """Whether no risk reaches far beyond the total's usual height, so that caps would save nothing."""
    lows = risks.each(lambda margin: margin.profile.reach.low)
    highs = risks.each(lambda margin: margin.profile.reach.high)
    usual_height = risks.sizes @ (risks.medians - lows)
    has_light_gains = risks.each(lambda margin: margin.left_tail.order).min() > HEAVY_TAIL_ORDER
    return bool((highs - lows).max() < 2 * usual_height and has_light_gains)
