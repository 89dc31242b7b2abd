"""Widen the truncation until what it cuts off is known well enough, and refine the lattice within it."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import count
from typing import NamedTuple, TypeAlias

import numpy as np

from gfgm_sim.errors import LimitError, warn
from gfgm_sim.exact.core.lattice_sequence import first_step
from gfgm_sim.exact.core.refinement import Reading, refine
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.core.tilted import Tilted
from gfgm_sim.exact.core.truncation import Truncation
from gfgm_sim.exact.expectation.function import Phi, TotalFunction
from gfgm_sim.exact.expectation.remainder import Remainder
from gfgm_sim.exact.expectation.table import Table
from gfgm_sim.exact.expectation.terms import Term, best_tilt, lattice_for, listed_term, terms_of
from gfgm_sim.exact.schemes import outcomes
from gfgm_sim.exact.schemes.choice import MOST_EXACT_CELLS
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.risks import Risks
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.numerics.estimates import Estimate
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

_SMALL = 1e-3
"""A probability below this is held to an absolute tolerance."""
_TAILS = np.exp(-np.geomspace(2, 600, 32))
"""What each successive truncation may leave out on either side of a risk."""
_NEAR_IN_SPREADS = 64
_FAR_IN_SPREADS = 4096
"""Every truncation reaches the first distance. Up to the second, it also takes in each jump of ``phi``."""
_ROUGH_CELLS = 1024
_REMAINDERS_PART = 0.1
"""Of the tolerance, both for how the remainder varies and for its quadrature."""


class Chosen(NamedTuple):
    """A rule, and an error to add to its expectation, such as a linear program's duality gap."""

    rule: MixingRule
    gap: float = 0.0


Chooser: TypeAlias = Callable[[Sequence[Term]], Sequence[Chosen]]
"""Picks the rules of interest anew on each lattice."""


class Expected(NamedTuple):
    rule: MixingRule
    value: float
    error: float
    size: float
    """What the tolerance is relative to: ``E|phi(S)|``, unless that is a small probability."""


def expectation(risks: Risks, rule: MixingRule, phi: Phi, rtol: float) -> Estimate:
    """``E[phi(S)]`` within ``rtol`` of ``E|phi(S)|``, or a refusal. ``docs/bounds.md`` says what ``phi`` may be."""
    (found,) = Expectations(risks, TotalFunction(phi, risks), rtol).under(lambda _: [Chosen(rule)])
    return Estimate(found.value, found.error)


