"""The figures of the book in the years in which given risks are large."""

import xarray as xr

from gfgm_sim.analysis.caveats import Topic
from gfgm_sim.analysis.findings import Findings
from gfgm_sim.analysis.routes import Route
from gfgm_sim.analysis.sections.views import View, gathered, mean_and_measures
from gfgm_sim.analysis.setup import Setup
from gfgm_sim.analysis.stressing import Stress
from gfgm_sim.errors import located

_TOPIC = Topic("under the stress", "under the stresses")


def stresses(setup: Setup, findings: Findings) -> xr.Dataset:
    """By stress, ``stress_condition`` and ``stress_probability``, and by figure its comparisons and allocations."""
    return gathered("stress", [_view(setup, findings.route, stress) for stress in findings.stresses])


def _view(setup: Setup, route: Route, stress: Stress) -> View:
    book, measures, place = stress.book, mean_and_measures(setup), f"stress {stress.name!r:.60}"
    with setup.remarks.about(_TOPIC, stress.name), located(place):
        figures = route.figures(book, measures, allocate=True)
        comparisons, checks = route.judged(book, measures, figures)
    table = xr.Dataset({"condition": stress.words, "probability": book.probability, **comparisons})
    if not book.has_states:  # The chance of several conditions together may then be simulated.
        table["probability_stderr"] = book.probability_stderr
    return View(stress.name, table.assign(route.shares(figures)), checks)
