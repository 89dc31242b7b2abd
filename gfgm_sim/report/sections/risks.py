"""Who contributes what: by risk, by sector, and beside each risk's own figures."""

import math
from functools import partial

import numpy as np
import pandas as pd

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.margins.base import Margin
from gfgm_sim.model.measures import ES, VaR
from gfgm_sim.report.blocks import PageBlock, TextTable
from gfgm_sim.report.ranking import MOST_ROWS_IN_TERMINAL, MOST_ROWS_ON_PAGE, Contributions, Ranking
from gfgm_sim.report.sections.base import Section, table_along
from gfgm_sim.support.formats import figure
from gfgm_sim.support.types import FloatArray

_amount = partial(figure, digits=5)


class Allocations(Section):
    heading = "Allocations"
    files = ("risks.csv", "allocations.csv")

    def terminal(self, analysis: Analysis) -> list[TextTable]:
        return [sectors(analysis, MOST_ROWS_IN_TERMINAL), risks(analysis, MOST_ROWS_IN_TERMINAL)]

    def page(self, analysis: Analysis) -> list[PageBlock]:
        tables = [table(analysis, MOST_ROWS_ON_PAGE) for table in (sectors, risks, stand_alone)]
        if analysis.problem.law is None:
            return ["Allocations depend on the law, and none was chosen.", *tables]
        return [*tables]

    def csv(self, analysis: Analysis) -> dict[str, pd.DataFrame]:
        results, columns = analysis.results, ["allocation", "allocation_error"]
        if "allocation" in results:
            shares = results[columns].to_dataframe(["measure", "risk"]).dropna().reset_index()
        else:
            shares = pd.DataFrame(columns=["measure", "risk", *columns])
        return {"risks.csv": table_along(results, "risk").reset_index(), "allocations.csv": shares}

    def json(self, analysis: Analysis) -> dict[str, object]:
        return {"risks": table_along(analysis.results, "risk").to_dict("index")}


def risks(analysis: Analysis, most: int) -> TextTable:
    """Each risk's mean and sd, and its contributions. Of more than ``most`` risks, the largest."""
    results = analysis.results
    contributions, ranking = Contributions.of(results), Ranking.of(results)
    names, p, mean, sd = (results[name].values for name in ("risk", "p", "mean", "sd"))
    shown = ranking.shown(most)
    rows = [[names[j], f"{p[j]:.4g}", _amount(mean[j]), _amount(sd[j]), *contributions.cells(j[None])] for j in shown]

    rest, note = np.delete(np.arange(len(names)), shown), ""
    if len(rest):
        rows.append([f"the other {len(rest):,} together", "", _sum(mean[rest]), "", *contributions.cells(rest)])
        note = f"The {len(shown)} largest of {len(names):,} risks, by {ranking.by}; --json and --out give all."
    title = "Risks and their Euler contributions" if contributions.labels else "Risks"
    return TextTable(title, ["risk", "p", "mean", "sd", *contributions.headings], rows, note)


def sectors(analysis: Analysis, most: int) -> TextTable:
    """The means and contributions summed by sector; no rows where no risk has one."""
    results = analysis.results
    if "sector" not in results:
        return TextTable("Sectors", [], [])
    names, sector_of = np.unique(results["sector"].values, return_inverse=True)
    contributions, ranking = Contributions.of(results), Ranking.of(results).grouped(sector_of)
    rows = []
    for sector in ranking.shown(most):
        members = np.flatnonzero(sector_of == sector)
        mean = _sum(results["mean"].values[members])
        rows.append([names[sector] or "no sector", f"{len(members):,}", mean, *contributions.cells(members)])
    note = f"The {len(rows)} largest of {len(names):,} sectors, by {ranking.by}." if len(rows) < len(names) else ""
    return TextTable("Sectors", ["sector", "risks", "mean", *contributions.headings], rows, note)


def stand_alone(analysis: Analysis, most: int) -> TextTable:
    """Each risk's own VaR and ES, which a reader holds against the model that the risk came from."""
    margins = analysis.problem.margins
    measures = [measure for measure in analysis.problem.measures if isinstance(measure, VaR | ES)]
    rows = []
    if measures and len(margins) > 1:
        for j in Ranking.of(analysis.results).shown(most):
            rows.append([margins.names[j], *(_own_value(margins[j], measure) for measure in measures)])
    return TextTable("Each risk on its own", ["risk", *map(str, measures)], rows)


def _own_value(margin: Margin, measure: VaR | ES) -> str:
    """ES is VaR plus the stop-loss premium there, over the tail's probability."""
    quantile, tail = float(margin.ppf(measure.level)), 1 - measure.level
    if isinstance(measure, VaR):
        return _amount(quantile, margin.blur(quantile))
    if margin.right_tail.order <= 1:
        return _amount(math.inf)
    premium = margin.profile.stop_loss(quantile)
    error = margin.blur(quantile) + float(premium.error) / tail
    return _amount(quantile + float(premium.value) / tail, error)


def _sum(means: FloatArray) -> str:
    """Python's own sum takes infinite means of both signs without a warning."""
    return _amount(sum(means.tolist()))
