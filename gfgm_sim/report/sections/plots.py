"""The page's plots. They need matplotlib, which is imported only when a page is written."""

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report.blocks import Gallery
from gfgm_sim.report.sections.base import Section


class Plots(Section):
    heading = "Plots"

    def page(self, analysis: Analysis) -> list[Gallery]:
        from gfgm_sim.report.images import gallery
        from gfgm_sim.report.sketches import sketches

        return [gallery(sketches(analysis))]
