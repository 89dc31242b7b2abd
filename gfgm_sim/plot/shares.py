"""Who contributes what. Of many risks the largest are named, and the rest shown together."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from gfgm_sim.errors import InputError, suggest
from gfgm_sim.exact.curves import exact_curves
from gfgm_sim.exact.evaluate import loosening
from gfgm_sim.model.measures import MeasureLike, as_measure
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.numerics.types import FloatArray, IntArray
from gfgm_sim.plot.canvas import BLUE, GREY, VISIBLE_RTOL, Z_95, canvas, label, legend, short

_FEW_POINTS = 30
"""A curve of fewer points, as on a coarse lattice, shows each of them."""


def contributions(
    result: xr.Dataset, measure: MeasureLike | None = None, *, most: int = 12, ax: Axes | None = None
) -> Axes:
    """The Euler contributions in a result of ``evaluate`` or ``simulate``; by default, to its first measure."""
    name = _allocated_measure(result, measure)
    ax, row = canvas(ax), result.sel(measure=name)
    shares = row["allocation"].values
    whole = shares.sum()
    named, rest = _largest_and_rest(np.abs(shares), most)

    is_simulated = "allocation_stderr" in row and "exact" not in row  # Beside exact shares it is their cross-check's.
    errors = Z_95 * row["allocation_stderr"].values[named] if is_simulated else None
    bars = ax.barh(range(len(named)), shares[named], xerr=errors, color=BLUE)
    names = [short(each) for each in row["risk"].values[named]]
    if whole > 0:
        ax.bar_label(bars, [f"{100 * share / whole:.3g}%" for share in shares[named]], padding=3, fontsize="small")
    if len(rest):  # Their sum would dwarf the bars above, so the bar is their mean.
        others = ax.barh([len(named)], shares[rest].mean(), color=GREY)
        names.append(f"mean of {len(rest):,} others")
        if whole > 0:
            ax.bar_label(others, [f"{100 * shares[rest].sum() / whole:.3g}% in all"], padding=3, fontsize="small")
    ax.set_yticks(range(len(names)), names, parse_math=False)
    ax.yaxis.set_inverted(True)
    ax.margins(x=0.2)
    return label(ax, "contribution", "", f"Contributions to {name}")


def concentration(shares: xr.DataArray, name: str, *, ax: Axes | None = None) -> Axes:
    """How much of a positive figure its largest contributors make up."""
    ax, ranked = canvas(ax), np.sort(shares.values)[::-1]
    covered = 100 * np.append(0, np.cumsum(ranked)) / ranked.sum()
    ax.plot(covered, color=BLUE, label="largest first")
    ax.plot([0, len(ranked)], [0, 100], color=GREY, ls="--", lw=1, label="if all were equal")
    legend(ax)
    return label(ax, "number of risks", "share (%)", f"Concentration of {name}")


def conditional_means(curves: xr.Dataset | Portfolio, *, most: int = 6, ax: Axes | None = None) -> Axes:
    """``E[X_j | S = y]``, from ``exact_curves`` or ``simulated_curves``, or for a portfolio."""
    if isinstance(curves, Portfolio):
        curves = _rough_curves(curves)
    ax, table = canvas(ax), curves["conditional_mean"].dropna("total")
    totals, means = table["total"].values, table.values
    at_large_totals = means[len(totals) // 2 :]
    named, rest = _largest_and_rest(np.abs(at_large_totals).sum(axis=0), most)

    marker = "." if len(totals) < _FEW_POINTS else ""
    handles: list[Artist] = [*ax.plot(totals, means[:, named], lw=1.3, marker=marker)]
    names = [short(name) for name in table["risk"].values[named]]
    if len(rest):
        others = means[:, rest]
        handles.append(ax.fill_between(totals, others.min(axis=1), others.max(axis=1), color=GREY, alpha=0.3, lw=0))
        names.append(f"range of {len(rest):,} others")
    legend(ax, handles, names)
    return label(ax, "total loss", "expected loss of the risk", "Each risk's loss, given the total")


def _allocated_measure(result: xr.Dataset, measure: MeasureLike | None) -> str:
    """The label of the measure that is asked for, or of the first that has finite allocations."""
    known: list[str] = []
    if "allocation" in result:
        is_finite = np.isfinite(result["allocation"].values).all(axis=1)
        known = list(result["measure"].values[is_finite])
    if not known:
        raise InputError("the result has no finite allocations; compute it with allocate=True")
    name = known[0] if measure is None else str(as_measure(measure))
    if name not in known:
        raise InputError(f"the result has no allocation of {name!r}; {suggest(name, known)}")
    return name


def _largest_and_rest(sizes: FloatArray, most: int) -> tuple[IntArray, IntArray]:
    largest_first = np.argsort(-sizes, kind="stable")
    return largest_first[:most], largest_first[most:]


def _rough_curves(book: Portfolio) -> xr.Dataset:
    curves, _ = loosening(lambda rtol: exact_curves(book, rtol=rtol), VISIBLE_RTOL)
    return curves
