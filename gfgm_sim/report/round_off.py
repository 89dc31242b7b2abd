"""A figure that is 0 but for round-off is shown as 0. The stored results keep it as it was computed."""

from dataclasses import replace

import numpy as np
import xarray as xr

from gfgm_sim.analysis.run import Analysis

_LEFT_OF_ZERO = 1e-9
"""Of the total's spread: what the sums and transforms behind a figure leave of an exact 0."""
_CENTRED = 1e-4
"""Of the standard deviation: a smaller mean of gains and losses is past the four digits of the figures beside it."""


def without_round_off(analysis: Analysis) -> Analysis:
    """Only a figure within its own error of 0 is cleared, and its error stays unless that is round-off too."""
    results, round_off = analysis.results.copy(), _LEFT_OF_ZERO * analysis.setup.risks.spread
    for name in map(str, analysis.results):
        error_name = f"{name.removesuffix('exact')}error" if name.endswith("exact") else f"{name}_error"
        if error_name in results:
            value, error = results[name], results[error_name]
            is_zero = abs(value) <= np.minimum(error, round_off)
            results[name] = value.where(~is_zero, 0.0)
            results[error_name] = error.where(~is_zero | (error > round_off), 0.0)
    return replace(analysis, results=_with_centred_means(analysis, results))


def _with_centred_means(analysis: Analysis, results: xr.Dataset) -> xr.Dataset:
    """Gains and losses that were meant to cancel leave a trace of the mean. A rare loss keeps its small one."""
    risks = analysis.setup.risks
    has_gains = np.array([margin.support.low < 0 for margin in risks.kind_margins])[risks.kind_of]
    trace = _CENTRED * results["sd"].where(has_gains & np.isfinite(results["sd"].values), 0.0)
    is_centred = abs(results["mean"]) < trace
    if not is_centred.any():
        return results
    cleared = {"mean": results["mean"].where(~is_centred, 0.0)}
    for name in ("allocation", "standalone", "exact"):
        if name in results:
            is_zero = (results["measure"] == "mean") & (is_centred.all() if name == "exact" else is_centred)
            for each in {name, "error" if name == "exact" else f"{name}_error"} & set(map(str, results)):
                cleared[each] = results[each].where(~is_zero, 0.0)
    return results.assign(cleared)
