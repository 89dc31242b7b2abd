"""Each risk's part in every outcome of the total, from draws."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from gfgm_sim.errors import InputError
from gfgm_sim.model.curve_points import curve_points
from gfgm_sim.model.portfolio import Portfolio, require_portfolio
from gfgm_sim.model.results import tabulate_curves
from gfgm_sim.numerics.tolerances import SAME, TINY
from gfgm_sim.numerics.types import FloatArray, Seed
from gfgm_sim.simulation.estimators.tally import Estimates
from gfgm_sim.simulation.methods import check_draws, plain
from gfgm_sim.simulation.shares.tails import small_sample
from gfgm_sim.simulation.sources import Block
from gfgm_sim.simulation.streaming import stream
from gfgm_sim.support.parallel import check_jobs
from gfgm_sim.support.seeds import resolve_seed

if TYPE_CHECKING:
    import xarray as xr

_ZOOM = 3
_PARTS = [_ZOOM**-k for k in range(4)]
"""Nested parts of a bin, around its point. Where a narrower one disagrees with a wider, the curve bends or jumps."""
_FALSE_BEND = 0.02
"""The chance that two parts disagree by accident, for all risks together."""
_NO_BEND = 1e-7
"""Fits without scatter still differ by this share, through round-off."""
_LEAST_FOR_LINE = 10
"""Fewer residuals say too little of a line's error."""


def simulated_curves(
    book: Portfolio, n: int, at: ArrayLike | None = None, *, rng: Seed = None, n_jobs: int | None = 1
) -> xr.Dataset:
    """The curves of ``exact_curves`` from ``n`` draws, with the conditional mean's ``stderr``.

    Where the total lies on no lattice, ``probability`` and ``expected_allocation`` are averages over the bin of
    totals that are nearest to each point. The conditional mean is that at the point itself, from a line through
    the draws around it. It is NaN where too few fall: two on an atom, and otherwise ten, on both sides.
    """
    risks = require_portfolio(book).risks
    source = plain(book.sampler, resolve_seed(rng), check_draws(n, [], "plain"), levels=[])
    first_totals = source.block(0).total
    points, are_atoms = curve_points(risks, at, partial(np.quantile, first_totals, method="inverted_cdf"))
    centres = risks.each(lambda margin: float(margin.ppf(0.5)))[risks.kind_of, None]

    whole = _bins_on_atoms(points) if are_atoms else _nearest_bins(points)
    nested = [whole] if are_atoms else [whole.narrowed(part) for part in _PARTS]
    sums = [_BinSums(bins, centres) for bins in nested]
    for _ in stream(source, range(source.blocks), sums, check_jobs(n_jobs), losses_from=-np.inf):
        pass

    widest = sums[0]
    curve = widest.means() if are_atoms else _unbent([each.lines() for each in sums])
    norm = source.n * (1 if are_atoms else whole.high - whole.low)
    return tabulate_curves(
        book,
        points,
        probability=widest.count / norm,
        shares=(widest.centred_loss + centres * widest.count) / norm,
        means=centres + curve.value,
        errors={"stderr": curve.stderr},
        density=not are_atoms,
        seed=source.seed,
        method="plain",
        draws=source.n,
    )


class _Bins(NamedTuple):
    points: FloatArray
    low: FloatArray
    high: FloatArray

    def narrowed(self, part: float) -> _Bins:
        low = self.low - (1 - part) * (self.low - self.points)
        high = self.high - (1 - part) * (self.high - self.points)
        return _Bins(self.points, low, high)


def _bins_on_atoms(points: FloatArray) -> _Bins:
    half_width = SAME * np.abs(points).max() + TINY
    return _Bins(points, points - half_width, points + half_width)


def _nearest_bins(points: FloatArray) -> _Bins:
    """The first and the last bin reach as far outwards as inwards."""
    if len(points) < 2:
        raise InputError("at needs two or more totals to set the width of the bins")
    middles = (points[1:] + points[:-1]) / 2
    start, end = 2 * points[0] - middles[0], 2 * points[-1] - middles[-1]
    return _Bins(points, np.append(start, middles), np.append(middles, end))


