"""Each risk's part in every outcome of the total, from draws."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.inputs import Array
from gfgm_sim.parallel import check_jobs
from gfgm_sim.portfolio import Portfolio, require_portfolio
from gfgm_sim.results import curve_points, tabulate_curves
from gfgm_sim.seeds import resolve_seed
from gfgm_sim.simulation.simulate import check_draws
from gfgm_sim.simulation.sources import Block, Plain
from gfgm_sim.simulation.streaming import stream

if TYPE_CHECKING:
    import xarray as xr


def simulated_curves(
    book: Portfolio, n: int, at: Any = None, *, rng: Any = None, n_jobs: int | None = 1
) -> "xr.Dataset":
    """The curves of ``exact_curves`` from ``n`` draws, with the conditional mean's ``stderr``.

    Where the total lies on no lattice, each point stands for the bin of totals that are nearest to it. The
    conditional mean is NaN where fewer than two draws fall.
    """
    risks = require_portfolio(book)._risks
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
    bins = _Bins(edges, risks.each(lambda margin: margin._median)[risks.kind_of])
    for _ in stream(source, range(source.blocks), [bins], check_jobs(n_jobs), losses=True):
        pass
    count, first, second = bins.sums[0, 0], bins.sums[1], bins.sums[2]
    enough = np.where(count > 1, count, np.nan)
    stderr = np.sqrt(np.maximum(second - first**2 / enough, 0) / (enough * (enough - 1)))
    norm = source.n * (1 if atoms else edges[1::2] - edges[::2])
    centres = bins.centres[:, None]
    columns = count / norm, (first + centres * count) / norm, centres + first / enough
    attrs: dict[str, Any] = {"density": not atoms, "seed": source.seed, "method": "plain", "draws": source.n}
    return tabulate_curves(book, points, *columns, {"stderr": stderr}, **attrs)


class _Bins:
    """Powers 0, 1 and 2 of the centred losses, summed by risk and by the bin of the total."""

    def __init__(self, edges: Array, centres: Array) -> None:
        self.edges, self.centres = edges, centres
        self.sums = np.zeros((3, len(centres), len(edges) // 2))

    def fresh(self) -> "_Bins":
        return _Bins(self.edges, self.centres)

    def add(self, block: Block) -> None:
        slots = np.searchsorted(self.edges, block.total, side="right")  # Odd slots lie inside a bin.
        for j, loss in enumerate(block.loss - self.centres[:, None]):
            for power in range(3):
                self.sums[power, j] += np.bincount(slots, loss**power, len(self.edges) + 1)[1::2]

    def merge(self, other: "_Bins") -> None:
        self.sums += other.sums
