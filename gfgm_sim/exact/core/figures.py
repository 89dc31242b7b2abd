"""VaR and ES with their shares: read off one scheme after another, until the answers agree."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.core.read_off import ComputedTotal, Row, read_off
from gfgm_sim.exact.core.refinement import Reading, Refined, refine
from gfgm_sim.exact.core.request import Request
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.core.shares import Shares, adding_up_to, shares_of
from gfgm_sim.model.measures import ES, TailMeasure
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.tolerances import ERROR_OF_CELL_MEANS

ReadOff = Callable[[ComputedTotal, TailMeasure, bool], Row]


class Found(NamedTuple):
    figure: MeasureEstimate
    scheme: Scheme | None = None
    """The last that it was read off, if any."""


def refine_measures(
    request: Request, schemes: Iterable[Scheme], read: ReadOff = read_off, settle_for: float = 0.0
) -> Refined:
    """A row for each measure: its value and then, if asked for, the risks' shares."""
    return refine(
        schemes,
        lambda scheme: read_measures(request, scheme, read),
        request.rtol,
        request.risks.smooth,
        max(settle_for, request.acceptable),
    )


def read_measures(request: Request, scheme: Scheme, read: ReadOff = read_off) -> Reading:
    """The same rows on one scheme."""
    risks = request.risks
    total = ComputedTotal.of(risks, request.rule, scheme)
    rows = [read(total, measure, request.allocate) for measure in request.measures]

    values = np.array([[row.value] for row in rows])
    errors = np.array([[row.error + scheme.floor_error] for row in rows])
    lasting = np.array([[row.lasting_error] for row in rows])
    if not request.allocate:
        return Reading(values, errors, scale=np.array(risks.spread), lasting=lasting)

    shares = shares_of(total, rows)
    lasting_in_shares = np.array([np.broadcast_to(row.lasting_share_errors, risks.d) for row in rows])
    return Reading(
        values=np.hstack([values, shares.values]),
        own_errors=np.hstack([errors, shares.errors]),
        scale=np.append(risks.spread, np.full(risks.d, math.inf)),  # The shares are not held to rtol.
        lasting=np.hstack([lasting, lasting + lasting_in_shares]),
    )


def to_figures(request: Request, result: Refined) -> dict[TailMeasure, Found]:
    """The refined rows as figures."""
    risks, scheme, found = request.risks, result.scheme, {}
    for measure, values, errors in zip(request.measures, result.values, result.errors, strict=True):
        if scheme.step and not risks.discrete and isinstance(measure, ES):
            errors = errors + ERROR_OF_CELL_MEANS * np.abs(values)
        value = float(np.clip(values[0], *risks.support) if scheme.step else values[0])
        shares = (values[1:], errors[1:]) if request.allocate else (None, None)
        found[measure] = Found(MeasureEstimate(value, errors[0], *shares), scheme)
    return found


def with_values_of(fine: Refined, allocated: Refined) -> Refined:
    """The finer values, with the rougher shares made to add up to them."""
    shares = adding_up_to(fine.values, Shares(allocated.values[:, 1:], allocated.errors[:, 1:]))
    values, errors = np.hstack([fine.values, shares.values]), np.hstack([fine.errors, shares.errors])
    return Refined(values, errors, scheme=allocated.scheme, reached=fine.reached)
