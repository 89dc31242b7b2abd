"""Bounds as datasets: over ``p``, over the level, and at every extremal law."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gfgm_sim.bernoulli import exchangeable_extremals, extremals
from gfgm_sim.bernoulli.base import Law
from gfgm_sim.bounds.risk_bounds import Bounds, risk_bounds, several_bounds
from gfgm_sim.errors import InputError
from gfgm_sim.exact.calculator import Exact
from gfgm_sim.margins.named import MarginsLike, named_margins
from gfgm_sim.model.measures import ES, MeasureLike, MeasuresLike, TailMeasure, VaR, as_measure, as_measures
from gfgm_sim.model.splitting import risks_from
from gfgm_sim.numerics.types import IntArray, Probabilities
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.datasets import dataset
from gfgm_sim.support.progress import progress

if TYPE_CHECKING:
    import xarray as xr


def bounds_over_p(
    margins: MarginsLike, p: Probabilities, measure: MeasureLike, survival: bool = False, **options: Any
) -> xr.Dataset:
    """``risk_bounds`` at each of several values of a common ``p``, along the dimension ``p``.

    The variables are ``lower`` and ``upper``, each with its ``_limit``, ``_sharp`` and ``_error``, and
    ``envelope_lower``, ``envelope_upper`` and ``bounds_method``. Further options go to ``risk_bounds``.
    """
    margins, measure = named_margins(margins), as_measure(measure)
    points, rows = _probabilities(p, "p"), []
    with progress("Bounds over p", len(points)) as report:
        for point in points:
            rows.append(risk_bounds(margins, point, measure, survival, **options))
            report(len(rows))
    return bounds_dataset("p", points, rows).assign_attrs(measure=str(measure))


def bounds_over_level(
    margins: MarginsLike,
    p: Probabilities,
    measure: type[TailMeasure] | str,
    levels: Probabilities,
    survival: bool = False,
    **options: Any,
) -> xr.Dataset:
    """As ``bounds_over_p``, along the dimension ``level``. The measure is ``gs.VaR`` or ``gs.ES``, or its name."""
    name = str(getattr(measure, "__name__", measure))
    kind = {"var": VaR, "es": ES}.get(name.casefold())
    if kind is None:
        raise InputError(f"measure must be gs.VaR or gs.ES, without a level; got {measure!r:.60}")
    points = _probabilities(levels, "level")
    rows = several_bounds(margins, p, [kind(level) for level in points], survival, **options)
    return bounds_dataset("level", points, rows).assign_attrs(measure=kind.__name__)


def bounds_dataset(dimension: str, labels: Sequence[str | float], rows: Sequence[Bounds]) -> xr.Dataset:
    """Bounds side by side along a dimension, with the variables that ``bounds_over_p`` lists."""
    columns: dict[str, list[Any]] = {}
    for side in ("lower", "upper"):
        ends = [getattr(row, side) for row in rows]
        columns[side] = [end.value for end in ends]
        columns |= {f"{side}_{part}": [getattr(end, part) for end in ends] for part in ("limit", "sharp", "error")}
        columns[f"envelope_{side}"] = [getattr(row.envelope, side) for row in rows]
    columns["bounds_method"] = [row.method for row in rows]
    variables = {name: (dimension, column) for name, column in columns.items()}
    return dataset(variables, {dimension: labels}, survival=rows[0].survival, method="risk_bounds")


def _probabilities(values: Probabilities, name: str) -> list[float]:
    return [inputs.probability(value, name) for value in inputs.vector(values, name)]


def extremal_values(
    margins: MarginsLike,
    p: Probabilities,
    measures: MeasuresLike,
    survival: bool = False,
    rtol: float = 1e-5,
    *,
    allocate: bool = False,
) -> xr.Dataset:
    """``value(measure, extremal)`` and its ``error`` at every extremal law.

    For identical risks these are ``bernoulli.exchangeable_extremals(d, p)``, with the coordinates ``low_count``
    and ``high_count``. Otherwise they are ``bernoulli.extremals(p)``, with ``pmf(extremal, outcome)``.

    With ``allocate`` come the Euler contributions ``allocation(measure, extremal, risk)`` and their
    ``allocation_error``, as in ``evaluate``. The entropic measure gets NaN.

    >>> from scipy import stats
    >>> extremal_values([stats.uniform()] * 5, "1/2", "ES 0.8")["value"].values.round(3)
    array([[3.463, 3.735, 3.84 , 3.364, 3.516, 3.585, 3.275, 3.323, 3.348]])
    """
    risks, measures, rtol = risks_from(margins, p, survival), as_measures(measures), inputs.tolerance(rtol)
    allocate = inputs.flag(allocate, "allocate")
    identical = len(risks.kinds) == 1
    laws = exchangeable_extremals(risks.d, risks.p[0]) if identical else extremals(risks.p)
    limits.LISTED_LAWS.check(len(laws))
    values, errors = np.empty((2, len(measures), len(laws)))
    shares, share_errors = np.full((2, len(measures), len(laws), risks.d if allocate else 0), np.nan)
    descriptions = []
    with progress("Extremal laws", len(laws)) as report:
        for column, law in enumerate(laws):
            exact = Exact(risks, law, measures, rtol, allocate)
            for row, figure in enumerate(map(exact.figure, measures)):
                values[row, column], errors[row, column] = figure.value, figure.error
                if allocate and figure.shares is not None:
                    shares[row, column], share_errors[row, column] = figure.shares, figure.share_errors
            descriptions.append(_count_range(law) if identical else law.pmf())
            report(column + 1)

    variables: dict[str, Any] = {"value": (("measure", "extremal"), values), "error": (("measure", "extremal"), errors)}
    coords: dict[str, Any] = {"measure": list(map(str, measures)), "extremal": np.arange(len(laws))}
    if allocate:
        by_risk = ("measure", "extremal", "risk")
        variables |= {"allocation": (by_risk, shares), "allocation_error": (by_risk, share_errors)}
        coords["risk"] = list(risks.names)
    if identical:
        low, high = np.transpose(descriptions)
        coords |= {"low_count": ("extremal", low), "high_count": ("extremal", high)}
    else:
        variables["pmf"] = (("extremal", "outcome"), np.array(descriptions))
        coords["outcome"] = [f"{k:0{risks.d}b}"[::-1] for k in range(2**risks.d)]  # The first risk is the lowest bit.
    return dataset(variables, coords, survival=bool(risks.high_state), method="extremal laws", rtol=rtol)


def _count_range(law: Law) -> IntArray:
    """The least and the greatest number of indicators that can be on."""
    possible = np.flatnonzero(law.count_pmf())
    return np.array([possible.min(), possible.max()])
