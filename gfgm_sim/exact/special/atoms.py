"""A total with atoms among continuous values, in two parts: the atoms as they are, and the rest on the lattice.

Rounding smears an atom over the cells around it, which costs an error of the order of the step. What is left without
the atoms has a density, and converges far sooner.
"""

from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.core.lattice import OnLattice
from gfgm_sim.exact.schemes.outcomes import Outcomes, cells_to_list
from gfgm_sim.margins.risks import Risks
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.types import FloatArray, IntArray

_MOST_CELLS = 2**18
"""Of atoms times risks. Where there are more, each is too light to matter much."""


class Place(IntEnum):
    """Where a quantile lies, as the sign of its distance from an atom."""

    BELOW = -1
    WITHIN = 0
    ABOVE = 1


class Standing(NamedTuple):
    """How a level stands to an atom."""

    atom: float
    places: list[Place]
    """All that rounding leaves open, the likeliest first."""


class Atoms(NamedTuple):
    """The outcomes in which every risk is on one of its jumps."""

    risks: Risks
    rule: MixingRule
    listed: Outcomes
    chances: FloatArray
    """The probability of each outcome."""
    masses: FloatArray
    """That of each of their totals, ``listed.points``."""

    @classmethod
    def of(cls, risks: Risks, rule: MixingRule) -> "Atoms | None":
        """None unless the total is mixed, and its atoms are few enough to list."""
        if not risks.mixed or cells_to_list(risks) > _MOST_CELLS:
            return None
        listed = Outcomes(risks)
        chances = np.exp(rule.log_mix(listed.logs, listed.kinds).real)
        return cls(risks, rule, listed, chances, listed.invert(chances))

    def near(self, total: float, reach: float) -> IntArray:
        """The positions of the atoms within reach of a total."""
        return np.flatnonzero(np.abs(self.listed.points - total) <= reach)

    def figure_at(self, atom: float) -> MeasureEstimate:
        """An atom as a quantile, with ``E[X_j | S = atom]``."""
        chances = self.chances * self.listed.dual(self.listed.at(atom))
        return MeasureEstimate(atom, 0.0, self.listed.losses @ chances / chances.sum(), np.zeros(self.risks.d))


class WithoutAtoms:
    """The masses of one lattice, with the atoms taken out and kept apart."""

    def __init__(self, atoms: Atoms, lattice: OnLattice, rest: FloatArray) -> None:
        self._atoms, self._lattice, self._rest = atoms, lattice, rest
        self.rounding = lattice.rounding(atoms.risks, rest)

    @classmethod
    def of(cls, atoms: Atoms, lattice: OnLattice, masses: FloatArray) -> "WithoutAtoms":
        return cls(atoms, lattice, masses - lattice.atoms_only(atoms.risks).masses(atoms.rule))

    def sfs(self, at: FloatArray) -> FloatArray:
        return self._lattice.sfs(self._rest, at) + self._atoms.listed.sfs(self._atoms.masses, at)

    def stop_losses(self, at: FloatArray) -> FloatArray:
        of_atoms = [self._atoms.chances @ np.maximum(self._capped_totals - t, 0) for t in at]
        return self._lattice.stop_losses(self._rest, at) + of_atoms

    def standing(self, level: float, nearby: IntArray, reach: float) -> Standing:
        """To the one of some atoms that clearly holds the level or, if none does, to the heaviest."""
        tail = 1 - level
        points, masses = self._atoms.listed.points[nearby], self._atoms.masses[nearby]
        beyond = self.sfs(points)
        from_it_on = beyond + masses
        # Rounding may have carried any of the rest within its reach to the wrong side of an atom.
        within_reach = self._lattice.sfs(self._rest, points - reach) - self._lattice.sfs(self._rest, points + reach)
        unsure = within_reach + self._lattice.tie
        may_lie_above = tail <= beyond + unsure
        may_lie_below = tail >= from_it_on - unsure

        holds_level = ~(may_lie_above | may_lie_below)
        k = holds_level.argmax() if holds_level.any() else masses.argmax()
        likeliest = Place.ABOVE if tail < beyond[k] else Place.BELOW if tail > from_it_on[k] else Place.WITHIN
        is_open = {Place.WITHIN: True, Place.BELOW: may_lie_below[k], Place.ABOVE: may_lie_above[k]}
        others = [place for place in Place if is_open[place] and place != likeliest]
        return Standing(float(points[k]), [Place.WITHIN] if holds_level[k] else [likeliest, *others])

    @cached_property
    def _capped_totals(self) -> FloatArray:
        """The lattice counts what lies above its caps as excess already."""
        return np.minimum(self._atoms.listed.losses, self._lattice.caps[:, None]).sum(axis=0)
