"""The parts of an analysis.

A section is a function from the ``Setup`` and the ``Findings`` to its own variables and attributes of the results. It
returns an empty dataset where it has nothing to say, and knows nothing of the other sections. One that simulates hands
its checks to the verdict by ``scored``.
"""

from collections.abc import Callable

import xarray as xr

from gfgm_sim.analysis.findings import Findings
from gfgm_sim.analysis.sections.comparison import comparison
from gfgm_sim.analysis.sections.covers import covers
from gfgm_sim.analysis.sections.cross_check import cross_check
from gfgm_sim.analysis.sections.granularity import granularity
from gfgm_sim.analysis.sections.nested import nested
from gfgm_sim.analysis.sections.other_p import other_p, reach_of_p
from gfgm_sim.analysis.sections.ranges import observed, ranges
from gfgm_sim.analysis.sections.return_periods import return_periods
from gfgm_sim.analysis.sections.risks import allocations, risks, standalone
from gfgm_sim.analysis.sections.scenarios import scenarios
from gfgm_sim.analysis.sections.square_root import square_root
from gfgm_sim.analysis.sections.stresses import stresses
from gfgm_sim.analysis.sections.treaties import layers, lines, treaties
from gfgm_sim.analysis.setup import Setup

SECTIONS: list[Callable[[Setup, Findings], xr.Dataset]] = [
    cross_check,
    allocations,
    ranges,
    observed,
    risks,
    standalone,
    nested,
    granularity,
    square_root,
    return_periods,
    treaties,
    layers,
    lines,
    covers,
    stresses,
    scenarios,
    comparison,
    other_p,
    reach_of_p,
]
"""In the order of their columns in the stored tables."""
