"""What was analysed, in words."""

import re

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.margins.base import Margin
from gfgm_sim.report.blocks import TextTable
from gfgm_sim.report.ranking import Ranking
from gfgm_sim.support.formats import figure


def margins(analysis: Analysis, most: int) -> TextTable:
    """Each risk by where its margin came from, or else by the margin itself."""
    names = analysis.results["risk"].values
    shown = Ranking.of(analysis.results).shown(most)
    sources = [analysis.problem.margins[j].description for j in shown]
    rows = []
    for j, source in zip(shown, sources, strict=True):
        is_its_own = source and sources.count(source) == 1  # One that risks share describes their table.
        rows.append([names[j], source if is_its_own else _in_words(analysis.problem.margins[j])])
    note = f"The {len(rows)} largest of {len(names):,} risks; risks.csv has all." if len(rows) < len(names) else ""
    return TextTable("The risks' own distributions", ["risk", "distribution"], rows, note)


def _in_words(margin: Margin) -> str:
    """A loan or a scenario is told by its loss and the chance of that."""
    if margin.is_discrete and len(margin.atoms) == 2 and margin.support == (0, margin.atoms[1]):
        return f"a loss of {figure(margin.support.high)} with probability {figure(margin.sf(0.0))}, or else none"
    return re.sub("[<>]", "", repr(margin))
