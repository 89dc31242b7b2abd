"""The total, a pair's density, and how an estimate settles."""

import math
import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm

from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.base import outcomes
from gfgm_sim.bounds.demands import position
from gfgm_sim.errors import InputError, ModelWarning
from gfgm_sim.exact.evaluate import evaluate, loosening
from gfgm_sim.exact.total import total as exact_total
from gfgm_sim.margins.named import default_names
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.measures import as_measure
from gfgm_sim.model.portfolio import Portfolio, require_portfolio
from gfgm_sim.plot.canvas import BLUE, ORANGE, canvas, label, legend, short
from gfgm_sim.simulation.simulate import check_draws, needed_draws, simulate
from gfgm_sim.support import inputs
from gfgm_sim.support.seeds import resolve_seed

_BINS = 70
_DWARFING = 0.5
"""Beside a bin with more probability than this, the tail shows only on a log scale."""
_VISIBLE = 1e-3
"""A smaller relative error cannot be seen."""


def total(book: Portfolio, n: int = 100_000, *, rng: Any = None, ax: Axes | None = None) -> Axes:
    """The total's exact law over its simulated histogram, on the same bins and without the far tails."""
    ax, step = canvas(ax), require_portfolio(book).risks.step
    draws = np.concatenate([chunk["total"].values for chunk in book.iter_samples(n, rng=rng)])
    low, high = np.quantile(draws, [0.001, 0.995], method="inverted_cdf")
    if step:  # Each bin holds the same number of lattice points.
        width = step * max(1, math.ceil((high - low) / step / _BINS))
        edges = low - step / 2 + width * np.arange(math.floor((high - low) / width + 1e-9) + 2)
    else:
        edges = np.linspace(low - 1e-3 * (high - low or 1), high + 1e-3 * (high - low or 1), _BINS + 1)
    exact = np.diff(loosening(lambda rtol: exact_total(book, rtol).cdf(edges), _VISIBLE)[0])
    ax.stairs(
        np.histogram(draws, edges)[0] / n / np.diff(edges),
        edges,
        fill=True,
        color=BLUE,
        alpha=0.35,
        label=f"{n:,} draws",
    )
    ax.stairs(exact / np.diff(edges), edges, color=ORANGE, lw=1.3, label="exact")
    if exact.max() > _DWARFING:
        ax.set_yscale("log")
        ax.set_ylim(bottom=0.5 / n / np.diff(edges).max())
    legend(ax)
    return label(ax, "total loss", "probability per unit of loss", "The law of the total")


def density(model: Portfolio | GFGM, first: Any = 0, second: Any = 1, *, ax: Axes | None = None) -> Axes:
    """The copula density of two risks, given by name or position."""
    copula = model.copula if isinstance(model, Portfolio) else model
    names = model.names if isinstance(model, Portfolio) else tuple(copula.law.names or default_names(copula.d))
    i, j = position(first, names), position(second, names)
    if i == j:
        raise InputError("the density needs two different risks")
    ax, p = canvas(ax), copula.p[[i, j]]
    both = copula.law.cov_dot(np.eye(copula.d, 1, -j))[i, 0] + p.prod()
    pmf = np.array([1 - p.sum() + both, p[0] - both, p[1] - both, both]).clip(min=0)
    u = np.linspace(0.002, 0.998, 121)
    values = GFGM(Atomic(outcomes(np.arange(4), 2), pmf, p=p), copula.survival).pdf(np.stack(np.meshgrid(u, u), -1))
    reach = max(np.abs(values - 1).max(), 0.05)
    levels = np.linspace(max(1 - reach, 0), 1 + reach, 21)
    filled = ax.contourf(
        u, u, values, levels, cmap="RdBu_r", norm=TwoSlopeNorm(1, levels[0], levels[-1]), extend="both"
    )
    ax.figure.colorbar(filled, ax=ax, label="density (1 is independence)", format="%.2f")
    ax.set_aspect("equal")
    return label(ax, f"rank of {short(names[i])}", f"rank of {short(names[j])}", "Copula density")


def convergence(
    book: Portfolio, measure: Any, n: int = 1_000_000, *, rng: Any = None, method: str = "plain", ax: Axes | None = None
) -> Axes:
    """Estimates from ever more draws, with their 95% band and the exact value."""
    ax, measure, seed = canvas(ax), as_measure(measure), resolve_seed(rng)
    n = check_draws(inputs.whole(n, "n"), [measure], method)
    sizes = np.unique(np.geomspace(min(n, max(3 * needed_draws([measure], method), 1000)), n, 12).round())
    with warnings.catch_warnings(action="ignore", category=ModelWarning):  # Small runs are meant to be rough.
        runs = [simulate(book, measure, size, rng=seed, method=method) for size in sizes[:-1]]
    runs.append(simulate(book, measure, n, rng=seed, method=method))
    draws = [run.attrs["draws"] for run in runs]
    value, stderr = (np.array([run[name].item() for run in runs]) for name in ("value", "stderr"))
    if np.isfinite(stderr).all():
        ax.fill_between(
            draws, value - 1.96 * stderr, value + 1.96 * stderr, color=BLUE, alpha=0.25, lw=0, label="95% band"
        )
    ax.semilogx(draws, value, "o-", color=BLUE, ms=3, label="simulated")
    if math.isfinite(exact := loosening(lambda rtol: evaluate(book, measure, rtol=rtol), 1e-5)[0]["value"].item()):
        ax.axhline(exact, color=ORANGE, label="exact")
    legend(ax)
    return label(ax, "draws", str(measure), f"Convergence of {measure}")
