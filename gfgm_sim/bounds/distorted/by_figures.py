"""The ends of a distortion from exact figures of a few laws, where no lattice can serve the whole class."""

import math
from contextlib import suppress

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bernoulli.product import Product
from gfgm_sim.bounds.attained import tiers
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.distorted.shapes import comonotone_end, hull, steepest_tail
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.evaluator import Evaluator
from gfgm_sim.bounds.frechet_class import FrechetClass, all_in_one_state
from gfgm_sim.bounds.proven import jensen
from gfgm_sim.bounds.searches.large_books import Attained
from gfgm_sim.errors import LimitError
from gfgm_sim.exact.calculator import Exact
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import Distortion

_CLOSENESS = 0.7
"""Of a top tier to the tail that the distortion weighs: about half of it below, and twice it above."""


def end_by_figures(
    frechet: FrechetClass, evaluator: Evaluator, distortion: Distortion, end: End, budget: Budget
) -> Attained:
    """Further laws and limits are tried while the budget lasts."""
    risks, shape = frechet.risks, comonotone_end(distortion)
    slopes = np.abs(risks.gaps.value) if risks.has_moment(1) else np.ones(risks.d)
    law = frechet.balanced(slopes)
    figure = evaluator.figure(law, distortion)
    others = [frechet.comonotone] if frechet.has_comonotone and shape is None else []
    if shape is None and not frechet.is_constrained:
        others.append(tiers.tiered(risks, slopes, tiers.top_tier(1 - steepest_tail(distortion), end, _CLOSENESS)))
    for other in others:
        if other is frechet.comonotone or not budget.spent:
            with suppress(LimitError):
                if end.passes((found := evaluator.figure(other, distortion)).value, figure.value):
                    law, figure = other, found

    def limit_from(of: Risks, under: Law, measure: Distortion) -> float:
        if measure.is_finite(of) and not budget.spent:
            with suppress(LimitError):
                exact = Exact(of, under, [measure], frechet.bracket_rtol).figure(measure)
                return end.outward(exact.value, by=exact.error)
        return -end.sign * math.inf

    if shape is end.opposite and risks.listed:
        averaged = jensen.averaged_risks(risks, risks.listed)
        limit = limit_from(averaged, Product(averaged.p), distortion)
    else:
        by_convex_order = limit_from(risks, frechet.comonotone, hull(distortion, end))
        limit = end.inner(by_convex_order, limit_from(risks, all_in_one_state(risks, end), distortion))
    return Attained(law, figure, limit)
