"""Plots as images that need no other file."""

import base64
import io
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from gfgm_sim.errors import LimitError, ignored_warnings
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.report.blocks import Gallery, Picture
from gfgm_sim.support.progress import progress

_INCHES = (4.8, 3.7)
_WIDE_INCHES = (9.0, 3.3)
_LARGE_AMOUNTS = Interval(1e5, 1e15)
"""The spans of an axis for which thousands to trillions make short labels."""
_WIDEST_PLAIN_RATIO = 10
_WIDEST_FINE_RATIO = 10_000
"""Of an axis's ends. Beyond it there is room for a label only at each power of ten."""

_drawing = threading.Lock()
"""Matplotlib's settings are the whole process's, so one thread at a time changes them and puts them back."""


class Sketch(NamedTuple):
    """A plot that is yet to be drawn."""

    caption: str
    draw: Callable[..., object]
    """Takes ``ax``."""
    is_wide: bool = False
    """Whether it takes the page's whole width, and not a column."""


def gallery(sketches: Sequence[Sketch]) -> Gallery:
    pictures = []
    with progress("Drawing", len(sketches)) as report:
        for sketch in sketches:
            pictures.append(_picture(sketch))
            report(len(pictures))
    return Gallery(pictures)


def _picture(sketch: Sketch) -> Picture:
    try:
        image = svg(sketch)
    except LimitError as error:
        return Picture(f"Not drawn: {sketch.caption} ({error})", "")
    return Picture(sketch.caption, "data:image/svg+xml;base64," + base64.b64encode(image).decode(), sketch.is_wide)


def svg(sketch: Sketch) -> bytes:
    inches = _WIDE_INCHES if sketch.is_wide else _INCHES
    # Text stays text in the SVG, so the reader's own fonts draw the names that matplotlib's lack.
    with (
        _drawing,
        mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "gfgm-sim", "axes.titlesize": 11}),
        ignored_warnings(message="Glyph .* missing"),
    ):
        figure, image = Figure(figsize=inches, layout="constrained"), io.BytesIO()
        sketch.draw(ax=figure.subplots())
        for ax in figure.axes:
            _without_offsets(ax)
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return image.getvalue()


def spread_out(ax: Axes) -> None:
    """A logarithmic x axis, where on a plain one the largest amounts would crowd all the others into its first part."""
    low, high = ax.dataLim.intervalx
    if low > 0 and high / low > _WIDEST_PLAIN_RATIO:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < _WIDEST_FINE_RATIO else (1,)))
        ax.xaxis.set_major_formatter(lambda amount, _: _abbreviated(amount))
        ax.xaxis.set_minor_formatter(NullFormatter())
        ax.set_xlabel(f"{ax.get_xlabel()}; logarithmic scale")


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
