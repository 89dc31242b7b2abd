"""The total of one book on one scheme, and what one measure comes to there."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.exact.core.lattice import Lattice
from gfgm_sim.exact.core.rounding import rounding_of
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.special.atoms import Atoms, Parted, Standing
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

RELATIVE_ROUND_OFF = 1e-14
"""Of a value that is read off a scheme."""
_FEW_ATOMS = 8
"""More atoms than this within a few cells are countless, and make up a density to all purposes."""


class Rival(NamedTuple):
    """Atoms that rounding mixes with the outcomes at a quantile, although their shares are quite their own."""

    outcomes: FloatArray
    """The weights of those outcomes, scaled to a probability of 1."""
    shares: FloatArray
    """By atom and risk."""
    parts: FloatArray
    """By atom, how much of the measure it may have gained or lost."""


class NearAtoms(NamedTuple):
    masses: FloatArray
    shares: FloatArray
    """By atom and risk."""


@dataclass
class Row:
    """One measure on one scheme."""

    value: float
    error: float
    """What a finer lattice could still remove."""
    weights: list[FloatArray] = field(default_factory=list)
    """The first allocates the value. How far the others differ from it counts as error."""
    added_shares: FloatArray | float = 0.0
    """The part of each share that the weights do not give, such as what lies above the caps."""
    lasting_error: float = 0.0
    """What no lattice would remove."""
    lasting_share_errors: FloatArray | float = 0.0
    blurred: FloatArray | None = None
    """The weights of outcomes that the lattice cannot put in order, scaled to the part of them that is allocated."""
    rival: Rival | None = None

    @classmethod
    def settled(cls, figure: MeasureEstimate) -> "Row":
        """For a figure that owes nothing to the scheme."""
        row = cls(figure.value, error=0.0, lasting_error=figure.error)
        if figure.shares is not None and figure.share_errors is not None:
            row.added_shares, row.lasting_share_errors = figure.shares, figure.share_errors
        return row


class View:
    """A scheme's masses under one law, with what its rounding can hide."""

    def __init__(self, risks: Risks, law: Law, atoms: Atoms | None, scheme: Scheme) -> None:
        self.risks, self.scheme, self._atoms = risks, scheme, atoms
        self.masses = scheme.masses(law)
        self.rounding = rounding_of(risks, scheme, self.masses)

    @cached_property
    def parted(self) -> Parted | None:
        """The masses without the total's atoms, where those can be listed."""
        if self._atoms is None or not isinstance(self.scheme, Lattice):
            return None
        return Parted(self._atoms, self.scheme, self.masses)

    def quantile(self, level: float) -> float:
        return self.scheme.quantile(self.masses, level)

    def quantile_range(self, level: float, slack: float) -> Interval:
        return self.scheme.quantile_range(self.masses, level, slack)

    def mass_of(self, weights: FloatArray) -> float:
        """Never 0, so that it can divide."""
        return max(float(self.masses @ weights), TINY)

    def atom_at(self, level: float) -> MeasureEstimate | None:
        """The quantile and its shares, if the level falls clearly within an atom of a mixed total."""
        standing = self.standing(level)
        if self._atoms is None or standing is None or not standing.is_clearly_within:
            return None
        return self._atoms.figure_at(standing.atom)

    def is_clear_of_atoms(self, total: float) -> bool:
        """Whether rounding can reach this total from no atom. Atoms that are too many to list may lie anywhere."""
        if self._atoms is None or self.rounding is None:
            return self.risks.smooth
        return not len(self._atoms.near(total, self.rounding.reach))

    def atoms_near(self, total: float) -> NearAtoms | None:
        """The atoms from which rounding can reach a total; None if there are none, or countless."""
        if self._atoms is None or self.rounding is None:
            return None
        atoms = self._atoms
        nearby = atoms.near(total, self.rounding.reach)
        nearby = nearby[atoms.masses[nearby] > self.scheme.noise]
        if not 0 < len(nearby) <= _FEW_ATOMS:
            return None
        shares = [atoms.figure_at(point).shares for point in atoms.listed.points[nearby]]
        return NearAtoms(atoms.masses[nearby], np.array(shares))

    def standing(self, level: float) -> Standing | None:
        """How the level stands to the atoms from which rounding can reach its quantile; None if there are none."""
        if self._atoms is None or self.rounding is None:
            return None
        nearby = self._atoms.near(self.quantile(level), self.rounding.reach)
        if not len(nearby) or self.parted is None:
            return None
        return self.parted.standing(level, nearby, self.rounding.reach)
