"""The means and the Euler contributions, summed by sector."""

import numpy as np
import pandas as pd
import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.numerics.types import IntArray
from gfgm_sim.report.blocks import TextTable
from gfgm_sim.report.ranking import MOST_ROWS_IN_TERMINAL, MOST_ROWS_ON_PAGE, Contributions, Ranking
from gfgm_sim.report.sections.base import Section, amount, nested, percent

_NO_SECTOR = "no sector"
_SHARES = ["allocation", "allocation_error"]


class Sectors(Section):
    heading = "Sectors"
    files = ("sector_allocations.csv",)

    def terminal(self, analysis: Analysis) -> list[TextTable]:
        return [_table(analysis.results, MOST_ROWS_IN_TERMINAL)] if "sector" in analysis.results else []

    def page(self, analysis: Analysis) -> list[TextTable]:
        return [_table(analysis.results, MOST_ROWS_ON_PAGE)] if "sector" in analysis.results else []

    def csv(self, analysis: Analysis) -> dict[str, pd.DataFrame]:
        if "sector" not in analysis.results:
            return {}
        sums = by_sector(analysis.results)
        order = ["measure", "sector"] if "measure" in sums.dims else ["sector"]
        return {"sector_allocations.csv": sums.to_dataframe(order).reset_index()}

    def json(self, analysis: Analysis) -> dict[str, object]:
        return {"sectors": nested(by_sector(analysis.results), "sector")} if "sector" in analysis.results else {}


def by_sector(results: xr.Dataset) -> xr.Dataset:
    """The number of ``risks``, their ``mean``, and their ``allocation`` to each measure that has any."""
    names, sector_of = np.unique([name or _NO_SECTOR for name in results["sector"].values], return_inverse=True)
    sums = xr.Dataset(coords={"sector": names})
    sums["risks"] = "sector", np.bincount(sector_of)
    sums["mean"] = "sector", np.bincount(sector_of, results["mean"].values)
    contributions = Contributions.of(results)
    if not contributions.labels:
        return sums
    for name, rows in zip(_SHARES, (contributions.shares, contributions.errors), strict=True):
        sums[name] = ("measure", "sector"), [np.bincount(sector_of, row) for row in rows]
    return sums.assign_coords(measure=contributions.labels)


def _table(results: xr.Dataset, most: int) -> TextTable:
    """From the largest down. Those that do not fit stand together, so that each column adds up to the total's."""
    sums = by_sector(results).rename(sector="risk")
    names, counts, means = (sums[name].values for name in ("risk", "risks", "mean"))
    contributions, ranking = Contributions.of(sums), Ranking.of(sums)
    whole = sum(ranking.sizes.tolist())
    has_percent = ranking.measure is not None and 0 < whole < np.inf

    def row(name: str, members: IntArray) -> list[str]:
        cells = [name, f"{counts[members].sum():,}", amount(sum(means[members].tolist()))]
        cells += contributions.cells(members)
        if has_percent:
            error = sums["allocation_error"].sel(measure=ranking.measure).values[members].sum()
            cells.append(percent(ranking.sizes[members].sum(), error, whole))
        return cells

    shown = ranking.largest(len(ranking.shown(most)))
    rows, note = [row(names[k], k[None]) for k in shown], ""
    if len(rest := np.delete(np.arange(len(names)), shown)):
        rows.append(row(f"the other {len(rest):,} together", rest))
        note = f"The {len(shown)} largest of {len(names):,} sectors, by {ranking.by}; --json and --out give all."
    header = ["sector", "risks", "mean", *contributions.headings]
    header += [f"% of {ranking.measure}"] if has_percent else []
    return TextTable("Sectors and their Euler contributions" if ranking.measure else "Sectors", header, rows, note)
