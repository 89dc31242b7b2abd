"""The shapes of results that simulation and exact routes have in common."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gfgm_sim import inputs
from gfgm_sim.inputs import Array
from gfgm_sim.measures import Measure
from gfgm_sim.numerics import tidy
from gfgm_sim.portfolio import Portfolio
from gfgm_sim.risks import Risks

if TYPE_CHECKING:
    import xarray as xr

_MOST_POINTS = 10_000


class Figure(NamedTuple):
    """A value with its error or standard error and, where they exist, the risks' shares with theirs."""

    value: float
    error: float
    shares: Array | None = None
    share_errors: Array | None = None


def tabulate(
    book: Portfolio,
    measures: Sequence[Measure],
    figures: Sequence[Figure],
    error: str,
    allocate: bool,
    **attrs: Any,
) -> "xr.Dataset":
    values, errors, shares, share_errors = zip(*figures, strict=True)
    variables: dict[str, Any] = {"value": ("measure", np.array(values)), error: ("measure", np.array(errors))}
    coords = {"measure": list(map(str, measures))}
    if allocate:
        coords["risk"] = list(book.names)
        for name, rows in {"allocation": shares, f"allocation_{error}": share_errors}.items():
            table = [np.full(book.d, np.nan) if row is None else row for row in rows]
            variables[name] = (("measure", "risk"), np.array(table))
    return book._dataset(variables, coords, **attrs)


def curve_points(risks: Risks, at: Any, quantiles: Callable[[Array], Array]) -> Array:
    """The totals asked for or, by default, the lattice or an even grid between two far quantiles."""
    if at is not None:
        return np.unique(inputs.vector(np.atleast_1d(at), "at"))
    if risks.step:
        low, high = risks.support
        if not high - low < _MOST_POINTS * risks.step:
            low, high = quantiles(np.array([0.001, 0.999]))
        if high - low < _MOST_POINTS * risks.step:
            points = low + risks.step * np.arange(round((high - low) / risks.step) + 1)
            return tidy(points, max(abs(low), abs(high)))
    return np.linspace(*quantiles(np.array([0.01, 0.995])), 101)[1:]


def tabulate_curves(
    book: Portfolio,
    points: Array,
    probability: Array,
    shares: Array,
    means: Array,
    errors: dict[str, Array],
    **attrs: Any,
) -> "xr.Dataset":
    by_risk = {"expected_allocation": shares, "conditional_mean": means} | errors
    variables = {name: (("total", "risk"), rows.T) for name, rows in by_risk.items()}
    coords = {"total": points, "risk": list(book.names)}
    return book._dataset({"probability": ("total", probability), **variables}, coords, **attrs)
