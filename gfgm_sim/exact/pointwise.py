"""Probabilities and premiums of the total at given points, each refined to a tolerance."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from gfgm_sim.errors import InputError, LimitError, warn
from gfgm_sim.exact import moments
from gfgm_sim.exact.core.lattice import OnLattice
from gfgm_sim.exact.core.refinement import Reading, Refined, refine
from gfgm_sim.exact.core.request import SchemeSpec
from gfgm_sim.exact.core.rounding_error import rounding_of
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.schemes.choice import schemes
from gfgm_sim.exact.special import corners
from gfgm_sim.exact.special.atoms import Atoms, WithoutAtoms
from gfgm_sim.exact.special.vast_scenarios import Branch, branches_at_limit, branches_of
from gfgm_sim.margins.risks import Risks
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.decimals import means_the_sum, without_noise
from gfgm_sim.numerics.estimates import Estimate
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

SMALL = 1e-3
"""A probability or premium below this share of its scale is held to an absolute tolerance."""

_STILL_OF_USE = 1e-3
"""At a kink of the cdf ``rtol`` may be out of reach. A result this good is then returned, with a warning."""
_DOUBLINGS_ON_ONE_LATTICE = 4
"""Points whose distances differ by more doublings get lattices of their own."""
_NOISE_OF_ONE_SIGN = 0.1
"""The part of the masses' round-off that does not cancel in a long sum."""


class _Read(NamedTuple):
    values: FloatArray
    rounding_errors: FloatArray | float = 0.0


_Reader: TypeAlias = Callable[[Scheme, FloatArray, FloatArray], _Read]
"""From a scheme, its masses and some points."""
_Found: TypeAlias = FloatArray
"""A row of values by point, and a row of their errors. An error that is known to meet ``rtol`` may be left at 0."""
_VALUES = 0
_Method: TypeAlias = Callable[["Pointwise", FloatArray, float], _Found]
"""At some points, and with a scale."""


