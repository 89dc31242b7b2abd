"""One book under several copulas, inside the range of the class and that of any copula."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gfgm_sim.bounds.results import Bounds
from gfgm_sim.bounds.tables import bounds_dataset
from gfgm_sim.errors import InputError
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.plot.canvas import BLUE, GREY, ORANGE, Z_95, canvas, label, legend, short, under_the_axes
from gfgm_sim.support.labels import listed

BoundsLike: TypeAlias = xr.Dataset | Bounds | Sequence[Bounds] | Mapping[str, Bounds]

_STYLES = {
    "independent": ("v", GREY),
    "Gaussian": ("s", ORANGE),
    "Student 4": ("D", "#a3262a"),
    "Gumbel": ("P", "#2e7d4f"),
    "survival Clayton": ("X", "#7a4a9e"),
    "comonotone": ("^", "#3b4046"),
}
_OWN_STYLE = ("o", BLUE)
_HALF_ROW = 0.42
_HALF_OF_MARKS = 0.33


def comparison(
    comparison: xr.Dataset,
    *,
    bounds: BoundsLike | None = None,
    observed: xr.DataArray | Mapping[str, float] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The result of ``compare``: a row for each measure, with each copula's value and its 95% interval.

    Args:
        bounds: Results of ``risk_bounds``, or a dataset of them by measure. They add the range over all GFGM copulas
            with the book's ``p``, and the envelope under any copula.
        observed: The data's own figures, by measure.
    """
    if not isinstance(comparison, xr.Dataset) or not {"value", "stderr", "copula", "measure"} <= {
        *comparison.variables
    }:
        raise InputError(f"comparison must be a result of gs.compare; got {comparison!r:.60}")
    measures = [str(name) for name in np.atleast_1d(comparison["measure"])]
    ax, rows = canvas(ax), np.arange(len(measures))
    if bounds is not None:
        _draw_ranges(ax, _as_dataset(bounds), measures)

    copulas, chosen = comparison["copula"].to_numpy(), comparison.attrs.get("chosen", "GFGM")
    for name, offset in zip(copulas, np.linspace(-_HALF_OF_MARKS, _HALF_OF_MARKS, len(copulas)), strict=True):
        own, is_chosen = comparison.sel(copula=name), name == chosen
        marker, colour = _OWN_STYLE if is_chosen else _STYLES.get(name, ("o", GREY))
        values, reach = _finite(own["value"]), Z_95 * _finite(own["stderr"])
        text = f"{short(name)}, chosen" if is_chosen else short(name)
        ax.errorbar(values, rows + offset, xerr=reach, fmt=marker, color=colour, ms=5 + 2 * is_chosen, lw=1, label=text)
    if observed is not None:
        if isinstance(observed, Mapping):
            observed = xr.DataArray(list(observed.values()), {"measure": list(map(str, observed))})
        values = _by_measure(observed, measures, "observed")
        ax.vlines(values, rows - _HALF_ROW, rows + _HALF_ROW, color="black", ls="--", lw=1.2, label="observed")

    ax.set_yticks(rows, [short(name) for name in measures], parse_math=False)
    ax.set_ylim(len(measures) - 0.5, -0.5)
    legend(ax, **under_the_axes(ax, ax.get_legend_handles_labels()[1]))
    return label(ax, "value, with its 95% interval if simulated", "", "The same margins under other copulas")


def _draw_ranges(ax: Axes, bounds: xr.Dataset, measures: list[str]) -> None:
    """A range without a finite end is left out."""
    ax.use_sticky_edges = False
    for prefix, colour, name in (("envelope_", GREY, "any copula"), ("", BLUE, "any GFGM, this p")):
        if f"{prefix}lower" in bounds:
            low, high = (_by_measure(bounds[prefix + end], measures, "bounds") for end in ("lower", "upper"))
            rows = np.flatnonzero(np.isfinite(high - low))
            if len(rows):
                ax.barh(rows, (high - low)[rows], 2 * _HALF_ROW, low[rows], color=colour, alpha=0.2, label=name)


def _as_dataset(bounds: BoundsLike) -> xr.Dataset:
    if isinstance(bounds, xr.Dataset):
        return bounds
    given = list(bounds.values()) if isinstance(bounds, Mapping) else bounds
    entries = list(given) if isinstance(given, Sequence) else [given]
    rows = [entry for entry in entries if isinstance(entry, Bounds)]
    if len(rows) < len(entries):
        raise InputError(f"bounds must be results of gs.risk_bounds; got {bounds!r:.60}")
    return bounds_dataset("measure", [row.measure for row in rows], rows) if rows else xr.Dataset()


def _by_measure(values: xr.DataArray, measures: list[str], what: str) -> FloatArray:
    """NaN for a measure that has no value."""
    if "measure" not in getattr(values, "coords", ()):
        raise InputError(f"{what} must be labelled by measure")
    given = dict(zip(np.atleast_1d(values["measure"]).tolist(), _finite(values), strict=True))
    if given and given.keys().isdisjoint(measures):
        raise InputError(f"{what} is for {listed(given)}, but the comparison is of {listed(measures)}")
    return np.array([given.get(name, np.nan) for name in measures])


def _finite(values: xr.DataArray) -> FloatArray:
    numbers = np.atleast_1d(values).astype(float)
    return np.where(np.isfinite(numbers), numbers, np.nan)
