"""The figures of each scenario's book, and how far they lie from those of the base."""

from functools import cache, partial

import numpy as np
import xarray as xr

from gfgm_sim.analysis.caveats import Topic
from gfgm_sim.analysis.findings import Findings, by_the_best_route
from gfgm_sim.analysis.routes import SimulatedRoute
from gfgm_sim.analysis.sections.paired_draws import batches, paired_stderr, suited_to
from gfgm_sim.analysis.sections.views import View, gathered, mean_and_measures
from gfgm_sim.analysis.setup import Setup
from gfgm_sim.errors import located
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.portfolio import Portfolio

_TOPIC = Topic("in the scenario", "in the scenarios")


def scenarios(setup: Setup, findings: Findings) -> xr.Dataset:
    """By scenario and figure: the value as its route names it, ``base``, ``change`` and ``change_percent``.

    ``change_error`` adds up the errors of the exact figures in a change; ``change_stderr`` is that of simulated ones.
    """
    if setup.book is None or findings.found is None or not setup.problem.scenarios:
        return xr.Dataset()
    measures, batches_of = mean_and_measures(setup), cache(partial(batches, setup))
    base = _base(setup.book, findings, measures)
    base_error, base_stderr = _error_and_stderr(base, findings.is_simulated)
    views = []
    for name, book, words in setup.problem.scenarios:
        with setup.remarks.about(_TOPIC, name), located(f"scenario {name!r:.60}"):
            route, figures = by_the_best_route(suited_to(book, setup), book, measures, allocate=False)
            table, checks = route.judged(book, measures, figures)
        error, stderr = _error_and_stderr(figures, isinstance(route, SimulatedRoute))
        stderr = stderr + base_stderr
        if findings.is_simulated and isinstance(route, SimulatedRoute):
            stderr = stderr.where(~np.isfinite(stderr), paired_stderr(batches_of(book), batches_of(setup.book)))
        with np.errstate(invalid="ignore"):  # Between two infinite figures there is no change to tell.
            change = figures["value"] - base["value"]
        has_percent = np.isfinite(base["value"]) & (abs(base["value"]) > base["error"])
        table = table.assign(
            description=words,
            base=base["value"],
            base_error=base["error"],
            change=change,
            change_percent=100 * change / abs(base["value"]).where(has_percent),
            change_error=error + base_error,
            change_stderr=stderr,
        )
        views.append(View(name, table.drop_vars("sector", errors="ignore"), checks))
    return gathered("scenario", views)


def _base(book: Portfolio, findings: Findings, measures: list[Measure]) -> xr.Dataset:
    """The run's own figures, after the mean."""
    assert findings.found is not None
    parts = [findings.found]
    if lacking := [measure for measure in measures if measure not in findings.figures]:
        parts.append(findings.route.figures(book, lacking))
    figures = xr.concat([part[["value", "error"]].drop_attrs() for part in parts], "measure")
    return figures.sel(measure=list(map(str, measures)))


def _error_and_stderr(figures: xr.Dataset, is_simulated: bool) -> tuple[xr.DataArray, xr.DataArray]:
    none = xr.zeros_like(figures["error"])
    return (none, figures["error"]) if is_simulated else (figures["error"], none)
