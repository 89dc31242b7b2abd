"""What is known of a total without a lattice: its atoms, its gaps and its tails."""

import math

import numpy as np

from gfgm_sim.exact.moments import mass_at_ends
from gfgm_sim.exact.special.atoms import Atoms
from gfgm_sim.margins import gaps
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.tabulated.nodes import Jumps
from gfgm_sim.margins.tails import AssumedTail
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.numerics.types import FloatArray

_MOST_SUMS = 2**20
"""Of pairs of intervals in all. Gaps that take more are too many and too narrow to matter."""
_SLIGHT_ATOM = 1e-12
"""An atom at an end with less probability is left to the curve."""


def jumps_of(risks: Risks, rule: MixingRule) -> tuple[Jumps, bool]:
    """The total's atoms, and whether they are all. If they are too many to list, only those at the ends are given."""
    if atoms := Atoms.of(risks, rule):
        points, masses, occurs = atoms.listed.points, atoms.masses, atoms.masses > 0
    else:
        points, masses = np.array(risks.support), np.array(mass_at_ends(risks, rule))
        occurs = masses > _SLIGHT_ATOM
    return Jumps(points[occurs], masses[occurs], rest=1 - math.fsum(masses[occurs])), bool(atoms) or risks.smooth


def support_intervals(risks: Risks) -> FloatArray:
    """The closed intervals on which the total lies, as rows. Every joint outcome is possible under a GFGM copula."""
    whole = np.array([risks.support])
    if risks.discrete:
        return whole
    by_kind = [_own_intervals(margin) for margin in risks.kind_margins]
    widths = np.array([np.ptp(own, axis=1).max() for own in by_kind])
    sums, work = np.zeros((1, 2)), 0
    # The widest come first, since they close the gaps of the others.
    for kind in np.repeat(np.argsort(-widths), risks.sizes[np.argsort(-widths)]):
        work += len(sums) * len(by_kind[kind])
        if work > _MOST_SUMS:
            return whole
        pairs = (sums[:, None] + by_kind[kind]).reshape(-1, 2)
        sums = gaps.around(gaps.between(pairs), pairs.min(), pairs.max())
    return sums


def _own_intervals(margin: Margin) -> FloatArray:
    if not margin.is_discrete:
        return margin.support_intervals
    rows = np.column_stack([margin.atoms, margin.atoms])
    rows[0, 0], rows[-1, 1] = margin.support  # The list may stop short of it.
    return rows


def assumed_tail_of(risks: Risks) -> AssumedTail | None:
    """That of the risk with most at stake, on top of the others' medians."""
    stakes = risks.each(lambda margin: tail.chance * tail.scale if (tail := margin.assumed_tail) else -math.inf)
    kind = int(stakes.argmax())
    if (tail := risks.kind_margins[kind].assumed_tail) is None:
        return None
    others = float(risks.sizes @ risks.medians - risks.medians[kind])
    chances = risks.each(lambda margin: margin.assumed_tail.chance if margin.assumed_tail else 0.0)
    return tail._replace(start=tail.start + others, chance=min(float(risks.sizes @ chances), 1.0))
