"""Risks with a handful of values each, such as loans, side by side in arrays."""

import math
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from gfgm_sim.margins.risks import Risks
from gfgm_sim.support.inputs import Array

MOST_VALUES = 16
"""With more, a transform in closed form costs more than one by FFT."""

_PHASOR_BLOCK = 32
_known: WeakKeyDictionary[Risks, "FewValued"] = WeakKeyDictionary()


@dataclass(frozen=True)
class FewValued:
    """A row for each kind that has few values. Short rows are filled with their last value, at a mass of 0."""

    kinds: Array
    """Each row's position among all kinds."""
    sizes: Array
    values: Array
    masses: Array
    """By row, state and value."""
    chances: Array
    """The margins' own probabilities, by row and value."""

    @classmethod
    def of(cls, risks: Risks) -> "FewValued":
        if risks not in _known:
            _known[risks] = cls._collect(risks)
        return _known[risks]

    @classmethod
    def _collect(cls, risks: Risks) -> "FewValued":
        counts = risks.each(lambda margin: len(margin.atoms) if margin.is_discrete else math.inf)
        is_bounded = risks.each(lambda margin: margin.support.high) < math.inf
        kinds = np.flatnonzero((counts <= MOST_VALUES) & is_bounded)
        width = int(counts[kinds].max(initial=1))
        values, masses = np.empty((len(kinds), width)), np.zeros((len(kinds), 2, width))
        chances = np.empty((len(kinds), width))
        for row, kind in enumerate(kinds):
            margin, split = risks.kinds[kind]
            count = len(margin.atoms)
            values[row, :count], values[row, count:] = margin.atoms, margin.atoms[-1]
            masses[row, :, :count] = margin._masses(split)
            chances[row] = split.weights @ masses[row]
        return cls(kinds, risks.sizes[kinds], values, masses, chances)

    @property
    def floors(self) -> Array:
        return self.values[:, 0]

    @property
    def heights(self) -> Array:
        """The values, from each row's least."""
        return self.values - self.floors[:, None]

    def capped(self, caps: Array) -> "FewValued":
        return replace(self, values=np.minimum(self.values, np.maximum(caps, self.floors)[:, None]))

    def means(self) -> Array:
        return (self.chances * self.values).sum(axis=1)

    def transforms(self, first: int, count: int, period: float, by_size: bool) -> Array:
        """Of the heights, at successive multiples of ``2 pi / period``: two states, and two weighted by the value."""
        masses = np.concatenate([self.masses, self.masses * self.values[:, None]], axis=1) if by_size else self.masses
        result = np.repeat(masses[:, :, :1].astype(complex), count, axis=2)
        for column in range(1, self.values.shape[1]):
            rows = np.flatnonzero(self.chances[:, column])
            phasors = _phasors(self.heights[rows, column] / period, first, count)
            chosen = rows if len(rows) < len(result) else slice(None)
            result[chosen] += masses[rows, :, column, None] * phasors[:, None]
        return result


def worse_cumulants(values: Array, masses: Array, tilts: Array) -> Array:
    """``log E[exp(tilt Z)]`` in whichever state makes it larger, by row and tilt."""
    exponents = tilts[:, None, None, None] * values[:, None]
    with np.errstate(divide="ignore"):
        return special.logsumexp(exponents + np.log(masses.clip(min=0)), axis=-1).max(axis=-1).T


def _phasors(turns: Array, first: int, count: int) -> Array:
    """``exp(-2 pi i k turns)`` for successive ``k``, as products from two short tables."""
    coarse = np.arange(first, first + count, _PHASOR_BLOCK)
    strides, steps = (np.exp(-2j * np.pi * np.outer(turns, k)) for k in (coarse, np.arange(_PHASOR_BLOCK)))
    return (strides[:, :, None] * steps[:, None]).reshape(len(turns), -1)[:, :count]
