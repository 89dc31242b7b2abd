"""Plots as images that need no other file."""

import base64
import io
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from gfgm_sim.errors import LimitError
from gfgm_sim.report.blocks import Gallery, Picture
from gfgm_sim.support.numerics import Interval
from gfgm_sim.support.progress import progress

_INCHES = (4.8, 3.3)
_LARGE_AMOUNTS = Interval(1e5, 1e15)
"""The spans of an axis for which thousands to trillions make short labels."""


class Sketch(NamedTuple):
    """A plot that is yet to be drawn."""

    caption: str
    draw: Callable[..., object]
    """Takes ``ax``."""


def gallery(sketches: Sequence[Sketch]) -> Gallery:
    pictures = []
    with progress("Drawing", len(sketches)) as report:
        for sketch in sketches:
            pictures.append(_picture(sketch))
            report(len(pictures))
    return Gallery(pictures)


def _picture(sketch: Sketch) -> Picture:
    # Text stays text in the SVG, so the reader's own fonts draw the names that matplotlib's lack.
    with (
        mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "gfgm-sim", "axes.titlesize": 11}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, image = Figure(figsize=_INCHES, layout="constrained"), io.BytesIO()
        try:
            sketch.draw(ax=figure.subplots())
        except LimitError as error:
            return Picture(f"Not drawn: {sketch.caption} ({error})", "")
        for ax in figure.axes:
            _without_offsets(ax)
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return Picture(sketch.caption, "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode())


def _without_offsets(ax: Axes) -> None:
    """Large amounts are written as 2.5M, since a lone 1e6 at the end of an axis is easily missed."""
    for axis in (ax.xaxis, ax.yaxis):
        is_large = _LARGE_AMOUNTS.low <= np.ptp(axis.get_view_interval()) < _LARGE_AMOUNTS.high
        if is_large and isinstance(axis.get_major_formatter(), ScalarFormatter):
            axis.set_major_formatter(lambda amount, _: _abbreviated(amount))


def _abbreviated(amount: float) -> str:
    for size, suffix in ((1e12, "tn"), (1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if abs(amount) >= size:
            return f"{amount / size:.10g}{suffix}"
    return f"{amount:g}"
