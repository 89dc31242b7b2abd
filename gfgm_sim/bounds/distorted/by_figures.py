"""The ends of a distortion from exact figures of a few laws, where no lattice can serve the whole class."""

import math
from contextlib import suppress

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.product import Product
from gfgm_sim.bounds.brackets import jensen, tiers
from gfgm_sim.bounds.brackets.large_books import Attained
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.distorted.shapes import comonotone_side, hull, steepest_tail
from gfgm_sim.bounds.evaluator import Evaluator
from gfgm_sim.bounds.side import Side
from gfgm_sim.bounds.space import Space, all_in_one_state
from gfgm_sim.errors import LimitError
from gfgm_sim.exact.calculator import Exact
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import Distortion

_CLOSENESS = 0.7
"""Of a top tier to the tail that the distortion weighs: about half of it below, and twice it above."""


def end_by_figures(space: Space, evaluator: Evaluator, distortion: Distortion, side: Side, budget: Budget) -> Attained:
    """Further laws and limits are tried while the budget lasts."""
    risks, shape = space.risks, comonotone_side(distortion)
    slopes = np.abs(risks.gaps.value) if risks.has_moment(1) else np.ones(risks.d)
    law = space.calm(slopes)
    figure = evaluator.figure(law, distortion)
    others = [space.worst] if space.worst_is_allowed and shape is None else []
    if shape is None and not space.has_demands:
        others.append(tiers.tiered(risks, slopes, tiers.top_tier(1 - steepest_tail(distortion), side, _CLOSENESS)))
    for other in others:
        if other is space.worst or not budget.spent:
            with suppress(LimitError):
                if side.passes((found := evaluator.figure(other, distortion)).value, figure.value):
                    law, figure = other, found

    def limit_from(of: Risks, under: Law, measure: Distortion) -> float:
        if measure.is_finite(of) and not budget.spent:
            with suppress(LimitError):
                exact = Exact(of, under, [measure], space.bracket_rtol).figure(measure)
                return side.outward(exact.value, by=exact.error)
        return -side.sign * math.inf

    if shape is side.opposite and risks.listed:
        averaged = jensen.averaged_risks(risks, risks.listed)
        limit = limit_from(averaged, Product(averaged.p), distortion)
    else:
        by_convex_order = limit_from(risks, space.worst, hull(distortion, side))
        limit = side.inner(by_convex_order, limit_from(risks, all_in_one_state(risks, side), distortion))
    return Attained(law, figure, limit)
