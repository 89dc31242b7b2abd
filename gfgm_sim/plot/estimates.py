"""How an estimate settles as the draws grow."""

from __future__ import annotations

import math

import numpy as np
from matplotlib.axes import Axes

from gfgm_sim.errors import ModelWarning, ignored_warnings
from gfgm_sim.exact.evaluate import evaluate, loosening
from gfgm_sim.model.measures import MeasureLike, as_measure
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.numerics.types import Seed
from gfgm_sim.plot.canvas import BLUE, ORANGE, Z_95, canvas, label, legend
from gfgm_sim.simulation.methods import check_draws, needed_draws
from gfgm_sim.simulation.simulate import simulate
from gfgm_sim.support import inputs
from gfgm_sim.support.seeds import resolve_seed

_RUNS = 12
_FEWEST_DRAWS = 1000
_SPARE_DRAWS = 3
"""The first run has this multiple of the fewest draws that its tail allows, so that its band is not the whole plot."""
_EXACT_RTOL = 1e-5
"""Well inside the band of the longest run."""


def convergence(
    book: Portfolio,
    measure: MeasureLike,
    n: int = 1_000_000,
    *,
    rng: Seed = None,
    method: str = "plain",
    ax: Axes | None = None,
) -> Axes:
    """Estimates from ever more draws, with their 95% band and the exact value."""
    ax, measure, seed = canvas(ax), as_measure(measure), resolve_seed(rng)
    n = check_draws(inputs.whole(n, "n"), [measure], method)
    fewest = max(_SPARE_DRAWS * needed_draws([measure], method), _FEWEST_DRAWS)
    sizes = np.unique(np.geomspace(min(n, fewest), n, _RUNS).round())
    with ignored_warnings(ModelWarning):  # Small runs are meant to be rough.
        runs = [simulate(book, measure, size, rng=seed, method=method) for size in sizes[:-1]]
    runs.append(simulate(book, measure, n, rng=seed, method=method))
    exact, _ = loosening(lambda rtol: evaluate(book, measure, rtol=rtol)["value"].item(), _EXACT_RTOL)

    draws = [run.attrs["draws"] for run in runs]
    values = np.array([run["value"].item() for run in runs])
    reach = Z_95 * np.array([run["stderr"].item() for run in runs])
    if np.isfinite(reach).all():
        ax.fill_between(draws, values - reach, values + reach, color=BLUE, alpha=0.25, lw=0, label="95% band")
    ax.semilogx(draws, values, "o-", color=BLUE, ms=3, label="simulated")
    if math.isfinite(exact):
        ax.axhline(exact, color=ORANGE, label="exact")
    legend(ax)
    return label(ax, "draws", str(measure), f"Convergence of {measure}")
