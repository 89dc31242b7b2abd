"""The class's band and the envelope, against the level or against ``p``."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from gfgm_sim.bounds.tables import bounds_over_level, bounds_over_p
from gfgm_sim.exact.evaluate import evaluate
from gfgm_sim.model.portfolio import Portfolio, require_portfolio
from gfgm_sim.plot.canvas import BLUE, GREY, ORANGE, canvas, label, legend
from gfgm_sim.report.formats import orientation

LEVELS = (0.8, 0.9, 0.95, 0.98, 0.99, 0.995)
SHARES = (0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97)
ROUGH: dict[str, Any] = {"rtol": 1e-2, "time_limit": 1.0}
"""As much as the eye can tell."""


def band(curve: xr.Dataset, chosen: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw the result of ``bounds_over_level`` or ``bounds_over_p``, and the values of a chosen law."""
    ax, (dimension,) = canvas(ax), map(str, curve.dims)
    x = curve[dimension].values
    ax.fill_between(x, curve["lower"], curve["upper"], color=BLUE, alpha=0.3, lw=0, label="GFGM class")
    for side in ("lower", "upper"):
        first = side == "lower"
        ax.plot(x, curve[side], color=BLUE, lw=1)
        ax.plot(x, curve[f"envelope_{side}"], color=GREY, ls="--", lw=1, label="any copula" * first)
        if not (curve["lower_sharp"] & curve["upper_sharp"]).all():
            ax.plot(x, curve[f"{side}_limit"], color=BLUE, ls=":", lw=1, label="proven limit" * first)
    if chosen is not None:
        ax.plot(x, chosen, "o-", color=ORANGE, ms=3, label="chosen law")
    if dimension == "level":
        ax.set_xscale("logit")
        ax.set_xticks(x[:: -(-len(x) // 7)], [f"{level:g}" for level in x[:: -(-len(x) // 7)]])
        ax.xaxis.set_minor_locator(NullLocator())
    top = ax.get_ylim()
    ax.set_ylim(top[0], top[1] + 0.12 * np.ptp(top))
    legend(ax, loc="upper left", ncols=4, columnspacing=1, handlelength=1.4)
    measure = curve.attrs["measure"]
    return label(ax, dimension, measure, f"{measure} against {dimension}, {orientation(curve.attrs['survival'])} form")


def against_level(
    book: Portfolio, measure: Any = "ES", levels: Any = LEVELS, *, ax: Axes | None = None, **options: Any
) -> Axes:
    """A portfolio's VaR or ES against the level, within its bounds. Further options go to ``risk_bounds``."""
    copula = require_portfolio(book).copula
    curve = bounds_over_level(book.margins, copula.p, measure, levels, copula.survival, **ROUGH | options)
    measures = [f"{curve.attrs['measure']} {level}" for level in curve["level"].values]
    return band(curve, evaluate(book, measures, rtol=1e-3)["value"].values, ax=ax)


def against_p(
    margins: Any, measure: Any, p: Any = SHARES, survival: bool = False, *, ax: Axes | None = None, **options: Any
) -> Axes:
    """The bounds against a common ``p``. Further options go to ``risk_bounds``."""
    return band(bounds_over_p(margins, p, measure, survival, **ROUGH | options), ax=ax)