class Expectations:
    def __init__(self, risks: Risks, phi: TotalFunction, rtol: float) -> None:
        self._risks, self._phi, self._rtol = risks, phi, rtol
        self._remainder = Remainder(phi, risks)

    def under(self, choose: Chooser) -> list[Expected]:
        risks, phi = self._risks, self._phi
        phi.check_growth()
        if self._is_best_listed():
            return _read([listed_term(phi, risks)], choose, remainder=0.0)
        if risks.smooth and self._table.is_constant:
            warn("phi has the same value at every total that was tried; a very narrow feature of it would be missed")
        allowed = math.inf
        for truncation in self._truncations():
            rough_step = max(truncation.widest / _ROUGH_CELLS, risks.step or TINY)
            tilt = best_tilt(phi, risks, truncation, rough_step)
            rough = lattice_for(risks, truncation, rough_step, tilt, exact=False)
            cut_off = self._remainder.error(rough.lattice, _masses_by_state(risks, rough))
            if not cut_off <= allowed or math.isinf(cut_off):
                continue
            found, of_quadrature = self._refined(truncation, tilt, choose)
            allowed = _REMAINDERS_PART * self._rtol * min(each.size for each in found)
            if max(cut_off, of_quadrature) <= allowed:
                return [each._replace(error=each.error + cut_off) for each in found]
        raise LimitError("E[phi(S)] rests on totals too far out to compute, and may be infinite")

    def _is_best_listed(self) -> bool:
        risks = self._risks
        if not (risks.discrete and math.isfinite(risks.support.width)):
            return False
        return outcomes.cells_to_list(risks) < outcomes.MOST_CELLS and risks.joint_outcomes <= max(
            risks.support.width / (risks.step or TINY), 1
        )

    @cached_property
    def _table(self) -> Table:
        return Table(self._phi, self._risks)

    def _truncations(self) -> Iterator[Truncation]:
        """Ever wider. A light tail is taken in whole where that needs no more room than a heavy one has."""
        risks, medians = self._risks, self._risks.medians[:, None]
        reaches = np.array([margin.profile.reach for margin in risks.kind_margins])
        supports = np.array([margin.support for margin in risks.kind_margins])
        least_radius, last = self._least_radius(), np.empty(0)
        for tail in _TAILS:
            quantiles = np.array([_central_interval(margin, tail) for margin in risks.kind_margins])
            radius = max(np.abs(quantiles - medians).max(), least_radius)
            near = reaches.clip(medians - radius, medians + radius)
            ends = np.column_stack([np.minimum(quantiles, near)[:, 0], np.maximum(quantiles, near)[:, 1]])
            ends = np.where(np.abs(supports - ends) <= np.abs(ends - medians), supports, ends)
            if not np.array_equal(ends, last):
                yield Truncation(floors=ends[:, 0], caps=ends[:, 1], floor_error=0.0, top=math.inf)
            last = ends

    def _least_radius(self) -> float:
        """The quadrature beyond the caps could step over a narrow window of ``phi``, so the lattice must hold it."""
        risks = self._risks
        if risks.step and risks.support.width < MOST_EXACT_CELLS * risks.step:
            return math.inf
        distances = np.abs(self._table.jumps - risks.sizes @ risks.medians)
        last_jump = distances[distances < _FAR_IN_SPREADS * risks.spread].max(initial=0)
        return float(last_jump + _NEAR_IN_SPREADS * risks.spread)

    def _refined(self, truncation: Truncation, tilt: float, choose: Chooser) -> tuple[list[Expected], float]:
        """Also gives the error of the remainder's quadrature, which only wider caps would lessen."""
        risks, rtol = self._risks, (1 - 2 * _REMAINDERS_PART) * self._rtol
        remainders: list[Estimate] = []
        found: list[Expected] = []

        def read(lattice: Scheme) -> Reading:
            assert isinstance(lattice, Tilted)
            terms = terms_of(self._phi, risks, lattice, self._table if lattice.step else None)
            remainders.append(self._remainder.value(lattice.lattice))
            found[:] = _read(terms, choose, remainders[-1].value)
            values, errors, sizes = np.array([each[1:] for each in found]).T
            shifts = [self._from_computed_margins(lattice, terms[0], each.rule) for each in found]
            return Reading(values, own_errors=errors, scale=sizes, lasting=np.add(shifts, remainders[-1].error))

        refined = refine(self._lattices(truncation, tilt), read, rtol, smooth=risks.smooth)
        figures = zip(found, refined.values.tolist(), refined.errors.tolist(), strict=True)
        return [each._replace(value=value, error=error) for each, value, error in figures], remainders[-1].error

    def _from_computed_margins(self, lattice: Tilted, term: Term, rule: MixingRule) -> float:
        """Their errors in units of loss, the largest where ``phi`` is steepest."""
        if not self._risks.computed:
            return 0.0
        masses = lattice.masses(rule).clip(min=0)
        slopes = np.abs(np.gradient(term.weights)) / lattice.lattice.spacing
        steepest_first = np.argsort(-slopes)
        chances, changes = (np.append(0, np.cumsum(each[steepest_first])) for each in (masses, masses * slopes))
        return self._risks.margin_error(lambda errors: errors.distorted(lambda s: np.interp(s, chances, changes)))

    def _lattices(self, truncation: Truncation, tilt: float) -> Iterator[Tilted]:
        """That of the true values, or else ever finer ones. An error estimate takes two coarser ones first."""
        risks = self._risks
        if risks.step and truncation.widest < MOST_EXACT_CELLS * risks.step:
            yield lattice_for(risks, truncation, risks.step, tilt, exact=True)
            return
        step = first_step(risks, truncation, self._rtol)
        for halvings in count(-2):
            yield lattice_for(risks, truncation, step / 2**halvings, tilt, exact=False)


def _masses_by_state(risks: Risks, scheme: Tilted) -> FloatArray:
    """Of the total with all risks in one state, for each state."""
    return scheme.invert(np.exp(np.tensordot(risks.sizes, scheme.logs, 1)))


def _read(terms: Sequence[Term], choose: Chooser, remainder: float) -> list[Expected]:
    found = []
    small = _SMALL * min(max(term.largest for term in terms), 1)
    for rule, gap in choose(terms):
        value, error, size = remainder, gap, abs(remainder)
        for term in terms:
            masses = term.scheme.masses(rule)
            value += float(masses @ term.weights)
            error += float(np.abs(masses) @ term.errors) + term.round_off
            size += float(np.abs(masses) @ np.abs(term.weights))
        found.append(Expected(rule, value, float(error), max(size, small)))
    return found


def _central_interval(margin: Margin, tail: float) -> FloatArray:
    """It stops well short of where the quantiles can no longer be trusted, so that a quadrature has room beyond it."""
    left, right = (min(max(tail, each.depth**0.9), _TAILS[0]) for each in (margin.left_tail, margin.right_tail))
    return margin.quantile(np.array([left, 1 - right]), np.array([1 - left, right]))
