"""A total with atoms among continuous values, in two parts: the atoms as they are, and the rest on the lattice.

Rounding smears an atom over the cells around it, which costs an error of the order of the step. What is left without
the atoms has a density, and converges far sooner.
"""

from functools import cached_property

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.exact.accuracy.rounding import Rounding
from gfgm_sim.exact.schemes.lattice import Lattice
from gfgm_sim.exact.schemes.outcomes import Outcomes, cells_to_list
from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.results import Figure
from gfgm_sim.support.inputs import Array

_MOST_CELLS = 2**18
"""Of atoms times risks. Where there are more, each is too light to matter much."""


class Atoms:
    """The outcomes in which every risk is on one of its jumps."""

    def __init__(self, risks: Risks, law: Law) -> None:
        self.risks, self.law, self.listed = risks, law, Outcomes(risks)
        self.chances = np.exp(law.log_mix(self.listed.logs, self.listed.kinds))
        self.masses = self.listed.invert(self.chances)

    @classmethod
    def of(cls, risks: Risks, law: Law) -> "Atoms | None":
        return cls(risks, law) if risks.mixed and cells_to_list(risks) <= _MOST_CELLS else None

    def shares_at(self, total: float) -> Array:
        chances = self.chances * self.listed.dual(self.listed.at(total))
        return self.listed.losses @ chances / chances.sum()


class Parted:
    """The masses of one lattice, with the atoms taken out and kept apart."""

    def __init__(self, atoms: Atoms, lattice: Lattice, masses: Array) -> None:
        self._atoms, self._lattice = atoms, lattice
        self._rest = masses - lattice.atoms(atoms.risks).masses(atoms.law)
        self.rounding = Rounding(atoms.risks, lattice, self._rest)

    def sfs(self, at: Array) -> Array:
        return self._lattice.sfs(self._rest, at) + self._atoms.listed.sfs(self._atoms.masses, at)

    def stop_losses(self, at: Array) -> Array:
        of_atoms = [self._atoms.chances @ np.maximum(self._capped_totals - t, 0) for t in at]
        return self._lattice.stop_losses(self._rest, at) + of_atoms

    def atom_at(self, level: float, near: float, reach: float) -> Figure | None:
        """The quantile and its shares, if the level falls clearly within an atom that is within reach of a point."""
        points = self._atoms.listed.points
        candidates = np.flatnonzero(np.abs(points - near) <= reach)
        if not len(candidates):
            return None
        beyond = self.sfs(points[candidates])
        # Rounding may have carried any of the rest within its reach to the wrong side of an atom.
        nearby = self._lattice.sfs(self._rest, points[candidates] - reach)
        margins = nearby - self._lattice.sfs(self._rest, points[candidates] + reach) + self._lattice.tie
        holds_level = (beyond + margins < 1 - level) & (1 - level < beyond + self._atoms.masses[candidates] - margins)
        if not holds_level.any():
            return None
        total = float(points[candidates[holds_level.argmax()]])
        return Figure(total, 0.0, self._atoms.shares_at(total), np.zeros(self._atoms.risks.d))

    @cached_property
    def _capped_totals(self) -> Array:
        """The lattice counts what lies above its caps as excess already."""
        return np.minimum(self._atoms.listed.losses, self._lattice.caps[:, None]).sum(axis=0)
