"""Euler contributions to a distortion measure: ``E[X_j phi(S)]``, with ``phi`` the slope of ``g`` at the total's rank.

The ranks are estimated too. With ``m(s) = E[X_j | S = s]``, a draw's influence on the share is
``phi(S) (X_j - m(S))`` plus the integral of ``phi dm`` up to ``S``. For that, ``m`` is learnt on bands of totals.
"""

from typing import NamedTuple

import numpy as np

from gfgm_sim.model.measures import Distortion
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.types import FloatArray, IntArray
from gfgm_sim.simulation.estimators.drawn_law import DrawnLaw
from gfgm_sim.simulation.estimators.order_statistics import Z95
from gfgm_sim.simulation.estimators.tally import Estimates
from gfgm_sim.simulation.rare.shifts import Shifts
from gfgm_sim.simulation.shares.base import Allocator, Classes
from gfgm_sim.simulation.shares.tails import small_sample, with_one_draw
from gfgm_sim.simulation.sources import Block

_STEEP = 3
"""A bin in which ``g`` is this many times steeper than around it holds a step."""
_LEAST_AROUND_STEP = 15
"""Draws to each side of a step, from which the conditional means there are learnt."""
_LEAST_IN_BAND = 20
"""Draws. The scatter of fewer about their own mean is too small."""
_BANDS = 24
"""For each of the ways in which totals are cut: by distorted probability, by influence, at gaps and by rank."""
_TAIL_RANKS = 0.5 ** np.arange(1, _BANDS + 1)


class _Lookup(NamedTuple):
    """By bin."""

    least: FloatArray
    phi: FloatArray
    band: IntArray


class BandSums:
    """Sums by band, of a draw's weight ``w``, of ``v = w phi`` and of ``x``, a class's centred loss."""

    def __init__(self, classes: Classes, lookup: _Lookup, replicates: int) -> None:
        self._classes, self._lookup, self._replicates = classes, lookup, replicates
        count, bands = len(classes.sizes), lookup.band[-1] + 1
        self.by_replicate = np.zeros((2, replicates, bands))
        """Of ``w`` and ``v``."""
        self.squares = np.zeros((3, bands))
        """Of ``w w``, ``w v`` and ``v v``."""
        self.of_losses = np.zeros((4, count, bands))
        """Of ``w x``, ``w v x``, ``v v x`` and ``v v x x``."""
        self.shares = np.zeros((count, replicates))
        """Of ``v x``, over all bands."""

    def fresh(self) -> "BandSums":
        return BandSums(self._classes, self._lookup, self._replicates)

    def add(self, block: Block) -> None:
        order = np.argsort(block.total, kind="stable")
        bins = (self._lookup.least.searchsorted(block.total[order], "right") - 1).clip(min=0)
        bands, starts = np.unique(self._lookup.band[bins], return_index=True)
        x = self._classes.centred_losses(block)[:, order]
        w = np.ones(len(order)) if block.weight is None else block.weight[order]
        v = w * self._lookup.phi[bins]
        vx = v * x

        def summed(*terms: FloatArray) -> FloatArray:
            return np.array([np.add.reduceat(term, starts, axis=-1) for term in terms])

        self.by_replicate[:, block.replicate, bands] += summed(w, v)
        self.squares[:, bands] += summed(w * w, w * v, v * v)
        self.of_losses[:, :, bands] += summed(w * x, w * vx, v * vx, vx * vx)
        self.shares[:, block.replicate] += vx.sum(axis=1)

    def merge(self, other: "BandSums") -> None:
        self.by_replicate += other.by_replicate
        self.squares += other.squares
        self.of_losses += other.of_losses
        self.shares += other.shares


