"""The parts of the report. To add one, write a ``Section`` in a module of its own, and list it here."""

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report.sections.answer import Answer
from gfgm_sim.report.sections.base import Section
from gfgm_sim.report.sections.comparison import Comparison
from gfgm_sim.report.sections.covers import Covers
from gfgm_sim.report.sections.cross_check import CrossCheck
from gfgm_sim.report.sections.diversification import Diversification
from gfgm_sim.report.sections.granularity import Granularity
from gfgm_sim.report.sections.nested import Nested
from gfgm_sim.report.sections.other_p import OtherP
from gfgm_sim.report.sections.plots import Plots
from gfgm_sim.report.sections.return_periods import ReturnPeriods
from gfgm_sim.report.sections.risks import Allocations
from gfgm_sim.report.sections.scenarios import Scenarios
from gfgm_sim.report.sections.sectors import Sectors
from gfgm_sim.report.sections.square_root import SquareRoot
from gfgm_sim.report.sections.stresses import Stresses
from gfgm_sim.report.sections.treaties import Treaties

SECTIONS: list[Section] = [
    Answer(),
    Granularity(),
    SquareRoot(),
    Comparison(),
    OtherP(),
    Diversification(),
    Sectors(),
    Allocations(),
    Nested(),
    Treaties(),
    Covers(),
    Scenarios(),
    Stresses(),
    ReturnPeriods(),
    Plots(),
    CrossCheck(),
]
"""In the order in which they are read."""


def sections_of(analysis: Analysis) -> list[Section]:
    return [section for section in SECTIONS if section.applies(analysis)]


def table_names() -> list[str]:
    """Of every table that some run may store."""
    return [name for section in SECTIONS for name in section.table_names]
