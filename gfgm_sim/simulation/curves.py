"""Each risk's part in every outcome of the total, from draws."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from gfgm_sim.errors import InputError
from gfgm_sim.model.portfolio import Portfolio, require_portfolio
from gfgm_sim.model.results import curve_points, tabulate_curves
from gfgm_sim.simulation.shares import small_sample
from gfgm_sim.simulation.simulate import check_draws
from gfgm_sim.simulation.sources import Block, Plain
from gfgm_sim.simulation.streaming import stream
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.parallel import check_jobs
from gfgm_sim.support.seeds import resolve_seed

if TYPE_CHECKING:
    import xarray as xr

_ZOOM = 3
_ZOOMS = [_ZOOM**-k for k in range(4)]
"""Nested parts of a bin, around its point. Where a narrower one disagrees with a wider, the curve bends or jumps."""
_FALSE_BEND = 0.02
"""The chance that two parts disagree by accident, for all risks together."""
_LEAST_FOR_LINE = 10


def simulated_curves(
    book: Portfolio, n: int, at: Any = None, *, rng: Any = None, n_jobs: int | None = 1
) -> "xr.Dataset":
    """The curves of ``exact_curves`` from ``n`` draws, with the conditional mean's ``stderr``.

    Where the total lies on no lattice, ``probability`` and ``expected_allocation`` are averages over the bin of
    totals that are nearest to each point. The conditional mean is that at the point itself, from a line through
    the draws around it. It is NaN where too few fall: two on an atom, and otherwise ten, on both sides.
    """
    risks = require_portfolio(book).risks
    source = Plain(book._sampler, resolve_seed(rng), check_draws(n, [], "plain"), [])
    first_block = source.block(0).total
    points, atoms = curve_points(risks, at, lambda levels: np.quantile(first_block, levels, method="inverted_cdf"))
    if atoms:
        edges = (points[:, None] + np.array([-1, 1]) * (1e-12 * np.abs(points).max() + 1e-300)).ravel()
    elif len(points) > 1:
        middles = (points[1:] + points[:-1]) / 2
        edges = np.concatenate([[2 * points[0] - middles[0]], middles.repeat(2), [2 * points[-1] - middles[-1]]])
    else:
        raise InputError("at needs two or more totals to set the width of the bins")
    centres = risks.each(lambda margin: float(margin.ppf(0.5)))[risks.kind_of]
    if atoms:
        zooms = [_Bins(points, edges, centres)]
    else:
        middles = points.repeat(2)
        zooms = [_Bins(points, edges - (1 - zoom) * (edges - middles), centres) for zoom in _ZOOMS]
    for _ in stream(source, range(source.blocks), zooms, check_jobs(n_jobs), losses=True):
        pass
    whole = zooms[0]
    curve = whole.means() if atoms else _unbent([bins.lines() for bins in zooms])
    norm = source.n * (1 if atoms else edges[1::2] - edges[::2])
    count, loss = whole.offsets[0], whole.losses[0]
    columns = count / norm, (loss + centres[:, None] * count) / norm, centres[:, None] + curve.value
    attrs: dict[str, Any] = {"density": not atoms, "seed": source.seed, "method": "plain", "draws": source.n}
    return tabulate_curves(book, points, *columns, {"stderr": curve.stderr}, **attrs)


class _Curve(NamedTuple):
    """Centred conditional means, with a row for each risk and a column for each point."""

    value: Array
    stderr: Array


def _unbent(curves: list[_Curve]) -> _Curve:
    """At each point, the widest fit that no narrower one contradicts for any risk (Lepski's rule)."""
    chosen = curves[0]
    critical = -ndtri(_FALSE_BEND / 2 / len(chosen.value))
    noise, bent = chosen.stderr, np.zeros(chosen.value.shape[1], bool)
    for narrower in curves[1:]:
        # Few draws can agree by accident, so the noise is at least what the wider part leads one to expect.
        noise = np.maximum(narrower.stderr, _ZOOM**0.5 * noise)
        shift = np.abs(narrower.value - chosen.value)
        unconfirmed = bent & np.isfinite(shift).all(axis=0)
        bent = (shift > critical * noise + 1e-7 * np.abs(chosen.value)).any(axis=0)
        # The narrower fit may still hold some of the bend, though less than it has shed.
        stderr = np.where(bent, np.hypot(noise, shift / 2), noise)
        taken = bent | unconfirmed
        chosen = _Curve(np.where(taken, narrower.value, chosen.value), np.where(taken, stderr, chosen.stderr))
    return chosen


class _Bins:
    """Sums by bin, of ``x``, a risk's centred loss, and ``s``, the total's offset from the bin's point."""

    def __init__(self, points: Array, edges: Array, centres: Array) -> None:
        self.points, self.edges, self.centres = points, edges, centres
        self.offsets = np.zeros((4, len(points)))
        """Of 1, ``s``, ``s^2`` and ``s > 0``."""
        self.losses = np.zeros((3, len(centres), len(points)))
        """Of ``x``, ``x s`` and ``x^2``."""

    def fresh(self) -> "_Bins":
        return _Bins(self.points, self.edges, self.centres)

    def add(self, block: Block) -> None:
        slots = np.searchsorted(self.edges, block.total, side="right")
        inside = np.flatnonzero(slots % 2)
        bins = slots[inside] // 2
        s = block.total[inside] - self.points[bins]

        def summed(*terms: Array) -> Array:
            return np.array([np.bincount(bins, term, len(self.points)) for term in terms])

        self.offsets += summed(np.ones(len(s)), s, s * s, s > 0)
        for j, x in enumerate(block.loss[:, inside] - self.centres[:, None]):
            self.losses[:, j] += summed(x, x * s, x * x)

    def merge(self, other: "_Bins") -> None:
        self.offsets += other.offsets
        self.losses += other.losses

    def means(self) -> _Curve:
        count = np.where(self.offsets[0] > 1, self.offsets[0], np.nan)
        x, _, xx = self.losses / count
        return _Curve(x, np.sqrt(np.maximum(xx - x * x, 0) / count) * small_sample(count, 1))

    def lines(self) -> _Curve:
        """Least-squares lines, read at the points. None is extended beyond its draws, as into a gap."""
        count, _, squares, above = self.offsets
        on_point = squares <= count * (1e-12 * self.points) ** 2
        straddled = (count >= _LEAST_FOR_LINE) & (above > 0) & (above < count) & ~on_point
        count = np.where(straddled, count, np.nan)
        (_, s, ss, _), (x, xs, xx) = self.offsets / count, self.losses / count
        spread = ss - s * s
        slope = (xs - x * s) / spread
        residual = np.maximum(xx - x * x - slope**2 * spread, 0)
        stderr = np.sqrt(residual * ss / spread / count) * small_sample(count, 2)
        means = self.means()
        return _Curve(np.where(on_point, means.value, x - slope * s), np.where(on_point, means.stderr, stderr))
