"""A grid's results as a heat map."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gfgm_sim.errors import InputError
from gfgm_sim.plot.canvas import canvas, label, short
from gfgm_sim.report.formats import figure

_MOST_TICKS = 12
_MOST_ANNOTATED = 8


def heatmap(values: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """One variable of a grid over two axes, such as ``grid["upper"].sel(measure="ES")``. Failed cells are blank."""
    if not isinstance(values, xr.DataArray):
        raise InputError("choose one variable of the grid, as in grid['value']")
    table = values if values.ndim == 2 else values.squeeze()
    if table.ndim != 2:
        raise InputError(f"select until two dimensions are left; there are {', '.join(map(str, table.dims)) or 'none'}")
    ax, cells = canvas(ax), np.ma.masked_invalid(table.values.astype(float))
    image = ax.imshow(cells, cmap="viridis", aspect="auto", origin="lower")
    ax.figure.colorbar(image, ax=ax)
    for axis, dimension in zip((ax.yaxis, ax.xaxis), table.dims, strict=True):
        labels = [f"{each:.3g}" if isinstance(each, float) else short(each) for each in table[dimension].values]
        stride = -(-len(labels) // _MOST_TICKS)
        axis.set_ticks(range(0, len(labels), stride), labels[::stride], parse_math=False)
    if max(map(len, labels)) * len(labels[::stride]) > 50:
        ax.tick_params(axis="x", labelrotation=45)
    for (row, column), value in np.ma.ndenumerate(cells) if max(cells.shape) <= _MOST_ANNOTATED else ():
        colour = "black" if value > 0.4 * cells.min() + 0.6 * cells.max() else "white"
        ax.text(column, row, figure(value, digits=3), ha="center", va="center", color=colour, fontsize="small")
    return label(ax, str(table.dims[1]), str(table.dims[0]), short(values.name or ""))
