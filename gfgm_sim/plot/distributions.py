"""The law of the total, and the copula density of a pair."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm

from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.bits import outcomes
from gfgm_sim.bounds.constraints import position
from gfgm_sim.errors import InputError
from gfgm_sim.exact.evaluate import loosening
from gfgm_sim.exact.total import total as exact_total
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.portfolio import Portfolio, require_portfolio
from gfgm_sim.numerics.tolerances import HALF_THE_DIGITS
from gfgm_sim.numerics.types import FloatArray, Seed
from gfgm_sim.plot.canvas import BLUE, ORANGE, VISIBLE_RTOL, canvas, gfgm_of, label, legend, short
from gfgm_sim.support.labels import default_names

_BINS = 70
_SHOWN_LEVELS = (0.001, 0.995)
"""The histogram spans these quantiles, since the far tails would squeeze the rest."""
_PADDING = 1e-3
"""The share of its span by which the histogram reaches past them, so that an atom at an end lies inside a bin."""
_DWARFING = 0.5
"""Beside a bin with more probability than this, the tail shows only on a log scale."""
_RANKS = np.linspace(0.002, 0.998, 121)
_LEAST_CONTRAST = 0.05
"""The colours span at least this much on each side of 1, so that round-off is not drawn as dependence."""
_CONTOURS = 21


def total(book: Portfolio, n: int = 100_000, *, rng: Seed = None, ax: Axes | None = None) -> Axes:
    """The total's simulated histogram, without the far tails, under its exact law where the book has one."""
    ax, step = canvas(ax), require_portfolio(book).risks.step
    draws = np.concatenate([chunk["total"].values for chunk in book.iter_samples(n, rng=rng)])
    edges = _bin_edges(draws, step)
    counts, _ = np.histogram(draws, edges)
    masses, widths = counts / n, np.diff(edges)

    ax.stairs(masses / widths, edges, fill=True, color=BLUE, alpha=0.35, label=f"{n:,} draws")
    if book.has_exact_results:
        cdf, _ = loosening(lambda rtol: exact_total(book, rtol).cdf(edges), VISIBLE_RTOL)
        masses = np.diff(cdf)
        ax.stairs(masses / widths, edges, color=ORANGE, lw=1.3, label="exact")
    if masses.max() > _DWARFING:
        half_a_draw = 0.5 / n / widths.max()
        ax.set_yscale("log")
        ax.set_ylim(bottom=half_a_draw)
    legend(ax)
    return label(ax, "total loss", "probability per unit of loss", "The law of the total")


def _bin_edges(draws: FloatArray, step: float | None) -> FloatArray:
    """Where the total lies on a lattice with this step, each bin holds the same number of its points."""
    low, high = np.quantile(draws, _SHOWN_LEVELS, method="inverted_cdf")
    if not step:
        padding = _PADDING * (high - low or 1)
        return np.linspace(low - padding, high + padding, _BINS + 1)
    width = step * max(1, math.ceil((high - low) / step / _BINS))
    bins = math.floor((high - low) / width + HALF_THE_DIGITS) + 1
    return low - step / 2 + width * np.arange(bins + 1)


def density(model: Portfolio | GFGM, first: int | str = 0, second: int | str = 1, *, ax: Axes | None = None) -> Axes:
    """The copula density of two risks, given by name or position."""
    if isinstance(model, Portfolio):
        copula, names = gfgm_of(model, "the plot of the density"), model.names
    else:
        copula, names = model, tuple(model.law.names or default_names(model.d))
    i, j = position(first, names), position(second, names)
    if i == j:
        raise InputError("the density needs two different risks")
    points = np.stack(np.meshgrid(_RANKS, _RANKS), axis=-1)
    values = _of_pair(copula, i, j).pdf(points)

    contrast = max(np.abs(values - 1).max(), _LEAST_CONTRAST)
    least, most = max(1 - contrast, 0), 1 + contrast
    contours, white_at_one = np.linspace(least, most, _CONTOURS), TwoSlopeNorm(1, least, most)
    ax = canvas(ax)
    filled = ax.contourf(_RANKS, _RANKS, values, contours, cmap="RdBu_r", norm=white_at_one, extend="both")
    ax.figure.colorbar(filled, ax=ax, label="density (1 is independence)", format="%.2f")
    ax.set_aspect("equal")
    return label(ax, f"rank of {short(names[i])}", f"rank of {short(names[j])}", "Copula density")


def _of_pair(copula: GFGM, i: int, j: int) -> GFGM:
    """The copula of two of the risks, which their ``p`` and their indicators' covariance determine."""
    p_i, p_j = copula.p[i], copula.p[j]
    unit_column = np.eye(copula.d, 1, k=-j)
    both = copula.law.cov_dot(unit_column)[i, 0] + p_i * p_j
    pmf = np.array([1 - p_i - p_j + both, p_i - both, p_j - both, both]).clip(min=0)
    return GFGM(Atomic(outcomes(np.arange(4), 2), pmf, p=np.array([p_i, p_j])), copula.survival)
