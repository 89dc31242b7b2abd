"""How often large losses come together, in the rows and under each fitted family."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import NullFormatter

from gfgm_sim.plot.canvas import canvas, label, legend

_TICKS = (0.5, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.998)


def exceedances(rivals: xr.Dataset, names: list[str], *, ax: Axes | None = None) -> Axes:
    """From ``Fit.rivals``, with its families under these names. The first, of the lowest AIC, is drawn boldest."""
    ax, tails = canvas(ax), 1 - rivals["level"].values
    ax.plot(tails, rivals["observed_exceedance"], "o", color="black", ms=4, zorder=3, label="the rows")
    for place, (name, chances) in enumerate(zip(names, rivals["exceedance"].values, strict=True)):
        ax.plot(tails, chances, lw=1.1 if place else 2.5, label=name)
    ax.set_xscale("log")
    ticks = [level for level in _TICKS if level <= rivals["level"].max()]
    ax.set_xticks([1 - level for level in ticks], [f"{level:g}" for level in ticks])
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.invert_xaxis()
    ax.set_ylim(bottom=0)
    legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    return label(ax, "level of the quantile that one risk exceeds", "chance that another does too", "Joint exceedances")
