"""A figure that is 0 but for round-off is shown as 0. The stored results keep it as it was computed."""

from dataclasses import replace

import numpy as np

from gfgm_sim.analysis.run import Analysis

_LEFT_OF_ZERO = 1e-9
"""Of the total's spread: what the sums and transforms behind a figure leave of an exact 0."""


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
    return replace(analysis, results=results)
