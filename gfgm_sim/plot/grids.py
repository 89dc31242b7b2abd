"""A grid's results as a heat map."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from gfgm_sim.errors import InputError
from gfgm_sim.plot.canvas import canvas, label, short
from gfgm_sim.support.formats import figure

_MOST_TICKS = 12
_MOST_ANNOTATED = 8
"""With more cells along a side, their numbers would overlap."""
_CHARACTERS_ACROSS = 50
"""Labels that need more room than this are slanted."""
_LIGHT_FROM = 0.6
"""Above this share of the colour scale, a cell is light enough for black text."""


def heatmap(values: xr.DataArray, *, ax: Axes | None = None) -> Axes:
    """One variable of a grid over two axes, such as ``grid["upper"].sel(measure="ES")``. Failed cells are blank."""
    if not isinstance(values, xr.DataArray):
        raise InputError("choose one variable of the grid, as in grid['value']")
    table = values if values.ndim == 2 else values.squeeze()
    if table.ndim != 2:
        raise InputError(f"select until two dimensions are left; there are {', '.join(map(str, table.dims)) or 'none'}")
    upwards, across = map(str, table.dims)
    ax, cells = canvas(ax), np.ma.masked_invalid(table.values.astype(float))
    image = ax.imshow(cells, cmap="viridis", aspect="auto", origin="lower")
    ax.figure.colorbar(image, ax=ax)

    _set_ticks(ax.yaxis, table[upwards])
    labels = _set_ticks(ax.xaxis, table[across])
    if max(map(len, labels)) * len(labels) > _CHARACTERS_ACROSS:
        ax.tick_params(axis="x", labelrotation=45)
    if max(cells.shape) <= _MOST_ANNOTATED:
        _annotate(ax, cells)
    return label(ax, across, upwards, short(values.name or ""))


def _set_ticks(axis: Axis, settings: xr.DataArray) -> list[str]:
    """Label evenly spaced settings, and return those labels."""
    places = range(0, len(settings), math.ceil(len(settings) / _MOST_TICKS))
    labels = [f"{each:.3g}" if isinstance(each, float) else short(each) for each in settings.values[places]]
    axis.set_ticks(places, labels, parse_math=False)
    return labels


def _annotate(ax: Axes, cells: np.ma.MaskedArray) -> None:
    light_from = (1 - _LIGHT_FROM) * cells.min() + _LIGHT_FROM * cells.max()
    for (row, column), value in np.ma.ndenumerate(cells):
        colour = "black" if value > light_from else "white"
        ax.text(column, row, figure(value, digits=3), ha="center", va="center", color=colour, fontsize="small")
