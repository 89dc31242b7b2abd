"""Schemes on which every law of the class can be compared: at a level of VaR or ES, or up to a total.

The policies and Jensen's limit in ``proven/`` round on lattices of their own, and so does an exact figure of one law.
"""

import math
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from itertools import chain, tee
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.budget import Budget
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.frechet_class import FrechetClass
from gfgm_sim.bounds.proven.orders import var_by_orders
from gfgm_sim.exact.core.discretisation import discretised, lattice_of
from gfgm_sim.exact.core.figures import read_measures
from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.exact.core.lattice_sequence import finer_lattices, first_step, truncation_for
from gfgm_sim.exact.core.points import OnPoints
from gfgm_sim.exact.core.refinement import Reading, refine
from gfgm_sim.exact.core.request import Request, SchemeSpec
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.core.truncation import truncation_up_to
from gfgm_sim.exact.schemes import outcomes
from gfgm_sim.exact.schemes.choice import schemes
from gfgm_sim.exact.special.leaps import NUDGE
from gfgm_sim.exact.special.reader import reader_for
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import TailMeasure, VaR
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray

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
_STEPS_TO_A_SPREAD = {True: 128, False: 24}
"""Of a typical risk, by whether the cells are few. The allowance for rounding falls with the square of this."""
_MOST_STEPS = {True: 2**13, False: 2**11}
"""For the widest risk."""
_MOST_POINTS = 2**16
_MOST_LISTED = 2**15
"""Of joint outcomes times risks."""
_CLEAR_OF_THE_CAPS = 4
"""In steps. Rounding smears the mass that is heaped on a cap."""
_TAIL_FOR_FLOORS = 1e-4
_RTOL_OF_FLOORS = 1e-2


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
        # Without a program, the work is on laws that have about d atoms of d risks.
        cells = math.prod(frechet.program.shape) if frechet.program else frechet.risks.d**2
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
        ceiling = partial(var_by_orders, frechet, End.UPPER, levels.high)
        spec = SchemeSpec(top_from=ceiling, levels=levels, rtol=rtol)
        if frechet.rough and risks.discrete and risks.joint_outcomes > _FEW_OUTCOMES:
            truncation = truncation_for(risks, spec)
            if truncation.widest > _FEW_OUTCOMES * (risks.step or 0):
                return finer_lattices(risks, truncation, first_step(risks, truncation, rtol))
        # The relaxation needs a lattice, and a list of joint outcomes is too long to price many cells on.
        return schemes(risks, spec, lattice_only=not frechet.program or (many and risks.discrete), coarse=many)

    def _sharing(self, level: float) -> Interval:
        """The levels that share this one's schemes. A program needs all the resolution that it can afford."""
        if self._frechet.program or not self._frechet.risks.has_moment(2):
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
    read_balanced = _reader(Request(risks, balanced, [measure], rtol, allocate=False))
    read_comonotone = _reader(Request(risks, frechet.comonotone, [measure], rtol, allocate=False))
    last_steps: deque[Scheme] = deque(maxlen=_SCHEMES_FOR_AN_ERROR)

    def read_both(scheme: Scheme) -> Reading:
        of_balanced, of_comonotone = read_balanced(scheme), read_comonotone(scheme)
        last_steps.append(scheme)
        values = np.vstack([of_balanced.values, of_comonotone.values])
        return Reading(
            values, own_errors=np.vstack([of_balanced.own_errors, of_comonotone.own_errors]), scale=of_balanced.scale
        )

    refined = refine(chain([coarsest], finer), read_both, rtol, smooth=risks.smooth, settle_for=math.inf)
    errors = np.maximum(refined.errors, refined.scheme.step) if flat else refined.errors
    balanced_error, comonotone_error = errors.ravel()
    return SharedScheme(refined.scheme, {End.LOWER: balanced_error, End.UPPER: comonotone_error}, flat, last_steps)


def _is_flat(scheme: Scheme, law: Law, level: float) -> bool:
    interval = scheme.quantile_range(scheme.masses(law), level, scheme.tie)
    return scheme.step > 0 and interval.width > _FLAT_STEPS * scheme.step


class SchemesUpTo(NamedTuple):
    """For the totals up to ``top``."""

    scheme: OnPoints
    coarse: Lattice | None
    """With twice the step, from which errors are estimated. None if nothing is rounded."""
    top: float
    floors: FloatArray
    floor_error: float
    """By how much the floors may change a stop-loss premium."""


def schemes_up_to(frechet: FrechetClass, top: float) -> SchemesUpTo:
    """A small discrete book is listed whole, whatever the top."""
    risks = frechet.risks
    few = frechet.program is not None and math.prod(frechet.program.shape) <= _MANY_CELLS
    is_finite = all(margin.is_discrete and margin.atoms[-1] == margin.support.high for margin in risks.kind_margins)
    if few and is_finite and outcomes.cells_to_list(risks) <= _MOST_LISTED:
        least_values = risks.each(lambda margin: margin.support.low)
        return SchemesUpTo(outcomes.Outcomes(risks), None, risks.support.high, least_values, floor_error=0.0)
    return _lattices_up_to(risks, top, few)


def _lattices_up_to(risks: Risks, top: float, few: bool) -> SchemesUpTo:
    spec = SchemeSpec(levels=Interval(_TAIL_FOR_FLOORS, 1 - _TAIL_FOR_FLOORS), rtol=_RTOL_OF_FLOORS)
    plain = truncation_up_to(risks, top, spec)
    typical_spread = risks.spread / math.sqrt(risks.d)
    reach = min(top - float(risks.sizes @ plain.floors), float(risks.sizes @ plain.widths))
    coarsest_needed = max(plain.widest / _MOST_STEPS[few], reach / _MOST_POINTS)
    step = max(typical_spread / _STEPS_TO_A_SPREAD[few], coarsest_needed)
    truncation = truncation_up_to(risks, top + _CLEAR_OF_THE_CAPS * step, spec)
    if risks.step and risks.step >= coarsest_needed:
        fine, coarse = lattice_of(risks, truncation, discretised(risks, truncation, risks.step), exact=True), None
    else:
        book = discretised(risks, truncation, step)
        fine, coarse = lattice_of(risks, truncation, book), lattice_of(risks, truncation, book.coarser())
    return SchemesUpTo(fine, coarse, top, truncation.floors, floor_error=truncation.floor_error * _TAIL_FOR_FLOORS)


def _reader(request: Request) -> Callable[[Scheme], Reading]:
    return partial(read_measures, request, read=reader_for(request))
