"""All families on the same rows: their ranking by AIC, and each one's tail beside the rows' own."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from gfgm_sim.errors import InputError, LimitError, withheld_warnings
from gfgm_sim.fitting.copulas import COPULAS, AnyModel, CopulaModel
from gfgm_sim.fitting.diagnostics import book_of, model_draws, total_figures
from gfgm_sim.fitting.models import Model
from gfgm_sim.fitting.ranks import Ranks
from gfgm_sim.fitting.tail import beside_the_rows
from gfgm_sim.model.measures import Measure
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support.blas import one_blas_thread
from gfgm_sim.support.datasets import dataset
from gfgm_sim.support.progress import progress

_LEVELS = 25
_LEAST_EXCEEDING, _THINNEST_TAIL, _THICKEST_LAST_TAIL = 10, 0.002, 0.25
"""The last level leaves so many rows above it, but a share between these two."""


class Ranking(NamedTuple):
    models: list[AnyModel]
    """The lowest AIC first."""
    left_out: list[str]
    """A sentence for each family that this table is too large or too small for."""


def rank_families(ranks: Ranks, known: AnyModel | None, fit_gfgm: Callable[[], Model]) -> Ranking:
    """Fit every family but that of ``known``, in both orientations."""
    names = [name for name in ["GFGM", *COPULAS] if ranks.d > 2 or not name.endswith("-factor")]  # A pair has one.
    models, left_out = [], []
    if known is not None:
        models.append(known)
        names = [name for name in names if name != ("GFGM" if isinstance(known, Model) else known.family)]
    with progress("Fitting the families", len(names)) as report, one_blas_thread():
        for done, name in enumerate(names, 1):
            try:
                models.append(fit_gfgm() if name == "GFGM" else COPULAS[name](ranks, [False, True]).refined(ranks))
            except (InputError, LimitError) as error:
                left_out.append(f"Left out: {name} ({error}).")
            report(done)
    return Ranking(sorted(models, key=lambda model: model.aic), left_out)


def rivals_table(ranks: Ranks, ranking: Ranking, measures: Sequence[Measure]) -> xr.Dataset:
    """``Fit.rivals``."""
    models = ranking.models
    last_tail = np.clip(_LEAST_EXCEEDING / ranks.n, _THINNEST_TAIL, _THICKEST_LAST_TAIL)
    levels = 1 - np.geomspace(0.5, last_tail, _LEVELS)
    # Under ties a loss exceeds its quantile only from the top of that quantile's interval of ranks on.
    thresholds = np.quantile(ranks.boxes.high, levels, axis=0, method="inverted_cdf")
    tails, exceedances, methods, notes = [], [], [], list(ranking.left_out)
    with progress("Comparing the tails", len(models)) as report:
        for model in models:
            book = book_of(ranks, model)
            with withheld_warnings() as caught:
                figures = total_figures(book, measures)
            notes += [f"Under {model.family}: {message}." for message in caught]
            tails.append(beside_the_rows(ranks.losses, model.copula, measures, figures))
            exceedances.append(_joint_exceedances(model_draws(model), thresholds))
            methods.append(figures.attrs["simulated"])
            report(len(tails))
    variables = {
        "loglik": ("family", [model.loglik for model in models]),
        "loglik_error": ("family", [model.loglik_error if isinstance(model, CopulaModel) else 0 for model in models]),
        "parameters": ("family", [model.parameters for model in models]),
        "aic": ("family", [model.aic for model in models]),
        "survival": ("family", [model.survival for model in models]),
        "simulated": ("family", methods),
        "observed": ("measure", tails[0]["observed"].values),
        **{
            name: (("family", "measure"), [tail[name].values for tail in tails])
            for name in ("fitted", "error", "gap", "understated")
        },
        "exceedance": (("family", "level"), exceedances),
        "observed_exceedance": ("level", _joint_exceedances(ranks.middles, thresholds)),
    }
    coords = {"family": [model.family for model in models], "measure": list(map(str, measures)), "level": levels}
    return dataset(variables, coords, rows=ranks.n, note=" ".join(notes))


def _joint_exceedances(points: FloatArray, thresholds: FloatArray) -> list[float]:
    """For each row of thresholds: given that one risk exceeds its own, the chance that another does, over all pairs."""
    others = points.shape[1] - 1
    counts = (np.count_nonzero(points > row, axis=1) for row in thresholds)
    return [count @ (count - 1) / (others * count.sum()) if count.any() else np.nan for count in counts]
