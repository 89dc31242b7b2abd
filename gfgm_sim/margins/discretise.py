"""One risk's two states on a lattice, with their means kept."""

import math
from typing import NamedTuple

import numpy as np

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.split import Split
from gfgm_sim.support.inputs import Array

_GAUSS = 0.5 + np.array([[-0.5], [0.5]]) / math.sqrt(3)


class Piece(NamedTuple):
    """Rows of probabilities, one for each state, on the points ``origin + k * step``."""

    origin: float
    pmfs: Array

    def coarser(self) -> "Piece":
        """What ``discretise`` would give at twice the step."""
        cells = self.pmfs.shape[1] // 2
        return Piece(self.origin, spread(np.arange(self.pmfs.shape[1]) / 2, self.pmfs, cells))

    def moments(self, step: float) -> tuple[Array, Array]:
        """Each state's mean and variance."""
        offsets = step * np.arange(self.pmfs.shape[1])
        means = self.pmfs @ offsets
        return self.origin + means, (self.pmfs * (offsets - means[:, None]) ** 2).sum(axis=1)


def discretise(
    margin: Margin, split: Split, floor: float, cap: float, step: float, anchor: float | None = None
) -> Piece:
    """The margin held between a floor and a cap, which are moved outward to points of the lattice."""
    if anchor is None:
        anchor = margin.atoms[0] if len(margin.atoms) else floor
    origin = anchor + step * math.floor((floor - anchor) / step + 1e-9)
    cells = max(1, math.ceil((cap - origin) / step - 1e-9))
    if margin.is_discrete:
        return Piece(origin, spread((margin.atoms - origin) / step, margin._masses(split), cells))
    # Sharing each value between its two neighbours makes P(Z > k) the mean of the sf over cell k. Extra
    # knots at quantiles and jumps keep that mean right where the sf is far from straight within a cell.
    extra = (np.append(margin._knots, margin.atoms) - origin) / step
    knots = np.union1d(np.arange(cells + 1), extra[(extra > 0) & (extra < cells)])
    widths = np.diff(knots)
    nodes = origin + step * (knots[:-1] + widths * _GAUSS)
    sf = split.tails(*margin.cdf_and_sf(nodes.ravel()))[1].reshape(2, 2, -1).mean(axis=1)
    means = np.add.reduceat(sf * widths, np.searchsorted(knots, np.arange(cells)), axis=1)
    return Piece(origin, -np.diff(means, prepend=1, append=0))


def spread(places: Array, masses: Array, cells: int) -> Array:
    """Share each mass between the whole numbers on both sides of its place, within ``0..cells``."""
    nearest = np.rint(places)
    places = np.where(np.abs(places - nearest) < 1e-7, nearest, places).clip(0, cells)
    below = np.minimum(places.astype(int), cells - 1)
    share = places - below
    both = np.append(below, below + 1)
    return np.array([np.bincount(both, np.append(m * (1 - share), m * share), cells + 1) for m in masses])
