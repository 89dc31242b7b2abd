"""The risks of a factor copula, whose states are too many for any table of all risks in all of them."""

from collections.abc import Sequence
from functools import cached_property

from gfgm_sim.margins.listed import Listed
from gfgm_sim.margins.named import Margins
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.split import EVEN
from gfgm_sim.margins.states import SplitStates, States
from gfgm_sim.numerics.types import IntArray

_MOST_LISTED = 2**23
"""Kinds times states."""


class FactorRisks(Risks):
    """Each probability is within a relative ``density_error`` of the true copula's, and ``unresolved`` on top."""

    kinds: Sequence[SplitStates]
    have_joint_extremes = True

    def __init__(
        self, kinds: Sequence[States], kind_of: IntArray, margins: Margins, density_error: float, unresolved: float
    ) -> None:
        super().__init__(kinds, kind_of, margins)
        self.density_error, self.unresolved = density_error, unresolved

    def regrouped(self, kinds: Sequence[States], kind_of: IntArray) -> "FactorRisks":
        return FactorRisks(kinds, kind_of, self._margins_of(kinds, kind_of), self.density_error, self.unresolved)

    @cached_property
    def unsplit(self) -> Risks:
        """The same kinds with two states, for what depends on the margins alone, such as their rounding."""
        kinds = [SplitStates(kind.source, EVEN) for kind in self.kinds]
        return Risks(kinds, self.kind_of, self._margins_of(kinds, self.kind_of))

    @cached_property
    def listed(self) -> Listed | None:
        return Listed.of(self.kinds) if len(self.kinds) * self.state_count <= _MOST_LISTED else None
