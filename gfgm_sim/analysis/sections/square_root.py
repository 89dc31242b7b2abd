"""The square-root formula, by which Solvency II's standard formula aggregates, beside the copula's own figures."""

import math

import numpy as np
import xarray as xr

from gfgm_sim.analysis.findings import Findings
from gfgm_sim.analysis.setup import Setup
from gfgm_sim.model.elliptical import Elliptical
from gfgm_sim.model.measures import ES, SCR, Distortion, Measure, Std, VaR
from gfgm_sim.numerics.types import FloatArray

_NO_FORMULA = math.nan, math.nan


def square_root(setup: Setup, findings: Findings) -> xr.Dataset:
    """By measure, ``square_root`` and its ``_error``, where a Gaussian or Student copula is given by a matrix."""
    copula, risks, alone = setup.problem.copula, setup.risks, findings.standalone
    if not isinstance(copula, Elliptical) or copula.unconverted is None or risks.d == 1 or not risks.has_moment(1):
        return xr.Dataset()
    means = risks.each(lambda margin: margin.mean())[risks.kind_of]
    figures = [
        _aggregated(measure, values, errors, means, copula.unconverted)
        for measure, values, errors in zip(setup.problem.measures, alone.value, alone.error, strict=True)
    ]
    value, error = np.array(figures).T
    if np.isnan(value).all():
        return xr.Dataset()
    return xr.Dataset({"square_root": ("measure", value), "square_root_error": ("measure", error)})


def _aggregated(
    measure: Measure, values: FloatArray, errors: FloatArray, means: FloatArray, matrix: FloatArray
) -> tuple[float, float]:
    """The means add up, and the capitals above them as standard deviations do. For normal risks that is exact."""
    if not isinstance(measure, VaR | ES | Distortion | SCR | Std) or not np.isfinite(values).all():
        return _NO_FORMULA
    included_means = np.zeros_like(means) if isinstance(measure, SCR | Std) else means
    capitals = (values - included_means).clip(min=0)
    square = capitals @ matrix @ capitals
    if square <= 0:  # No risk needs capital, or the stated matrix is not positive definite.
        return _NO_FORMULA
    root = math.sqrt(square)
    return included_means.sum() + root, np.abs(matrix @ capitals) @ errors / root
