"""A loan book's asymptotic figures beside its exact ones."""

import math
from collections.abc import Iterable

import numpy as np
import xarray as xr

from gfgm_sim.analysis.findings import Findings
from gfgm_sim.analysis.setup import Setup
from gfgm_sim.analysis.vasicek import AsymptoticBook
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.types import FloatArray

_NO_FORMULA = MeasureEstimate(math.nan, math.nan)


def granularity(setup: Setup, findings: Findings) -> xr.Dataset:
    """By measure, ``asymptotic``, and ``granularity``, which is the exact figure less that; each has its ``_error``."""
    is_exact_total = findings.exact is not None and setup.problem.d > 1
    limit = AsymptoticBook.of(setup.book) if setup.book and is_exact_total else None
    if limit is None:
        return xr.Dataset()
    figures = [limit.figure(measure) for measure in findings.figures]
    if not any(figures):
        return xr.Dataset()
    asymptotic, error = _values_and_errors(figure or _NO_FORMULA for figure in figures)
    exact, exact_error = _values_and_errors(findings.figures.values())
    columns = {
        "asymptotic": asymptotic,
        "asymptotic_error": error,
        "granularity": exact - asymptotic,
        "granularity_error": exact_error + error,
    }
    return xr.Dataset({name: ("measure", column) for name, column in columns.items()})


def _values_and_errors(figures: Iterable[MeasureEstimate]) -> FloatArray:
    return np.array([(figure.value, figure.error) for figure in figures]).T
