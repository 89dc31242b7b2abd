"""The families beside GFGM that can be fitted. Each returns its best copula."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import pandas as pd
from scipy import optimize

from gfgm_sim.errors import InputError
from gfgm_sim.fitting.boxes import box_points, rough_correlations
from gfgm_sim.fitting.elliptical import AnyMatrix, OneFactor, with_df, with_free_df
from gfgm_sim.fitting.likelihood import aic
from gfgm_sim.fitting.models import Model
from gfgm_sim.fitting.ranks import Ranks
from gfgm_sim.model.archimedean import Clayton, Gumbel
from gfgm_sim.model.elliptical import Elliptical, Gaussian, StudentT
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.support.labels import given_labels

_KENDALL_RANGE = Interval(1e-4, 0.98)
"""Over which ``theta`` is sought: from next to independence to next to comonotonicity."""
_KENDALL_TOLERANCE = 1e-4
_ROWS_PER_RISK = 2
"""With fewer, a full matrix gains more from noise than AIC charges for it."""
_FINER = 4
"""The reported likelihood has so many times the points of the search."""


class CopulaModel(NamedTuple):
    family: str
    copula: Elliptical | Gumbel | Clayton
    loglik: float
    parameters: int
    estimates: dict[str, Any]
    """``theta``, or ``df`` and ``loading`` or ``latent``, as variables of ``Fit.diagnostics``."""
    survival: bool = False
    converged: bool = True
    loglik_error: float = 0.0

    @property
    def aic(self) -> float:
        return aic(self.loglik, self.parameters)

    def refined(self, ranks: Ranks) -> "CopulaModel":
        """With the likelihood from more points in the boxes of ties. Its change is taken as its error."""
        points = box_points(ranks, _FINER)
        loglik = points.loglik(self.copula.logpdf(points.levels))
        return self._replace(loglik=loglik, loglik_error=abs(loglik - self.loglik))


AnyModel: TypeAlias = Model | CopulaModel


def _elliptical(ranks: Ranks, orientations: list[bool], *, is_student: bool, has_one_factor: bool) -> CopulaModel:
    """These are their own survival copulas, so the orientation is of no account."""
    name, d = "student" if is_student else "gaussian", ranks.d
    if not has_one_factor and ranks.n < _ROWS_PER_RISK * d:
        raise InputError(f'a full matrix needs {_ROWS_PER_RISK} rows for each risk; fit the family "{name}-factor"')
    structure = OneFactor() if has_one_factor else AnyMatrix(d)
    points, start = box_points(ranks), structure.near(rough_correlations(ranks))
    best = with_free_df(points, structure, start) if is_student else with_df(points, structure, start, math.inf)

    names = ranks.names if given_labels(ranks.names) else None
    estimates: dict[str, Any] = {"df": best.df} if is_student else {}
    copula: Elliptical
    if isinstance(structure, OneFactor):
        loading = structure.loadings(best.x)
        labelled = pd.Series(loading, names) if names else loading
        copula = StudentT.one_factor(labelled, best.df) if is_student else Gaussian.one_factor(labelled)
        name, estimates["loading"] = f"{name}-factor", ("risk", loading)
    else:
        corr = structure.matrix(best.x)
        labelled = pd.DataFrame(corr, names, names) if names else corr
        copula = StudentT(labelled, best.df) if is_student else Gaussian(labelled)
        estimates["latent"] = (("risk", "other"), corr)
    correlations = min(len(best.x), math.comb(d, 2))  # Of a pair's loadings only the product counts.
    return CopulaModel(name, copula, best.loglik, correlations + is_student, estimates, converged=best.converged)


def _archimedean(
    ranks: Ranks, orientations: list[bool], *, kind: type[Gumbel | Clayton], theta_of: Callable[[float], float]
) -> CopulaModel:
    """The search runs over Kendall's tau, of which ``theta`` is a function."""
    points = box_points(ranks)
    levels = points.levels

    def best_in(survival: bool) -> CopulaModel:
        def loss(kendall: float) -> float:
            return -points.loglik(kind(ranks.d, theta_of(kendall), survival).logpdf(levels))

        found = optimize.minimize_scalar(loss, bounds=_KENDALL_RANGE, options={"xatol": _KENDALL_TOLERANCE})
        theta = theta_of(float(found.x))
        copula = kind(ranks.d, theta, survival)
        return CopulaModel(kind.__name__.lower(), copula, -float(found.fun), 1, {"theta": theta}, survival)

    return max(map(best_in, orientations), key=lambda model: model.loglik)


COPULAS: dict[str, Callable[[Ranks, list[bool]], CopulaModel]] = {
    "gaussian": partial(_elliptical, is_student=False, has_one_factor=False),
    "student": partial(_elliptical, is_student=True, has_one_factor=False),
    "gaussian-factor": partial(_elliptical, is_student=False, has_one_factor=True),
    "student-factor": partial(_elliptical, is_student=True, has_one_factor=True),
    "gumbel": partial(_archimedean, kind=Gumbel, theta_of=lambda kendall: 1 / (1 - kendall)),
    "clayton": partial(_archimedean, kind=Clayton, theta_of=lambda kendall: 2 * kendall / (1 - kendall)),
}
"""From the ranks and the values of ``survival`` to try."""
