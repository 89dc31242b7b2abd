"""Each risk's part in every outcome of the total, exactly."""

from typing import TYPE_CHECKING, Any

import numpy as np

from gfgm_sim.exact.accuracy.refinement import Reading, refine
from gfgm_sim.exact.schemes.base import Scheme
from gfgm_sim.exact.schemes.planning import schemes
from gfgm_sim.exact.schemes.question import Question
from gfgm_sim.exact.total import total
from gfgm_sim.model.portfolio import Portfolio, require_portfolio
from gfgm_sim.model.results import curve_points, tabulate_curves
from gfgm_sim.support import inputs
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import chunks

if TYPE_CHECKING:
    import xarray as xr


def exact_curves(book: Portfolio, at: Any = None, rtol: float = 1e-3) -> "xr.Dataset":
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
    risks, law = book.risks, book.copula.law
    points = curve_points(risks, at, total(book, 1e-3).ppf)[0]

    def read(scheme: Scheme) -> Reading:
        pieces = list(scheme.sized(law))
        sized, rows = np.hstack([piece for _, _, piece in pieces]), pieces[0][1]
        parts = (scheme.invert(sized[some]) for some in chunks(len(sized), sized.shape[1], 2**18))
        shares = np.vstack([scheme.densities(masses, points) for masses in parts])[rows]
        values = np.vstack([scheme.densities(scheme.masses(law), points), shares])
        scale = np.abs(values).max(axis=1, keepdims=True)
        return Reading(values, scheme.noise * scale + np.zeros_like(values), scale)

    question = Question(float(points.max()), (0.5, 0.999), rtol, allocate=True, bottom=float(points.min()))
    (probability, *shares), (doubt, *errors), scheme, _ = refine(schemes(risks, question), read, rtol, risks.smooth)
    known = np.where(probability > 100 * np.minimum(doubt, scheme.noise * probability.max()), probability, np.nan)
    error: Array = (np.array(errors) + np.abs(shares) * doubt / known) / known
    columns = probability.clip(min=0), np.array(shares), shares / known
    return tabulate_curves(book, points, *columns, {"error": error}, density=not scheme.discrete, method=scheme.name)
