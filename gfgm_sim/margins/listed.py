"""Many risks with a few values each, as one table, so that a loan book needs no Python for each loan."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.split import Split
from gfgm_sim.margins.states import SplitStates, States
from gfgm_sim.numerics.estimates import Estimates
from gfgm_sim.numerics.quadrature import ROUND_OFF_OF_A_MEAN
from gfgm_sim.numerics.types import FloatArray, IntArray

_MOST_VALUES = 32
"""Every row is as wide as the widest, so one long list would make the whole table costly."""


@dataclass(frozen=True)
class Listed:
    """A row for each of some discrete kinds of risk. A short row repeats its last value, without mass."""

    kinds: IntArray
    """Each row's position among all kinds."""
    values: FloatArray
    """By row, in rising order."""
    masses: FloatArray
    """By row, state and value."""
    weights: FloatArray
    """The probabilities of the states, by row."""
    chances: FloatArray
    """The probabilities over all states, by row and value."""

    @classmethod
    def of(cls, kinds: Sequence[States]) -> "Listed | None":
        """The table of all kinds, if every margin has a short and complete list of values."""
        if not all(is_short_list(kind.margin) for kind in kinds):
            return None
        return cls.among(kinds, np.arange(len(kinds)))

    @classmethod
    def among(cls, kinds: Sequence[States], positions: IntArray) -> "Listed":
        """The table of the kinds at these positions, which are discrete."""
        chosen = [kinds[position] for position in positions]
        width = max((len(kind.margin.atoms) for kind in chosen), default=1)
        columns = np.arange(width)
        values = np.array([kind.margin.atoms.take(columns, mode="clip") for kind in chosen]).reshape(-1, width)
        state_count = len(kinds[0].weights)
        masses = _masses_of(chosen, values, state_count)
        weights = np.array([kind.weights for kind in chosen]).reshape(-1, state_count)
        chances = (weights[:, None] @ masses)[:, 0]
        return cls(kinds=positions, values=values, masses=masses, weights=weights, chances=chances)

    @property
    def nbytes(self) -> int:
        return self.masses.nbytes + self.values.nbytes

    @property
    def floors(self) -> FloatArray:
        """Each row's least value."""
        return self.values[:, 0]

    @property
    def heights(self) -> FloatArray:
        """The values, from each row's least."""
        return self.values - self.floors[:, None]

    def capped(self, caps: FloatArray) -> "Listed":
        """The table of ``min(X, cap)``, with a cap for each row."""
        ceilings = np.maximum(caps, self.floors)
        return replace(self, values=np.minimum(self.values, ceilings[:, None]))

    def means(self) -> FloatArray:
        """``E[X]``, by row."""
        return (self.chances * self.values).sum(axis=1)

    def offsets(self, centres: FloatArray) -> Estimates:
        """``E[Z] - centre``, by row and state."""
        distances = self.values - centres[:, None]
        return Estimates(self._expect(distances), ROUND_OFF_OF_A_MEAN * self._expect(np.abs(distances)))

    def variances(self, centres: FloatArray) -> Estimates:
        """``Var(Z)``, by row and state. Centres within the bulk keep its digits."""
        first = self.offsets(centres)
        second = self._expect((self.values - centres[:, None]) ** 2)
        error = ROUND_OFF_OF_A_MEAN * second + 2 * np.abs(first.value) * first.error
        return Estimates((second - first.value**2).clip(min=0), error)

    def _expect(self, terms: FloatArray) -> FloatArray:
        return np.einsum("ksv,kv->ks", self.masses, terms)


def is_short_list(margin: Margin) -> bool:
    values = margin.atoms
    is_short = margin.is_discrete and not margin.is_computed and len(values) <= _MOST_VALUES
    return is_short and (values[0], values[-1]) == tuple(margin.support)


def _masses_of(kinds: Sequence[States], values: FloatArray, state_count: int) -> FloatArray:
    """By kind, state and value. Margins that are split alike are split in one call."""
    edges = np.column_stack([np.full(len(kinds), -np.inf), values])
    masses = np.empty((len(kinds), state_count, values.shape[1]))
    cdf, sf = np.empty((2, *edges.shape))
    rows_of: dict[Split, list[int]] = defaultdict(list)
    for row, kind in enumerate(kinds):
        if isinstance(kind, SplitStates):
            cdf[row], sf[row] = kind.source.cdf_and_sf(edges[row])
            rows_of[kind.split].append(row)
        else:
            masses[row] = kind.masses_between(edges[row])
    for split, rows in rows_of.items():
        # Laid end to end, each row is followed by one difference that belongs to no value.
        joined = split.masses(np.append(cdf[rows], 1), np.append(sf[rows], 0))
        by_state = joined.reshape(state_count, len(rows), -1)[..., :-1]
        masses[rows] = by_state.swapaxes(0, 1)
    return masses