def _unbent(curves: list[Estimates]) -> Estimates:
    """At each point, the widest fit that no narrower one contradicts for any risk (Lepski 1990)."""
    chosen, *narrower_ones = curves
    risks, points = chosen.value.shape
    critical = -ndtri(_FALSE_BEND / 2 / risks)
    noise, bent = chosen.stderr, np.zeros(points, bool)
    for narrower in narrower_ones:
        # Few draws can agree by accident, so the noise is at least what the wider part leads one to expect.
        noise = np.maximum(narrower.stderr, _ZOOM**0.5 * noise)
        shift = np.abs(narrower.value - chosen.value)
        unconfirmed = bent & np.isfinite(shift).all(axis=0)
        bent = (shift > critical * noise + _NO_BEND * np.abs(chosen.value)).any(axis=0)
        # The narrower fit may still hold some of the bend, though less than it has shed.
        stderr = np.where(bent, np.hypot(noise, shift / 2), noise)
        taken = bent | unconfirmed
        chosen = Estimates(np.where(taken, narrower.value, chosen.value), np.where(taken, stderr, chosen.stderr))
    return chosen


class _BinSums:
    """Sums by bin, of ``x``, a risk's centred loss, and ``s``, the total's offset from the bin's point.

    The conditional means that follow are centred too, with a row for each risk and a column for each point.
    """

    def __init__(self, bins: _Bins, centres: FloatArray) -> None:
        self._bins, self._centres = bins, centres
        self._edges = np.column_stack([bins.low, bins.high]).ravel()
        self.of_totals = np.zeros((4, len(bins.points)))
        """Of 1, ``s``, ``s^2`` and ``s > 0``."""
        self.of_losses = np.zeros((3, len(centres), len(bins.points)))
        """Of ``x``, ``x s`` and ``x^2``."""

    @property
    def count(self) -> FloatArray:
        ones, _, _, _ = self.of_totals
        return ones

    @property
    def centred_loss(self) -> FloatArray:
        x, _, _ = self.of_losses
        return x

    def fresh(self) -> _BinSums:
        return _BinSums(self._bins, self._centres)

    def add(self, block: Block) -> None:
        edges_below = np.searchsorted(self._edges, block.total, side="right")
        inside = np.flatnonzero(edges_below % 2)
        bins = edges_below[inside] // 2
        s = block.total[inside] - self._bins.points[bins]

        def summed(*terms: ArrayLike) -> FloatArray:
            return np.array([np.bincount(bins, term, len(self._bins.points)) for term in terms])

        self.of_totals += summed(np.ones(len(s)), s, s * s, s > 0)
        for j, x in enumerate(block.loss[:, inside] - self._centres):
            self.of_losses[:, j] += summed(x, x * s, x * x)

    def merge(self, other: _BinSums) -> None:
        self.of_totals += other.of_totals
        self.of_losses += other.of_losses

    def means(self) -> Estimates:
        count = np.where(self.count > 1, self.count, np.nan)
        x, _, xx = self.of_losses / count
        return Estimates(x, np.sqrt(np.maximum(xx - x * x, 0) / count) * small_sample(count, parameters=1))

    def lines(self) -> Estimates:
        """Least-squares lines, read at the points. None is extended beyond its draws, as into a gap."""
        count, _, squares, above = self.of_totals
        on_point = squares <= count * (SAME * self._bins.points) ** 2
        straddled = (count >= _LEAST_FOR_LINE) & (above > 0) & (above < count) & ~on_point
        count = np.where(straddled, count, np.nan)

        _, s, ss, _ = self.of_totals / count
        x, xs, xx = self.of_losses / count
        spread = ss - s * s
        slope = (xs - x * s) / spread
        residual = np.maximum(xx - x * x - slope**2 * spread, 0)
        stderr = np.sqrt(residual * ss / spread / count) * small_sample(count, parameters=2)

        means = self.means()
        return Estimates(np.where(on_point, means.value, x - slope * s), np.where(on_point, means.stderr, stderr))
