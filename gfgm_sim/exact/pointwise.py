"""Probabilities and premiums of the total at given points, within its support, each refined to a tolerance."""

import math
from collections.abc import Callable
from functools import cached_property, reduce
from typing import NamedTuple, TypeAlias

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.errors import InputError, warn
from gfgm_sim.exact.accuracy.atoms import Atoms, Parted
from gfgm_sim.exact.accuracy.refinement import Reading, Refined, refine
from gfgm_sim.exact.accuracy.rounding import Rounding, rounding_of
from gfgm_sim.exact.quantiles.far_tails import sf_by_scenarios
from gfgm_sim.exact.schemes.base import TINY, Scheme
from gfgm_sim.exact.schemes.lattice import Lattice
from gfgm_sim.exact.schemes.planning import schemes
from gfgm_sim.exact.schemes.question import Question
from gfgm_sim.margins.risks import Risks
from gfgm_sim.support.numerics import Interval
from gfgm_sim.support.types import FloatArray

SMALL = 1e-3
"""A probability or premium below this share of its scale is held to an absolute tolerance."""

_STILL_OF_USE = 1e-3
"""At a kink of the cdf ``rtol`` may be out of reach. A result this good is then returned, with a warning."""
_DOUBLINGS_ON_ONE_LATTICE = 4
"""Points whose distances differ by more doublings get lattices of their own."""
_FEW_POINTS = 32
"""Up to this many points in a call, each is checked for lying next to a corner."""
_MOST_CORNERS = 2**12
_NEXT_TO = 1e-3
"""As a part of the distance from the least total."""
_NOISE_OF_ONE_SIGN = 0.1
"""The part of the masses' round-off that does not cancel in a long sum."""


class _Read(NamedTuple):
    values: FloatArray
    rounding_errors: FloatArray | float = 0.0


_Reader: TypeAlias = Callable[[Scheme, FloatArray, FloatArray], _Read]
"""From a scheme, its masses and some points."""


