"""The class's band and the envelope, against the level or against ``p``."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator
from numpy.typing import ArrayLike

from gfgm_sim.bounds.tables import bounds_over_level, bounds_over_p
from gfgm_sim.errors import InputError
from gfgm_sim.exact.evaluate import evaluate
from gfgm_sim.margins.named import MarginsLike
from gfgm_sim.model.measures import MeasureLike, TailMeasure
from gfgm_sim.model.portfolio import Portfolio, require_portfolio
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.plot.canvas import BLUE, GREY, ORANGE, VISIBLE_RTOL, canvas, gfgm_of, label, legend
from gfgm_sim.support.datasets import numeric_name
from gfgm_sim.support.formats import orientation

LEVELS = (0.8, 0.9, 0.95, 0.98, 0.99, 0.995)
COMMON_P = (0.03, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97)
ROUGH_RTOL = 5e-3
"""A curve has many points, so each gets only as much of a search as the eye can tell."""
ROUGH_SECONDS = 5.0
"""For a point. Few need that long, so that a busy machine draws the same curve."""
_ROUGH: dict[str, Any] = {"rtol": ROUGH_RTOL, "time_limit": ROUGH_SECONDS}
_MOST_TICKS = 7


def band(curve: xr.Dataset, chosen: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw the result of ``bounds_over_level`` or ``bounds_over_p``, and the values of a chosen law.

    A grid whose cells return ``Bounds`` is drawn likewise, along its one axis. A failed cell leaves a gap.
    """
    curve = _along_one_dimension(curve)
    ax, dimension = canvas(ax), str(curve["lower"].dims[0])
    if chosen is not None:
        curve = curve.assign(chosen=(dimension, np.ravel(chosen)))
    position = numeric_name(dimension) if numeric_name(dimension) in curve["lower"].coords else dimension
    is_numeric = curve[position].dtype.kind in "iuf"
    curve = curve.sortby(position) if is_numeric else curve
    x = curve[position].values
    all_sharp = (curve["lower_sharp"] & curve["upper_sharp"]).all()

    ax.fill_between(x, curve["lower"], curve["upper"], color=BLUE, alpha=0.3, lw=0, label="GFGM class")
    for side in ("lower", "upper"):
        in_legend = side == "lower"
        ax.plot(x, curve[side], color=BLUE, lw=1)
        ax.plot(x, curve[f"envelope_{side}"], color=GREY, ls="--", lw=1, label="any copula" if in_legend else "")
        if not all_sharp:
            ax.plot(x, curve[f"{side}_limit"], color=BLUE, ls=":", lw=1, label="proven limit" if in_legend else "")
    if chosen is not None:
        ax.plot(x, curve["chosen"], "o-", color=ORANGE, ms=3, label="chosen law")
    if dimension == "level" and is_numeric and ((x > 0) & (x < 1)).all():
        _spread_levels(ax, x)
    if position != dimension:
        ticks = _few(len(x))
        ax.set_xticks(x[ticks], curve[dimension].values[ticks])

    legend(ax)
    # A grid knows these only where they were among its axes.
    known = {name: each.item() for name, each in curve.coords.items() if not each.dims} | curve.attrs
    measure = str(known.get("measure", "bounds"))
    form = f", {orientation(known['survival'])} form" if "survival" in known else ""
    return label(ax, dimension, measure, f"{measure} against {dimension}{form}")


def _along_one_dimension(curve: xr.Dataset) -> xr.Dataset:
    if not isinstance(curve, xr.Dataset) or not {"lower", "upper", "envelope_lower"} <= set(curve):
        raise InputError("give the result of bounds_over_level or bounds_over_p, or a grid whose cells return Bounds")
    sizes = curve["lower"].sizes
    longer = [dim for dim, size in sizes.items() if size > 1] or list(sizes)[:1]
    if len(longer) != 1:
        raise InputError(f"select until one dimension is left; there are {', '.join(map(str, longer)) or 'none'}")
    return curve.squeeze([dim for dim in sizes if dim not in longer])


def against_level(
    book: Portfolio,
    measure: str | type[TailMeasure] = "ES",
    levels: ArrayLike = LEVELS,
    *,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """A portfolio's VaR or ES against the level, within its bounds. Further options go to ``risk_bounds``."""
    copula = gfgm_of(require_portfolio(book), "a plot of the bounds")
    curve = bounds_over_level(book.margins, copula.p, measure, levels, copula.survival, **_ROUGH | options)
    measures = [f"{curve.attrs['measure']} {level}" for level in curve["level"].values]
    return band(curve, evaluate(book, measures, rtol=VISIBLE_RTOL)["value"].values, ax=ax)


def against_p(
    margins: MarginsLike,
    measure: MeasureLike,
    p: ArrayLike = COMMON_P,
    survival: bool = False,
    *,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """The bounds against a common ``p``. Further options go to ``risk_bounds``."""
    return band(bounds_over_p(margins, p, measure, survival, **_ROUGH | options), ax=ax)


def _few(points: int) -> slice:
    """The points that get a tick."""
    return slice(None, None, math.ceil(points / _MOST_TICKS))


def _spread_levels(ax: Axes, levels: FloatArray) -> None:
    """On the logit scale, levels near 1 stand apart."""
    ticks = levels[_few(len(levels))]
    ax.set_xscale("logit")
    ax.set_xticks(ticks, [f"{level:g}" for level in ticks])
    ax.xaxis.set_minor_locator(NullLocator())
