"""One verdict on the comparisons of all sections together."""

from collections.abc import Sequence

import xarray as xr

from gfgm_sim.analysis.validation import Check, Verdict, with_verdict

_CHECKS = "checks"


def scored(part: xr.Dataset, checks: Sequence[Check]) -> xr.Dataset:
    """A section's variables, with the checks of its simulations against its exact values."""
    return part.assign_attrs({_CHECKS: list(checks)})


def merged_with_verdict(parts: Sequence[xr.Dataset], is_simulated: bool) -> xr.Dataset:
    """All sections' variables, and the verdict. The threshold allows for the number of comparisons in all."""
    parts = [part.copy() for part in parts]
    checks = [check for part in parts for check in part.attrs.pop(_CHECKS, [])]
    merged = xr.merge(parts, join="exact", combine_attrs="no_conflicts")
    if is_simulated:
        return merged.assign(passed=False).assign_attrs(verdict=Verdict.UNCHECKED.value)
    return with_verdict(merged, checks)
