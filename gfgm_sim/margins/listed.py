"""Many risks with a few values each, as one table, so that a loan book needs no Python for each loan."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gfgm_sim.margins.base import Margin, Moments
from gfgm_sim.margins.split import Split
from gfgm_sim.support.inputs import Array

_MOST_VALUES = 32
_ROUND_OFF = 1e-14
"""The relative error of a sum over masses."""


class Listed(NamedTuple):
    """A row for each kind of risk. A short row repeats its last value, without mass."""

    values: Array
    masses: Array
    """By kind, state and value."""

    @classmethod
    def of(cls, kinds: Sequence[tuple[Margin, Split]]) -> "Listed | None":
        """The table, if every margin has a short and complete list of values."""
        if not all(_is_short_list(margin) for margin, _ in kinds):
            return None
        width = max(len(margin.atoms) for margin, _ in kinds)
        points = np.full((len(kinds), 1 + width), -np.inf)
        cdf, sf = np.empty((2, *points.shape))
        rows_of: dict[Split, list[int]] = {}
        for k, (margin, split) in enumerate(kinds):
            points[k, 1:] = margin.atoms.take(range(width), mode="clip")
            cdf[k], sf[k] = margin.cdf_and_sf(points[k])
            rows_of.setdefault(split, []).append(k)
        masses = np.empty((len(kinds), 2, width))
        for split, rows in rows_of.items():
            # Laid end to end, each row is followed by one difference that belongs to no value.
            joined = split.masses(np.append(cdf[rows], 1), np.append(sf[rows], 0))
            masses[rows] = joined.reshape(2, len(rows), -1)[..., :-1].swapaxes(0, 1)
        return cls(points[:, 1:], masses)

    def offsets(self, centres: Array) -> Moments:
        """``E[Z] - centre``, by kind and state."""
        distances = self.values - centres[:, None]
        return Moments(self._expect(distances), _ROUND_OFF * self._expect(np.abs(distances)))

    def variances(self, centres: Array) -> Moments:
        first, second = self.offsets(centres), self._expect((self.values - centres[:, None]) ** 2)
        error = _ROUND_OFF * second + 2 * np.abs(first.value) * first.error
        return Moments((second - first.value**2).clip(min=0), error)

    def _expect(self, terms: Array) -> Array:
        return np.einsum("ksv,kv->ks", self.masses, terms)


def _is_short_list(margin: Margin) -> bool:
    values = margin.atoms
    return margin.is_discrete and len(values) <= _MOST_VALUES and (values[0], values[-1]) == tuple(margin.support)
