"""The shapes of results that simulation and exact routes have in common."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from gfgm_sim.model.measures import Measure
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support.datasets import dataset

if TYPE_CHECKING:
    import xarray as xr


class MeasureEstimate(NamedTuple):
    """A value with its error or standard error and, where they exist, the risks' shares with theirs."""

    value: float
    error: float
    shares: FloatArray | None = None
    share_errors: FloatArray | None = None

    def widened(self, by: float) -> "MeasureEstimate":
        """With more error, in the value and in each share."""
        share_errors = None if self.share_errors is None else self.share_errors + by
        return self._replace(error=self.error + by, share_errors=share_errors)


def tabulate(
    book: Portfolio,
    measures: Sequence[Measure],
    figures: Sequence[MeasureEstimate],
    error: str,
    allocate: bool,
    **attrs: Any,
) -> "xr.Dataset":
    """A row for each measure. ``error`` is the name under which the figures' errors go."""
    variables: dict[str, Any] = {
        "value": ("measure", np.array([figure.value for figure in figures])),
        error: ("measure", np.array([figure.error for figure in figures])),
    }
    coords: dict[str, Any] = {"measure": list(map(str, measures))}
    if allocate:
        coords["risk"] = list(book.names)
        if sectors := book.sectors:
            coords["sector"] = ("risk", list(sectors))
        variables["allocation"] = _by_risk([figure.shares for figure in figures], book.d)
        variables[f"allocation_{error}"] = _by_risk([figure.share_errors for figure in figures], book.d)
    return dataset(variables, coords, **book.attrs, **attrs)


def _by_risk(rows: list[FloatArray | None], d: int) -> tuple[tuple[str, str], FloatArray]:
    return ("measure", "risk"), np.array([np.full(d, np.nan) if row is None else row for row in rows])


def tabulate_curves(
    book: Portfolio,
    points: FloatArray,
    probability: FloatArray,
    shares: FloatArray,
    means: FloatArray,
    errors: dict[str, FloatArray],
    **attrs: Any,
) -> "xr.Dataset":
    """A row for each point. The shares, the means and the errors come with a row for each risk."""
    by_risk = {"expected_allocation": shares, "conditional_mean": means} | errors
    variables = {name: (("total", "risk"), rows.T) for name, rows in by_risk.items()}
    coords = {"total": points, "risk": list(book.names)}
    return dataset({"probability": ("total", probability), **variables}, coords, **book.attrs, **attrs)
