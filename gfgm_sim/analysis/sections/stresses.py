"""The figures of the book in the years in which given risks are large."""

from functools import partial

import xarray as xr

from gfgm_sim.analysis.caveats import Topic
from gfgm_sim.analysis.sections.scenarios import Scenario, gathered, mean_and_measures
from gfgm_sim.analysis.stressing import Stress
from gfgm_sim.analysis.validation import judge
from gfgm_sim.analysis.workings import Workings
from gfgm_sim.errors import located
from gfgm_sim.exact.evaluate import evaluate

_TOPIC = Topic("under the stress", "under the stresses")


def stresses(workings: Workings) -> xr.Dataset:
    """By stress, ``stress_condition`` and ``stress_probability``, and by figure its comparisons and allocations."""
    return gathered("stress", [_scenario(workings, stress) for stress in workings.stresses])


def _scenario(workings: Workings, stress: Stress) -> Scenario:
    book, measures, place = stress.book, mean_and_measures(workings), f"stress {stress.name!r:.60}"
    with workings.remarks.about(_TOPIC, stress.name), located(place):
        exact = workings.within_reach(partial(evaluate, book, measures, True))
        comparisons, checks = judge(workings.simulation(book, measures), book, exact)
    table = xr.Dataset({"condition": stress.words, "probability": book.probability, **comparisons})
    return Scenario(stress.name, table.assign(exact[["allocation", "allocation_error"]]), checks)
