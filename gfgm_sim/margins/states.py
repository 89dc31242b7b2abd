"""A risk as the engines see it: a short list of states, each with a distribution.

Given its state, a risk is independent of all others. So the engines need to know nothing of the
margin's cdf ``F``, of ``p`` or of the copula's orientation: only how the risk is distributed in each state.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.split import Split, masses_between
from gfgm_sim.numerics.arrays import safe_log
from gfgm_sim.numerics.estimates import Estimates
from gfgm_sim.numerics.types import FloatArray, IntArray

ROUND_OFF_OF_A_SHIFT = 1e-15
"""The relative error of adding the median back to an offset."""
_SLIVER = 1e-8
"""A probability this small beside the cdf and the sf around it has lost half its digits as their difference."""


@dataclass(frozen=True, eq=False)
class StateLevels:
    """Levels of probability, each in one of the states, given from both ends."""

    state: IntArray
    cdf: FloatArray
    sf: FloatArray
    shared: bool = False
    """Whether the same object is put to many risks, so that work on it is worth keeping."""


class States(ABC):
    """Every array that a method returns has a row for each state."""

    margin: Margin
    """The risk's distribution over all its states."""
    weights: FloatArray
    """The probability of each state."""

    @property
    @abstractmethod
    def high(self) -> int:
        """The state with the heaviest right tail."""

    @abstractmethod
    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """``P(Z <= x)`` and ``P(Z > x)``, the smaller with full relative precision."""

    @abstractmethod
    def quantile(self, state: int, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        """One state's lower quantile, at levels that are given from both ends."""

    @abstractmethod
    def offsets(self) -> Estimates:
        """``E[Z]`` less the margin's median, which keeps its digits however far the risk is from zero."""

    @abstractmethod
    def variances(self) -> Estimates:
        """``Var(Z)``."""

    @abstractmethod
    def cumulants(self, gamma: float) -> Estimates:
        """``log E[exp(gamma Z)]``, for a ``gamma`` at which it is finite."""

    def means(self) -> Estimates:
        """``E[Z]``."""
        offsets, median = self.offsets(), self.margin.profile.median
        return Estimates(median + offsets.value, offsets.error + ROUND_OFF_OF_A_SHIFT * abs(median))

    def masses_between(self, edges: FloatArray) -> FloatArray:
        """The probabilities above each edge, up to and including the next."""
        return masses_between(*self.cdf_and_sf(edges))

    def masses_between_levels(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        """The probabilities that the risk's rank in its margin lies between successive levels."""
        return self.masses_between(self.margin.quantile(cdf, sf))

    @property
    def levels_key(self) -> Hashable:
        """Kinds with equal keys have the same ``masses_between_levels``, which a large book then needs only once."""
        return self

    def quantiles(self, levels: StateLevels) -> FloatArray:
        """The lower quantile at each level, in that level's state. The result is flat."""
        x = np.empty(levels.cdf.shape)
        for state in range(len(self.weights)):
            own = levels.state == state
            x[own] = self.quantile(state, levels.cdf[own], levels.sf[own])
        return x

    def log_masses_between(self, edges: FloatArray) -> FloatArray:
        return safe_log(self.masses_between(edges))

    @cached_property
    def atom_masses(self) -> FloatArray:
        """The probabilities of the margin's atoms."""
        atoms = self.margin.atoms
        if self.margin.is_discrete:
            return self.masses_between(np.append(-np.inf, atoms))
        both_sides = np.column_stack([np.nextafter(atoms, -np.inf), atoms]).ravel()
        return self.masses_between(both_sides)[:, ::2]

    @property
    def phase_rates(self) -> FloatArray | None:
        """Where state ``s`` is a sum of ``s + 1`` exponential phases, each adding one to the last: their rates."""
        return None


class SplitStates(States):
    """The states into which a copula splits a margin, the ``source``."""

    def __init__(self, margin: Margin, split: Split) -> None:
        self.margin = self.source = margin
        self.split, self.weights = split, split.weights

    @property
    def high(self) -> int:
        return self.split.high

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self.split.tails(*self.source.cdf_and_sf(x))

    def quantile(self, state: int, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        return self.source.quantile(*self.split.levels(state, cdf, sf))

    def offsets(self) -> Estimates:
        return self.source.profile.offsets(self.split)

    def variances(self) -> Estimates:
        return self.source.profile.variances(self.split)

    def cumulants(self, gamma: float) -> Estimates:
        return self.source.profile.cumulants(gamma, self.split)

    def masses_between_levels(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        return self.split.masses(cdf, sf)

    @property
    def levels_key(self) -> Hashable:
        return self.split

    def quantiles(self, levels: StateLevels) -> FloatArray:
        convert = _kept_margin_levels if levels.shared else _margin_levels
        return self.source.quantile(*convert(self.split, levels))

    def log_masses_between(self, edges: FloatArray) -> FloatArray:
        """Across a sliver the states' densities are flat, so the margin's own probability gives theirs."""
        cdf, sf = self.source.cdf_and_sf(edges)
        own = self.source.probabilities_between(edges)
        is_sliver = own < _SLIVER * np.minimum(cdf, sf)[1:]
        by_density = safe_log(own) + self.split.log_density(cdf, sf)[:, 1:]
        return np.where(is_sliver, by_density, safe_log(self.split.masses(cdf, sf)))

    @property
    def phase_rates(self) -> FloatArray | None:
        rate = self.source.exponential_rate
        return self.split.phase_rates(rate) if rate else None


def _margin_levels(split: Split, levels: StateLevels) -> tuple[FloatArray, FloatArray]:
    """The margin's cdf and sf at the points where the states have these levels."""
    cdf, sf = levels.cdf.copy(), levels.sf.copy()
    for state in range(len(split.weights)):
        own = levels.state == state
        cdf[own], sf[own] = split.levels(state, cdf[own], sf[own])
    return cdf, sf


_kept_margin_levels = lru_cache(maxsize=64)(_margin_levels)
