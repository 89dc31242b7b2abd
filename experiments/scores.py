"""Judging simulated figures, by the same scores and threshold as ``gs.validate``."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gfgm_sim.analysis.validation import FALSE_ALARM, critical_z, z_score


def allocation_scores(exact: xr.Dataset, simulated: xr.Dataset) -> xr.DataArray:
    """By how many standard errors each simulated share lies outside the exact one's error."""
    estimate = simulated["allocation"], simulated["allocation_stderr"]
    return xr.apply_ufunc(z_score, *estimate, exact["allocation"], exact["allocation_error"])


def verdict(scores: ArrayLike) -> bool:
    """Print and return whether all scores are within Bonferroni's threshold."""
    sizes = np.abs(scores)
    critical, largest = critical_z(sizes.size), sizes.max()
    passed = bool(largest <= critical)
    print(f"\n{'Passed' if passed else 'FAILED'}: of {sizes.size:,} z-scores the largest in size is {largest:.2f};")
    print(f"right results stay within {critical:.2f} in all but one run in {1 / FALSE_ALARM:,.0f}.")
    return passed
