"""VaR and ES of a total with atoms among continuous values, such as a limited layer beside a lognormal.

A level that falls clearly within an atom has that atom as its VaR, exactly. The shares jump at an atom: they are one
thing within it, and others just below it and just above. The lattice smears the three together.
"""

import numpy as np

from gfgm_sim.exact.core import read_off
from gfgm_sim.exact.core.lattice import OnLattice
from gfgm_sim.exact.core.read_off import ComputedTotal, Row, ShareCheck
from gfgm_sim.exact.core.rounding_error import Rounding
from gfgm_sim.exact.special.atoms import Atoms, Place, Standing, WithoutAtoms
from gfgm_sim.margins.risks import Risks
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.model.measures import TailMeasure, VaR
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.types import FloatArray

_FEW_ATOMS = 8
"""More atoms than this within a few cells are countless, and make up a density to all purposes."""
_SPIKY = 0.1
"""Below this roughness an atom is too light to hide the density, and what it does shows as the step is halved."""


class AtomRows:
    """Reads one book off ever finer lattices.

    Attributes:
        is_next_to_an_atom: Whether the last lattice could not tell the shares of some measure from those of an atom.
    """

    def __init__(self, risks: Risks, rule: MixingRule) -> None:
        self._atoms = Atoms.of(risks, rule)
        self._quantiles: dict[float, MeasureEstimate] = {}
        """By level, those that lie within an atom, which finer lattices would not change."""
        self._last: tuple[ComputedTotal, WithoutAtoms] | None = None
        self._is_unsure: dict[TailMeasure, bool] = {}

    @property
    def is_next_to_an_atom(self) -> bool:
        return any(unsure and each.level not in self._quantiles for each, unsure in self._is_unsure.items())

    def within_an_atom(self, total: ComputedTotal, measure: TailMeasure) -> Row | None:
        level = measure.level
        if self._atoms and level not in self._quantiles:
            standing = self._standing(total, level)
            if standing and standing.places == [Place.WITHIN]:
                self._quantiles[level] = self._atoms.figure_at(standing.atom)
        return Row.settled(self._quantiles[level]) if isinstance(measure, VaR) and level in self._quantiles else None

    def row(self, total: ComputedTotal, measure: TailMeasure, allocate: bool) -> Row | None:
        if not (total.risks.mixed and total.rounding):
            return None
        read = self._value_at_risk if isinstance(measure, VaR) else self._shortfall
        found = read(total, total.rounding, measure.level, allocate)
        self._is_unsure[measure] = bool(found.checks)
        return found

    def _value_at_risk(self, total: ComputedTotal, rounding: Rounding, level: float, allocate: bool) -> Row:
        value = total.quantile(level)
        is_clear = self._atoms is not None and not len(self._atoms.near(value, rounding.reach))
        found = read_off.value_at_risk(total, level, allocate, is_clear_of_atoms=is_clear)
        if found.weights is None:
            return found
        if isinstance(total.scheme, OnLattice) and rounding.roughness(value) > _SPIKY:
            found.weights, *found.other_weights = self._on_each_side(total, rounding, level, value)
        found.checks = self._against_atoms(total, rounding, value, found.weights, most=None)
        return found

    def _shortfall(self, total: ComputedTotal, rounding: Rounding, level: float, allocate: bool) -> Row:
        found, chance = read_off.shortfall(total, level, allocate), 1 - level
        start = total.scheme.tail(total.masses, level).start
        if allocate:  # An atom can change places with no more than the mass around it.
            nearby = rounding.nearby(start)
            found.checks = self._against_atoms(total, rounding, start, total.normalised(nearby), (nearby, chance))
        if level in self._quantiles and (rest := self._without_atoms(total)):
            atom = np.array([self._quantiles[level].value])
            gain = rounding.shortfall_error(level, start) - rest.rounding.premium_errors(atom).item() / chance
            if gain >= 0:  # Not so before a vast scenario, where one cell holds all everyday losses.
                found.value, found.error = atom.item() + rest.stop_losses(atom).item() / chance, found.error - gain
        return found

    def _on_each_side(self, total: ComputedTotal, rounding: Rounding, level: float, value: float) -> list[FloatArray]:
        """The outcomes of each place that the level may belong to, the likeliest first."""
        scheme, standing = total.scheme, self._standing(total, level)
        places = standing.places if standing else [Place.WITHIN, Place.BELOW, Place.ABOVE]
        outcomes = [scheme.at(value + place * (rounding.reach + scheme.step)) for place in places]
        possible = [each for each in outcomes if total.mass_of(each) > scheme.tie / scheme.step]
        return [total.normalised(each) for each in possible or [scheme.at(value)]]

    def _against_atoms(
        self,
        total: ComputedTotal,
        rounding: Rounding,
        at: float,
        outcomes: FloatArray,
        most: tuple[FloatArray, float] | None,
    ) -> list[ShareCheck]:
        """Rounding mixes these outcomes with the atoms nearby, whose shares are quite their own.

        However light an atom is, a VaR may lie within it. Of an ES, it makes up at ``most`` the mass of some outcomes
        over the tail's probability.
        """
        if (atoms := self._atoms) is None:
            return []
        nearby = atoms.near(at, rounding.reach)
        nearby = nearby[atoms.masses[nearby] > total.scheme.noise]
        if not 0 < len(nearby) <= _FEW_ATOMS:
            return []
        shares = np.array([atoms.figure_at(point).shares for point in atoms.listed.points[nearby]])
        parts = atoms.masses[nearby].clip(max=total.mass_of(most[0])) / most[1] if most else np.ones(len(nearby))
        return [ShareCheck(outcomes, lambda means: (parts[:, None] * np.abs(shares - means)).max(axis=0))]

    def _standing(self, total: ComputedTotal, level: float) -> Standing | None:
        """How the level stands to the atoms from which rounding can reach its quantile; None if there are none."""
        if self._atoms is None or total.rounding is None:
            return None
        nearby = self._atoms.near(total.quantile(level), total.rounding.reach)
        rest = self._without_atoms(total) if len(nearby) else None
        return rest.standing(level, nearby, total.rounding.reach) if rest else None

    def _without_atoms(self, total: ComputedTotal) -> WithoutAtoms | None:
        if self._atoms is None or not isinstance(total.scheme, OnLattice):
            return None
        if self._last is None or self._last[0] is not total:
            self._last = total, WithoutAtoms.of(self._atoms, total.scheme, total.masses)
        return self._last[1]
