"""Each risk's part in every outcome of the total, exactly."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from gfgm_sim.exact.core.refinement import Reading, refine
from gfgm_sim.exact.core.request import SchemeSpec
from gfgm_sim.exact.core.scheme import Scheme
from gfgm_sim.exact.factors.calculator import with_states_for_its_law
from gfgm_sim.exact.factors.scheme import FactorScheme
from gfgm_sim.exact.schemes.choice import schemes
from gfgm_sim.exact.total import total
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.model.curve_points import curve_points
from gfgm_sim.model.portfolio import Portfolio, require_portfolio
from gfgm_sim.model.results import tabulate_curves
from gfgm_sim.numerics.arrays import Interval, chunks
from gfgm_sim.numerics.tolerances import CELLS_AT_ONCE
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support import inputs

if TYPE_CHECKING:
    import xarray as xr

_RTOL_OF_THE_RANGE = 1e-3
"""For the quantiles between which the default totals lie."""
_LEVELS = Interval(0.5, 0.999)
"""Those that the totals stand for when unbounded gains are given a floor."""
_CLEAR_OF_NOISE = 100
"""A probability is this many times its error or round-off, or nothing is divided by it."""


def exact_curves(book: Portfolio, at: ArrayLike | None = None, rtol: float = 1e-3) -> xr.Dataset:
    """``E[X_j 1{S = y}]`` and ``E[X_j | S = y]`` at the totals ``at``, by default across the total's range.

    Returns ``probability(total)``, ``expected_allocation(total, risk)``, and their ratio
    ``conditional_mean(total, risk)`` with its ``error``. Unless the total lies on a lattice, the first two
    are densities, and the attribute ``density`` is 1. Where the probability is lost in round-off, the
    conditional mean is NaN.

    >>> import gfgm_sim as gs
    >>> margins = [gs.Discrete([0, 1], [0.5, 0.5]), gs.Discrete([0, 1], [0.75, 0.25])]
    >>> book = gs.Portfolio(margins, gs.GFGM(gs.bernoulli.independent([0.5, 0.5])))
    >>> exact_curves(book)["conditional_mean"].sel(total=1).values.round(4)
    array([0.75, 0.25])
    """
    book, rtol = require_portfolio(book), inputs.tolerance(rtol)
    states = with_states_for_its_law(book, rtol)
    risks, rule = states.risks, states.rule
    points = curve_points(book.risks, at, total(book, _RTOL_OF_THE_RANGE).ppf).points

    spec = SchemeSpec(
        rule=rule, top=float(points.max()), bottom=float(points.min()), levels=_LEVELS, rtol=rtol, allocate=True
    )
    found = refine(schemes(risks, spec), lambda scheme: _read(scheme, rule, points), rtol, smooth=risks.smooth)
    probability, shares = found.values[0], found.values[1:]
    probability_error, share_errors = found.errors[0], found.errors[1:]

    noise = np.minimum(probability_error, found.scheme.noise * probability.max())
    divisor = np.where(probability > _CLEAR_OF_NOISE * noise, probability, np.nan)
    error = (share_errors + np.abs(shares) * probability_error / divisor) / divisor
    return tabulate_curves(
        book,
        points,
        probability=probability.clip(min=0),
        shares=shares,
        means=shares / divisor,
        errors={"error": error},
        density=not found.scheme.discrete,
        method=found.scheme.name,
    )


def _read(scheme: Scheme, rule: MixingRule, points: FloatArray) -> Reading:
    """A row of probabilities or densities, and then one for each risk. Each is held to ``rtol`` of its largest."""
    values = np.vstack([scheme.densities(scheme.masses(rule), points), _expected_allocations(scheme, rule, points)])
    largest = np.abs(values).max(axis=1, keepdims=True)
    return Reading(values, own_errors=np.broadcast_to(scheme.noise * largest, values.shape), scale=largest)


def _expected_allocations(scheme: Scheme, rule: MixingRule, points: FloatArray) -> FloatArray:
    """``E[X_j 1{S = y}]``, by risk and point."""
    an_fft_for_each_point_is_cheaper = scheme.step and len(points) < scheme.kinds.max()
    if an_fft_for_each_point_is_cheaper or isinstance(scheme, FactorScheme):
        return scheme.allocate(rule, map(scheme.at, points)).T
    runs = list(scheme.sized(rule))
    transforms = np.hstack([run.transforms for run in runs])
    rows, width = len(transforms), len(scheme.masses(rule))
    masses_by_chunk = (scheme.invert(transforms[some]) for some in chunks(rows, width, CELLS_AT_ONCE // 8))
    by_row = np.vstack([scheme.densities(masses, points) for masses in masses_by_chunk])
    return by_row[runs[0].row_of]