class Pointwise:
    """A value below ``scale`` is held to ``rtol`` times ``scale``."""

    def __init__(self, risks: Risks, law: Law, rtol: float) -> None:
        self._risks, self._law, self._rtol = risks, law, rtol

    def sfs(self, at: FloatArray, scale: float) -> FloatArray:
        result = np.full(len(at), math.nan)
        if len(at) <= _FEW_POINTS and not self._risks.discrete:
            result[:] = [self._sf_at_a_corner(t, scale) for t in at]
        is_open = np.isnan(result)
        result[is_open] = self._refined(self._read_sfs, at[is_open], scale)
        return result

    def pmfs(self, at: FloatArray) -> FloatArray:
        return self._refined(_read_pmfs, at, scale=1.0)

    def premiums(self, at: FloatArray, scale: float) -> FloatArray:
        return self._refined(self._read_premiums, at, scale)

    @cached_property
    def _atoms(self) -> Atoms | None:
        return Atoms.of(self._risks, self._law)

    @cached_property
    def _corners(self) -> FloatArray:
        """The totals at which a scenario begins, with every risk on a jump or at its least. None if too many."""
        if math.isinf(self._risks.support.low):
            return np.empty(0)
        by_risk = [np.append(margin.atoms, margin.support.low) for margin in self._risks.margins]
        if sum(math.log2(len(own)) for own in by_risk) > math.log2(_MOST_CORNERS):
            return np.empty(0)
        return reduce(lambda sums, own: np.unique(np.add.outer(sums, own)), by_risk)

    def _sf_at_a_corner(self, t: float, scale: float) -> float:
        """A lattice converges too slowly at or next to a corner. NaN elsewhere, or if this route misses ``rtol``."""
        is_next_to = np.abs(self._corners - t) <= _NEXT_TO * (t - self._risks.support.low)
        if not is_next_to.any():
            return math.nan
        limits = sf_by_scenarios(self._risks, self._law, t)
        return limits.middle if limits.width / 2 <= self._rtol * max(limits.low, scale) else math.nan

    def _read_sfs(self, scheme: Scheme, masses: FloatArray, at: FloatArray) -> _Read:
        if (rounding := rounding_of(self._risks, scheme, masses)) is None:
            return _Read(scheme.sfs(masses, at))
        if not (self._risks.mixed and isinstance(scheme, Lattice)):
            return _Read(scheme.sfs(masses, at), rounding.probability_errors(at))
        if self._atoms:
            parted = Parted(self._atoms, scheme, masses)
            return _Read(parted.sfs(at), parted.rounding.probability_errors(at))

        # Atoms that are too many to list stay on the lattice's points, but are not spread over their cells.
        atoms = scheme.atoms(self._risks)
        of_atoms = atoms.masses(self._law)
        rest = masses - of_atoms
        errors = Rounding(self._risks, scheme, rest).probability_errors(at)
        return _Read(scheme.sfs(rest, at) + atoms.sfs(of_atoms, at), errors)

    def _read_premiums(self, scheme: Scheme, masses: FloatArray, at: FloatArray) -> _Read:
        if (rounding := rounding_of(self._risks, scheme, masses)) is None:
            return _Read(scheme.stop_losses(masses, at))
        if self._atoms and isinstance(scheme, Lattice):
            parted = Parted(self._atoms, scheme, masses)
            return _Read(parted.stop_losses(at), parted.rounding.premium_errors(at))
        return _Read(scheme.stop_losses(masses, at), rounding.premium_errors(at))

    def _refined(self, read: _Reader, at: FloatArray, scale: float) -> FloatArray:
        """One lattice could not be both fine enough for near points and wide enough for far ones."""
        result = np.empty(len(at))
        classes = self._classes_of_distance(at)
        for each in np.unique(classes):
            points = at[classes == each]
            found = self._refined_together(read, points, scale)
            if found.reached > self._rtol:
                where = f"{points[found.errors.argmax()]:.6g}"
                warn(f"the result at {where} is good to a relative {found.reached:.1e} only, not to {self._rtol:g}")
            result[classes == each] = found.values
        return result

    def _classes_of_distance(self, at: FloatArray) -> FloatArray:
        """From the least total or, where there is none, to either side of the centre."""
        risks = self._risks
        if math.isfinite(risks.support.low):
            heights = np.maximum(at - risks.support.low, risks.step or TINY)
            return np.log2(heights) // _DOUBLINGS_ON_ONE_LATTICE
        distances = at - risks.sizes @ risks.medians
        doublings = np.log2(1 + np.abs(distances) / risks.spread)
        return np.sign(distances) * (doublings // _DOUBLINGS_ON_ONE_LATTICE)

    def _refined_together(self, read: _Reader, at: FloatArray, scale: float) -> Refined:
        def reading(scheme: Scheme) -> Reading:
            masses = scheme.masses(self._law)
            values, rounding_errors = read(scheme, masses, at)
            if not scheme.step:
                return Reading(values, floor=np.zeros(len(at)), scale=np.array(scale))
            disturbed = masses + _NOISE_OF_ONE_SIGN * scheme.noise / len(masses)
            round_off = np.abs(read(scheme, disturbed, at).values - values)
            return Reading(values, floor=round_off + rounding_errors, scale=np.array(scale))

        risks = self._risks
        levels = Interval(0.5, 1 - SMALL)
        question = Question(top=float(at.max()), bottom=float(at.min()), levels=levels, rtol=self._rtol)
        has_kinks = any(len(margin.atoms) or len(margin.gaps) for margin in risks.kind_margins)
        settle_for = _STILL_OF_USE if has_kinks else 0.0
        return refine(schemes(risks, question), reading, self._rtol, smooth=risks.smooth, settle_for=settle_for)


def _read_pmfs(scheme: Scheme, masses: FloatArray, at: FloatArray) -> _Read:
    if not scheme.discrete:
        raise InputError("this total has no pmf on a lattice of workable size; use cdf or sf")
    return _Read(scheme.densities(masses, at))
