"""The shapes of results that simulation and exact routes have in common."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.support import inputs
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import tidy

if TYPE_CHECKING:
    import xarray as xr

_MOST_POINTS = 10_000
_FINEST_LATTICE = 2**20


class Figure(NamedTuple):
    """A value with its error or standard error and, where they exist, the risks' shares with theirs."""

    value: float
    error: float
    shares: Array | None = None
    share_errors: Array | None = None


def tabulate(
    book: Portfolio, measures: Sequence[Measure], figures: Sequence[Figure], error: str, allocate: bool, **attrs: Any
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


def curve_points(risks: Risks, at: Any, quantiles: Callable[[Array], Array]) -> tuple[Array, bool]:
    """The totals at which to give a curve, and whether they are atoms of the total or stand for a density.

    By default these are all the total's values if it has few, and otherwise a grid between two far quantiles.
    """
    most, step = min(_MOST_POINTS, max(200, 2**22 // risks.d)), risks.step
    (low, high), listed = risks.support, None
    if step and high - low < most * step:
        listed = low + step * np.arange(round((high - low) / step) + 1)
    elif risks.joint_outcomes <= most:
        listed = np.unique(reduce(lambda sums, m: np.add.outer(sums, m.atoms).ravel(), risks.margins, np.zeros(1)))
    if at is not None:
        points = np.unique(inputs.vector(np.atleast_1d(at), "at"))
        return points, listed is not None or bool(step and np.ptp(points) < _FINEST_LATTICE * step)
    if listed is not None:
        return np.unique(tidy(listed, np.abs(listed).max())), True
    low, high = quantiles(np.array([0.01, 0.995]))
    points = np.linspace(low, high, 101)[1:]
    if step and high - low < _FINEST_LATTICE * step:
        points = low + step * np.unique(np.rint((np.append(low, points) - low) / step))
        return tidy(points, np.abs(points).max()), True
    return points, False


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