class Pointwise:
    """A value below ``scale`` is held to ``rtol`` times ``scale``."""

    def __init__(self, risks: Risks, rule: MixingRule, rtol: float, *, is_branch: bool = False) -> None:
        self._risks, self._rule, self._rtol = risks, rule, rtol
        self._is_branch = is_branch

    def sfs(self, at: FloatArray, scale: float) -> FloatArray:
        return self._vouched_for(self._sfs(at, scale), at, scale)

    def sf_with_error(self, t: float, scale: float) -> Estimate:
        return Estimate(*self._sfs(np.array([t]), scale).ravel())

    def pmfs(self, at: FloatArray) -> FloatArray:
        return self._refined(_read_pmfs, at, scale=1.0)[_VALUES]

    def pdfs(self, at: FloatArray, scale: float) -> FloatArray:
        """Of a total without atoms, inside its support."""
        return self._vouched_for(self._refined(_read_pdfs, at, scale), at, scale)

    def premiums(self, at: FloatArray, scale: float) -> FloatArray:
        """Of a total whose losses have a mean."""
        return self._vouched_for(self._premiums(at, scale), at, scale)

    def _vouched_for(self, found: _Found, at: FloatArray, scale: float) -> FloatArray:
        values, errors = found
        reached = errors / np.maximum(np.abs(values), scale)
        if reached.max(initial=0) > self._rtol:
            where = at[reached.argmax()]
            warn(f"the result at {where:.6g} is good to a relative {reached.max():.1e} only, not to {self._rtol:g}")
        return values

    def _sfs(self, at: FloatArray, scale: float) -> _Found:
        least, greatest = self._risks.support
        lows, highs = np.transpose([margin.support for margin in self._risks.kind_margins]) * self._risks.sizes
        can_be_passed = (at < greatest) & ~means_the_sum(at, highs)
        at_the_least = can_be_passed & means_the_sum(at, lows)
        inner = can_be_passed & (at > least) & ~at_the_least

        found = _without_error(can_be_passed.astype(float))
        if at_the_least.any():  # No lattice could tell that atom from what lies next to it.
            found[_VALUES, at_the_least] = 1 - moments.mass_at_ends(self._risks, self._rule).least
        if inner.any():
            found[:, inner] = self._inner_sfs(at[inner], scale)
        return found

    def _premiums(self, at: FloatArray, scale: float) -> _Found:
        least, greatest = self._risks.support
        can_be_passed = np.isfinite(at) & (at < greatest)
        below_all = can_be_passed & (at <= least)
        inner = can_be_passed & ~below_all

        found = _without_error(np.where(at == -math.inf, math.inf, 0.0))
        if below_all.any():
            mean = moments.mean(self._risks)
            found[:, below_all] = np.broadcast_arrays(mean.value - at[below_all], mean.error)
        if inner.any():
            found[:, inner] = self._inner_premiums(at[inner], scale)
        return found

    def _inner_sfs(self, at: FloatArray, scale: float) -> _Found:
        varying = [margin for margin in self._risks.margins if margin.support.width > 0]
        if self._is_branch and len(varying) == 1:  # A lone risk needs no lattice.
            constants = sum(margin.support.low for margin in self._risks.margins if margin.support.width == 0)
            return _without_error(varying[0].sf(at - constants))
        is_at_a_corner = corners.is_at_a_corner(self._risks, at)
        if branches := self._branches(only_vast=not is_at_a_corner.any()):
            return self._over_branches(branches, Pointwise._sfs, at, scale)
        found = np.empty((2, len(at)))
        for k in np.flatnonzero(is_at_a_corner):
            found[:, k] = self._sf_at_a_corner(at[k], scale)
        found[:, ~is_at_a_corner] = self._refined(self._read_sfs, at[~is_at_a_corner], scale)
        return found

    def _inner_premiums(self, at: FloatArray, scale: float) -> _Found:
        if branches := self._branches(only_vast=True):
            return self._over_branches(branches, Pointwise._premiums, at, scale)
        try:
            return self._refined(self._read_premiums, at, scale)
        except LimitError:  # As where a layer's limit is millions of times the other risks.
            if self._is_branch or not (branches := branches_at_limit(self._risks, self._rule, at.max())):
                raise
            return self._over_branches(branches, Pointwise._premiums, at, scale)

    def _branches(self, only_vast: bool) -> list[Branch]:
        """A branch is not taken apart again, or many scenarios would multiply the work without end."""
        return [] if self._is_branch else branches_of(self._risks, self._rule, only_vast=only_vast)

    def _over_branches(self, branches: list[Branch], method: _Method, at: FloatArray, scale: float) -> _Found:
        """Half of the tolerance goes by each branch's own value, and the other half is shared out evenly.

        The worst branches come first, since what they add raises the scale for the rest.
        """
        found = np.zeros((2, len(at)))
        for probability, shift, risks, rule in sorted(branches, key=lambda branch: -branch.shift):
            remainders = without_noise(at - shift, np.abs(at) + abs(shift))
            own_scale = max(scale, found[_VALUES].min()) / (probability * len(branches))
            own = Pointwise(risks, rule, self._rtol / 2, is_branch=True)
            found += probability * method(own, remainders, own_scale)
        return found

    @cached_property
    def _atoms(self) -> Atoms | None:
        return Atoms.of(self._risks, self._rule)

    def _sf_at_a_corner(self, t: float, scale: float) -> Estimate:
        """Between limits, scenario by scenario. Where those are too wide, lattices may still do better."""
        enclosed = corners.enclosed_sf(self._risks, self._rule, t, self._rtol, scale)
        size = max(enclosed.value - enclosed.error, scale)
        if enclosed.error <= self._rtol * size:
            return enclosed
        try:
            on_lattices = Estimate(*self._refined(self._read_sfs, np.array([t]), scale).ravel())
        except LimitError:
            if enclosed.error > _STILL_OF_USE * size:
                raise
            return enclosed
        return min(enclosed, on_lattices, key=lambda estimate: estimate.error)

    def _read_sfs(self, scheme: Scheme, masses: FloatArray, at: FloatArray) -> _Read:
        if (rounding := rounding_of(self._risks, scheme, masses)) is None:
            return _Read(scheme.sfs(masses, at))
        if not (self._risks.mixed and isinstance(scheme, OnLattice)):
            return _Read(scheme.sfs(masses, at), rounding.probability_errors(at))
        if self._atoms:
            parted = WithoutAtoms.of(self._atoms, scheme, masses)
            return _Read(parted.sfs(at), parted.rounding.probability_errors(at))

        # Atoms that are too many to list stay on the lattice's points, but are not spread over their cells.
        atoms = scheme.atoms_only(self._risks)
        of_atoms = atoms.masses(self._rule)
        rest = masses - of_atoms
        errors = scheme.rounding(self._risks, rest).probability_errors(at)
        return _Read(scheme.sfs(rest, at) + atoms.sfs(of_atoms, at), errors)

    def _read_premiums(self, scheme: Scheme, masses: FloatArray, at: FloatArray) -> _Read:
        if (rounding := rounding_of(self._risks, scheme, masses)) is None:
            return _Read(scheme.stop_losses(masses, at))
        if self._atoms and isinstance(scheme, OnLattice):
            parted = WithoutAtoms.of(self._atoms, scheme, masses)
            return _Read(parted.stop_losses(at), parted.rounding.premium_errors(at))
        return _Read(scheme.stop_losses(masses, at), rounding.premium_errors(at))

    def _refined(self, read: _Reader, at: FloatArray, scale: float) -> _Found:
        """One lattice could not be both fine enough for near points and wide enough for far ones."""
        found = np.empty((2, len(at)))
        classes = self._classes_of_distance(at)
        for each in np.unique(classes):
            refined = self._refined_together(read, at[classes == each], scale)
            found[:, classes == each] = refined.values, refined.errors
        return found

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
            masses = scheme.masses(self._rule)
            values, rounding_errors = read(scheme, masses, at)
            if not scheme.step:
                return Reading(values, own_errors=np.zeros(len(at)), scale=np.array(scale))
            disturbed = masses + _NOISE_OF_ONE_SIGN * scheme.noise / len(masses)
            round_off = np.abs(read(scheme, disturbed, at).values - values)
            return Reading(values, own_errors=round_off + rounding_errors, scale=np.array(scale))

        risks = self._risks
        levels = Interval(0.5, 1 - SMALL)
        spec = SchemeSpec(rule=self._rule, top=float(at.max()), bottom=float(at.min()), levels=levels, rtol=self._rtol)
        has_kinks = any(len(margin.atoms) or len(margin.gaps) for margin in risks.kind_margins)
        settle_for = _STILL_OF_USE if has_kinks else 0.0
        return refine(schemes(risks, spec), reading, self._rtol, smooth=risks.smooth, settle_for=settle_for)


def _without_error(values: FloatArray) -> _Found:
    return np.array([values, np.zeros(len(values))])


def _read_pdfs(scheme: Scheme, masses: FloatArray, at: FloatArray) -> _Read:
    return _Read(scheme.densities(masses, at))


def _read_pmfs(scheme: Scheme, masses: FloatArray, at: FloatArray) -> _Read:
    if not scheme.discrete:
        raise InputError("this total has no pmf on a lattice of workable size; use cdf or sf")
    return _Read(scheme.densities(masses, at))
