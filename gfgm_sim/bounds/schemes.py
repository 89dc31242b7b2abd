"""One scheme on which every law of the class can be compared at a level, and the first limits that it gives."""

import math
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from itertools import chain, tee
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.frechet_class import FrechetClass, all_in_one_state
from gfgm_sim.exact.core.question import Question
from gfgm_sim.exact.core.refinement import Reading, refine
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.quantiles.reader import NUDGE, TailReader
from gfgm_sim.exact.schemes.choice import finer_lattices, first_step, schemes
from gfgm_sim.exact.schemes.tops import truncation_for
from gfgm_sim.model.measures import TailMeasure, VaR
from gfgm_sim.numerics.arrays import Interval

_SCHEME_ERRORS_IN_RTOL = 3
"""The scheme gets a third of ``rtol``, which leaves room for the search's gap and the final value's error."""
_MANY_CELLS = 2**10
"""With more cells, pricing them outweighs building a scheme, so refinement starts from a coarse one."""
_FEW_OUTCOMES = 2**14
"""For a rough answer, a discrete total that can take more values is rounded."""
_MOST_WORK = 2**32
"""Cells times frequencies: what one pricing of all cells may cost."""
_SCHEMES_FOR_AN_ERROR = 3
"""An estimate of the error takes this many lattices, whatever they cost."""
_WIDEST_RATIO_OF_TAILS = 50
"""With a finite variance, the quantiles of levels this near each other differ by a factor of 7 at most."""
_FLAT_STEPS = 8
"""The cdf is flat at the level if round-off leaves the quantile open by more lattice steps than this."""
_ROUND_OFF = 1e-9
"""The relative allowance on a mean that is a difference of larger sums."""


class SharedScheme(NamedTuple):
    scheme: Scheme
    errors: dict[End, float]
    """The scheme's own error near each end."""
    flat: bool
    """Whether the cdf is flat at a VaR's level. The scheme can then prove limits, but cannot tell a law's value."""
    last_steps: Sequence[Scheme]
    """The scheme and those just before it, on which any law's value can be read with its error."""


class Refinements:
    """The ever finer schemes of one run, each built once. ``levels`` are those that the run will ask for."""

    def __init__(self, frechet: FrechetClass, levels: Collection[float]) -> None:
        self._frechet, self._levels = frechet, levels
        self._sequences: dict[Interval, Iterator[Scheme]] = {}

    def affordable(self, level: float, rtol: float, budget: Budget) -> Iterator[Scheme]:
        """For as long as pricing on them stays affordable, and there is time."""
        frechet, levels = self._frechet, self._sharing(level)
        # Without cells, the work is on laws that have about d atoms of d risks.
        cells = math.prod(frechet.cells.shape) if frechet.cells else frechet.risks.d**2
        if levels not in self._sequences:
            self._sequences[levels] = self._new_sequence(levels, rtol, many=cells > _MANY_CELLS)
        self._sequences[levels], from_the_start = tee(self._sequences[levels])
        for count, scheme in enumerate(from_the_start, start=1):
            yield scheme
            work_on_the_next = cells * 2 * scheme.logs.shape[-1]
            if count >= _SCHEMES_FOR_AN_ERROR and (work_on_the_next > _MOST_WORK or budget.spent):
                return

    def _new_sequence(self, levels: Interval, rtol: float, many: bool) -> Iterator[Scheme]:
        frechet, risks = self._frechet, self._frechet.risks
        question = Question(top_from=partial(quantile_ceiling, frechet, levels.high), levels=levels, rtol=rtol)
        if frechet.rough and risks.discrete and risks.joint_outcomes > _FEW_OUTCOMES:
            truncation = truncation_for(risks, question)
            if truncation.widest > _FEW_OUTCOMES * (risks.step or 0):
                return finer_lattices(risks, truncation, first_step(risks, truncation, rtol))
        # The relaxation needs a lattice, and a list of joint outcomes is too long to price many cells on.
        return schemes(risks, question, lattice_only=not frechet.cells or (many and risks.discrete), frugal=many)

    def _sharing(self, level: float) -> Interval:
        """The levels that share this one's schemes. A program needs all the resolution that it can afford."""
        if self._frechet.cells or not self._frechet.risks.has_moment(2):
            return Interval(level, level)
        highest = max(self._levels)
        near = [each for each in self._levels if 1 - each <= _WIDEST_RATIO_OF_TAILS * (1 - highest)]
        return Interval(min(near), highest) if level in near else Interval(level, level)


