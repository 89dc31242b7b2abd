"""Who contributes what. Of many risks the largest are named, and the rest shown together."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gfgm_sim.errors import InputError, suggest
from gfgm_sim.exact.curves import exact_curves
from gfgm_sim.exact.evaluate import loosening
from gfgm_sim.model.measures import as_measure
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.plot.canvas import BLUE, GREY, canvas, label, legend, short


def contributions(result: xr.Dataset, measure: object = None, *, most: int = 12, ax: Axes | None = None) -> Axes:
    """The Euler contributions in a result of ``evaluate`` or ``simulate``; by default, to its first measure."""
    known = (
        list(result["measure"].values[np.isfinite(result["allocation"].values).all(axis=1)])
        if "allocation" in result
        else []
    )
    if not known:
        raise InputError("the result has no finite allocations; compute it with allocate=True")
    if (name := known[0] if measure is None else str(as_measure(measure))) not in known:
        raise InputError(f"the result has no allocation of {name!r}; {suggest(name, known)}")
    ax, row = canvas(ax), result.sel(measure=name)
    shares = row["allocation"].values
    named, rest = np.split(np.argsort(-np.abs(shares), kind="stable"), [most])
    errors = 1.96 * row["allocation_stderr"].values[named] if "allocation_stderr" in row else None
    bars = ax.barh(range(len(named)), shares[named], xerr=errors, color=BLUE)
    names, whole = [short(each) for each in row["risk"].values[named]], shares.sum()
    if whole > 0:
        ax.bar_label(bars, [f"{100 * share / whole:.3g}%" for share in shares[named]], padding=3, fontsize="small")
    if len(rest):  # Their sum would dwarf the bars above, so the bar is their mean.
        others = ax.barh([len(named)], shares[rest].mean(), color=GREY)
        ax.bar_label(
            others, [f"{shares[rest].sum() / whole:.0%} in all" * bool(whole > 0)], padding=3, fontsize="small"
        )
        names.append(f"mean of {len(rest):,} others")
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
    legend(ax, loc="lower right")
    return label(ax, "number of risks", "share (%)", f"Concentration of {name}")


def conditional_means(curves: xr.Dataset | Portfolio, *, most: int = 6, ax: Axes | None = None) -> Axes:
    """``E[X_j | S = y]``, from ``exact_curves`` or ``simulated_curves``, or for a portfolio."""
    if isinstance(book := curves, Portfolio):
        curves = loosening(lambda rtol: exact_curves(book, rtol=rtol), 1e-3)[0]
    assert isinstance(curves, xr.Dataset)
    ax, table = canvas(ax), curves["conditional_mean"].dropna("total")
    y, means = table["total"].values, table.values
    named, rest = np.split(np.argsort(-np.abs(means[len(y) // 2 :]).sum(axis=0), kind="stable"), [most])
    handles: list[object] = [*ax.plot(y, means[:, named], lw=1.3, marker="." if len(y) < 30 else "")]
    names = [short(name) for name in table["risk"].values[named]]
    if len(rest):
        handles.append(
            ax.fill_between(y, means[:, rest].min(axis=1), means[:, rest].max(axis=1), color=GREY, alpha=0.3, lw=0)
        )
        names.append(f"range of {len(rest):,} others")
    legend(ax, handles, names)
    return label(ax, "total loss", "expected loss of the risk", "Each risk's loss, given the total")