class UnderDistortion(Allocator[BandSums]):
    def __init__(
        self,
        classes: Classes,
        law: DrawnLaw,
        distortion: Distortion,
        influence: FloatArray,
        figure: MeasureEstimate,
        other_error: float,
    ) -> None:
        """``other_error`` is the part of the figure's error that does not come from sampling."""
        super().__init__(classes)
        self._law, self._figure, self._other_error = law, figure, other_error
        self._influence = influence.mean(axis=1)
        distorted = _distorted_masses(law, distortion)
        self._starts = _band_starts(law, distorted, self._influence)
        band = self._starts.searchsorted(np.arange(len(distorted)), "right") - 1
        self._lookup = _Lookup(law.bins.least, distorted * law.n / law.weights, band)
        self._count = float(1 / np.sum(distorted**2 * law.bins.squared_weight / law.weights**2))
        """The effective number of draws that the shares rest on."""

    def new_sums(self, replicates: int) -> BandSums:
        return BandSums(self.classes, self._lookup, replicates)

    def shares_from(self, sums: BandSums) -> Estimates:
        classes, figure = self.classes, self._figure
        shares = classes.centres + sums.shares.sum(axis=1) / self._law.n
        errors = self._sampling_errors(sums) * small_sample(max(self._count, 2), parameters=1)
        whole_errors = np.hypot(errors, classes.parts_of(errors) * self._other_error)
        return Estimates(classes.adding_up(shares, errors, figure.value), whole_errors)

    def allow_for_unseen(self, errors: FloatArray, losses: Shifts, least_total: float) -> FloatArray:
        return with_one_draw(errors, losses, np.inf, self._count)

    def _sampling_errors(self, sums: BandSums) -> FloatArray:
        law = self._law
        w, v = sums.by_replicate
        ww, wv, vv = sums.squares
        wx, wvx, vvx, vvxx = sums.of_losses
        means = wx / w.sum(axis=0)

        # The total's influence, shared out from band to band as the total's rise is.
        slopes = np.diff(self._by_band(self._influence)) / np.diff(self._by_band(law.means))
        by_rank = np.cumsum(np.diff(means, prepend=means[:, :1]) * np.append(0, slopes), axis=1)
        by_rank -= np.average(by_rank, axis=1, weights=ww, keepdims=True)

        if len(law.draws) > 1:
            influences = sums.shares - np.einsum("cb,rb->cr", means, v) + np.einsum("cb,rb->cr", by_rank, w)
            scatter = np.std(influences / law.draws, axis=1, ddof=1) / np.sqrt(len(law.draws))
            grain = np.abs(by_rank).max(axis=1) / law.n  # See Tally.grain.
            return np.maximum(scatter, grain)
        residuals = vvxx - 2 * means * vvx + means**2 * vv
        squares = residuals + 2 * by_rank * (wvx - means * wv) + by_rank**2 * ww
        return np.sqrt(squares.sum(axis=1).clip(min=0)) / law.n

    def _by_band(self, by_bin: FloatArray) -> FloatArray:
        weights = self._law.weights
        return np.add.reduceat(by_bin * weights, self._starts) / np.add.reduceat(weights, self._starts)


def _distorted_masses(law: DrawnLaw, distortion: Distortion) -> FloatArray:
    """By bin. A step of ``g`` would rest on a single draw, so it is spread over the ranks at which it may lie."""
    high, low = law.edge_sf[:-1], law.edge_sf[1:]
    masses = (-np.diff(distortion.g(law.edge_sf))).clip(min=0)
    reach = np.maximum(Z95 * law.sf_error, _LEAST_AROUND_STEP * law.one_draw)
    around = distortion.g((high + reach).clip(max=1)) - distortion.g((low - reach).clip(min=0))
    is_steep = masses * (law.masses + 2 * reach) > _STEEP * around * law.masses
    reach = np.minimum(reach, np.minimum(low, 1 - high))  # Equally far to both sides.

    spread = np.where(is_steep, 0, masses)
    for k in np.flatnonzero(is_steep):
        overlaps = (np.minimum(high, high[k] + reach[k]) - np.maximum(low, low[k] - reach[k])).clip(min=0)
        overlaps[k] = law.masses[k]
        spread += masses[k] * overlaps / overlaps.sum()
    return spread


def _band_starts(law: DrawnLaw, distorted: FloatArray, influence: FloatArray) -> IntArray:
    """The first bin of each band. Bands are narrow where the measure has its weight, and do not span wide gaps."""
    even = np.linspace(0, 1, _BANDS + 1)
    gaps = law.bins.least[1:] - law.bins.greatest[:-1]
    cuts = [
        np.cumsum(distorted).searchsorted(even.clip(1e-9, 1 - 1e-9)),
        influence.searchsorted(influence[0] + np.ptp(influence) * even),
        np.cumsum(law.masses).searchsorted(np.append(_TAIL_RANKS, 1 - _TAIL_RANKS)),
        np.argsort(-gaps, kind="stable")[:_BANDS] + 1,
    ]
    atoms = np.flatnonzero((law.widths == 0) & (law.masses > 1 / _BANDS))
    draws_below = np.append(0, np.cumsum(law.bins.hits))
    starts = [0]
    for cut in np.unique(np.concatenate([*cuts, atoms, atoms + 1])):
        if min(draws_below[cut] - draws_below[starts[-1]], draws_below[-1] - draws_below[cut]) >= _LEAST_IN_BAND:
            starts.append(cut)
    return np.array(starts)