def shared_scheme(
    frechet: FrechetClass, refinements: Refinements, measure: TailMeasure, balanced: Law, budget: Budget
) -> SharedScheme:
    """Refine until the measure is right under a balanced law and the comonotone one, which stand for the two ends."""
    risks, level = frechet.risks, measure.level
    rtol = frechet.rtol / _SCHEME_ERRORS_IN_RTOL
    finer = refinements.affordable(level, rtol, budget)
    coarsest = next(finer)
    flat = isinstance(measure, VaR) and _is_flat(coarsest, frechet.comonotone, level)
    if flat:  # The lattice's error is read just past the flat interval.
        measure = VaR(level + NUDGE * (1 - level))
    read_balanced = TailReader(risks, balanced, [measure], allocate=False, rtol=rtol)
    read_comonotone = TailReader(risks, frechet.comonotone, [measure], allocate=False, rtol=rtol)
    last_steps: deque[Scheme] = deque(maxlen=_SCHEMES_FOR_AN_ERROR)

    def read_both(scheme: Scheme) -> Reading:
        of_balanced, of_comonotone = read_balanced(scheme), read_comonotone(scheme)
        last_steps.append(scheme)
        values = np.vstack([of_balanced.values, of_comonotone.values])
        return Reading(values, floor=np.vstack([of_balanced.floor, of_comonotone.floor]), scale=of_balanced.scale)

    refined = refine(chain([coarsest], finer), read_both, rtol, smooth=risks.smooth, settle_for=math.inf)
    errors = np.maximum(refined.errors, refined.scheme.step) if flat else refined.errors
    balanced_error, comonotone_error = errors.ravel()
    return SharedScheme(refined.scheme, {End.LOWER: balanced_error, End.UPPER: comonotone_error}, flat, last_steps)


def capped_mean(frechet: FrechetClass, scheme: Scheme) -> float:
    """The mean of the total without what the scheme's caps cut off. It is the same under every law."""
    return scheme.lowest + float(scheme.masses(frechet.comonotone) @ scheme.above(scheme.lowest))


def quantile_ceiling(frechet: FrechetClass, level: float, scheme: Scheme) -> float:
    """No VaR passes the comonotone ES, nor the VaR with all risks in their high state."""
    worst_shortfall = scheme.shortfall(scheme.masses(frechet.comonotone), level)
    all_high = scheme.quantile(scheme.masses(all_in_one_state(frechet.risks, End.UPPER)), level)
    return min(all_high, worst_shortfall)


def quantile_floor(frechet: FrechetClass, level: float, scheme: Scheme) -> float:
    """No VaR falls short of the comonotone mean below the level, nor of the VaR with all risks in their low state."""
    masses = scheme.masses(frechet.comonotone)
    tail_start, _ = scheme.tail(masses, level)
    premium = masses @ scheme.above(tail_start)
    mean_below = (capped_mean(frechet, scheme) - (1 - level) * tail_start - premium) / level
    all_low = scheme.quantile(scheme.masses(all_in_one_state(frechet.risks, End.LOWER)), level)
    return max(all_low, float(mean_below - _ROUND_OFF * abs(mean_below)))


def _is_flat(scheme: Scheme, law: Law, level: float) -> bool:
    interval = scheme.quantile_range(scheme.masses(law), level, scheme.tie)
    return scheme.step > 0 and interval.width > _FLAT_STEPS * scheme.step
