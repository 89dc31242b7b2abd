"""What all plots share: colours, new axes, and names that stay text."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from gfgm_sim.report.formats import printable

BLUE, ORANGE, GREY = "#1f5f9e", "#d9731a", "#77808a"
_LONGEST_NAME = 24


def canvas(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def short(name: Any) -> str:
    text = printable(name)
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 7]}…{text[-6:]}"


def label(ax: Axes, x: str, y: str, title: str) -> Axes:
    ax.set_xlabel(printable(x), parse_math=False)
    ax.set_ylabel(printable(y), parse_math=False)
    ax.set_title(printable(title), loc="left", parse_math=False)
    return ax


def legend(ax: Axes, handles: Sequence[Any] | None = None, names: Sequence[str] = (), **options: Any) -> None:
    box = ax.legend(*(() if handles is None else (handles, names)), frameon=False, fontsize="small", **options)
    for text in box.get_texts():
        text.set_parse_math(False)
