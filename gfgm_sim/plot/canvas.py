"""What all plots share: colours, new axes, and names that stay text."""

from collections.abc import Sequence
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.transforms import ScaledTranslation

from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.support.formats import printable

BLUE, ORANGE, GREY = "#1f5f9e", "#d9731a", "#77808a"
VISIBLE_RTOL = 1e-3
"""A smaller relative error cannot be seen."""
Z_95 = 1.96
"""Standard errors on each side of a 95% band."""
_LONGEST_NAME = 24
_END_OF_NAME = 6
"""The characters kept at the end of a long name, where names in a series differ."""
_INCHES_OF_TICKS_AND_LABEL = 0.45
"""A share of the axes' height would be too little in a flat picture."""
_LETTERS_PER_INCH = 16
_LETTERS_OF_A_HANDLE = 8
"""The room that a legend's sample of a line takes, with the gaps beside it."""


def canvas(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def short(name: object) -> str:
    text = printable(name)
    if len(text) <= _LONGEST_NAME:
        return text
    return f"{text[: _LONGEST_NAME - _END_OF_NAME - 1]}…{text[-_END_OF_NAME:]}"


def label(ax: Axes, x: str, y: str, title: str) -> Axes:
    ax.set_xlabel(printable(x), parse_math=False)
    ax.set_ylabel(printable(y), parse_math=False)
    ax.set_title(printable(title), loc="left", parse_math=False)
    return ax


def legend(ax: Axes, handles: Sequence[Artist] | None = None, names: Sequence[str] = (), **options: Any) -> None:
    """Of ``handles`` under ``names``, or else of all that was drawn with a label.

    Unless it is given a place, it stands under the axes, where it hides nothing, if the figure's layout makes room.
    """
    if not options and ax.figure.get_layout_engine() is not None:
        options = under_the_axes(ax, names or ax.get_legend_handles_labels()[1])
    entries = () if handles is None else (handles, names)
    box = ax.legend(*entries, frameon=False, fontsize="small", **options)
    for text in box.get_texts():
        text.set_parse_math(False)


def under_the_axes(ax: Axes, names: Sequence[str]) -> dict[str, Any]:
    """The options of a legend below the label of the x axis, in as many columns as fit."""
    below = ax.transAxes + ScaledTranslation(0, -_INCHES_OF_TICKS_AND_LABEL, ax.figure.dpi_scale_trans)
    widest = max(map(len, names), default=0) + _LETTERS_OF_A_HANDLE
    columns = max(int(ax.bbox.width / ax.figure.dpi * _LETTERS_PER_INCH / widest), 1)
    return {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": below, "ncols": columns}


def gfgm_of(book: Portfolio, what: str) -> GFGM:
    """The book's own copula. A stressed book has none, and is refused like one under another copula."""
    return book.copula if isinstance(book.copula, GFGM) else book.require_gfgm(what)
