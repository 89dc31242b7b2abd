"""The warnings for exact figures whose error is large, each with its cause."""

import math

import numpy as np

from gfgm_sim.margins.risks import Risks
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.estimates import Estimates
from gfgm_sim.support.formats import LARGE_ERROR, small, with_error

_USUAL_IN_SHARES = 10
"""Shares are not held to ``rtol``, and an error of up to this many times that is no surprise."""


def caveat_of_error(label: str, figure: MeasureEstimate, risks: Risks, rtol: float) -> str | None:
    """Of the value or else of the shares, whose errors are held against the whole value."""
    value, error, _, share_errors = figure
    if _is_large(error, value, risks.spread, rtol):
        return f"{label} is only known to be {with_error(value, error)}: {_cause(error, risks, rtol)}"
    worst = 0.0 if share_errors is None else float(share_errors.max())
    if share_errors is not None and _is_large(worst, value, risks.spread, _USUAL_IN_SHARES * rtol):
        name = risks.names[int(share_errors.argmax())]
        return (
            f"the shares of {label} are rough, that of {name!r} by {small(worst)}: they change abruptly from one "
            "outcome of the total to the next, or rest on its farthest tail"
        )
    return None


def caveat_of_standalone(label: str, alone: Estimates, risks: Risks, rtol: float) -> str | None:
    """Of the first risk whose own figure has a large error."""
    for j in np.flatnonzero(alone.error > max(LARGE_ERROR, rtol) * np.abs(alone.value)):
        value, error, margin = float(alone.value[j]), float(alone.error[j]), risks.margins[j]
        if _is_large(error, value, margin.profile.spread, rtol):
            cause = "its law is itself computed" if margin.is_computed else "too little is known of its far tail"
            return f"{label} of {risks.names[j]!r} alone is only known to be {with_error(value, error)}: {cause}"
    return None


def _is_large(error: float, value: float, spread: float, rtol: float) -> bool:
    """A value of 0 can have no small relative error, and is held against the spread."""
    is_zero = abs(value) <= error <= 2 * rtol * spread
    return math.isfinite(value) and error > max(LARGE_ERROR, rtol) * abs(value) and not is_zero


def _cause(error: float, risks: Risks, rtol: float) -> str:
    if error <= 2 * rtol * risks.spread:
        return "it is small beside the total's spread, to which rtol applies. Ask for a smaller rtol"
    if not risks.computed:
        return "it is the difference of larger figures, to which rtol applies. Ask for a smaller rtol"
    kind = max(risks.computed, key=lambda each: risks.sizes[each] * risks.kind_margins[each].profile.errors.mean())
    name = risks.names[int(np.argmax(risks.kind_of == kind))]
    return f"the law of {name!r} is itself computed, and no finer lattice of the total removes its error"
