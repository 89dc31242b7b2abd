"""The means and the Euler contributions, summed by sector."""

import numpy as np
import pandas as pd
import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report.blocks import SUMMED, TextTable
from gfgm_sim.report.figures import error_of
from gfgm_sim.report.ranking import (
    MOST_ROWS_IN_TERMINAL,
    MOST_ROWS_ON_PAGE,
    Column,
    Ranking,
    rows_with_total,
    share_columns,
)
from gfgm_sim.report.sections.base import Section, nested

_NO_SECTOR = "no sector"


class Sectors(Section):
    heading = "Sectors"
    table_names = ("sector_allocations",)

    def applies(self, analysis: Analysis) -> bool:
        return "sector" in analysis.results

    def terminal(self, analysis: Analysis) -> list[TextTable]:
        return [_table(analysis.results, MOST_ROWS_IN_TERMINAL)]

    def page(self, analysis: Analysis) -> list[TextTable]:
        return [_table(analysis.results, MOST_ROWS_ON_PAGE)]

    def tables(self, analysis: Analysis) -> list[pd.DataFrame]:
        sums = by_sector(analysis.results)
        order = ["measure", "sector"] if "measure" in sums.dims else ["sector"]
        return [sums.to_dataframe(order).reset_index()]

    def json(self, analysis: Analysis) -> dict[str, object]:
        return {"sectors": nested(by_sector(analysis.results), "sector")}


def by_sector(results: xr.Dataset) -> xr.Dataset:
    """The number of ``risks``, their ``mean``, and their ``allocation`` to each measure that has any."""
    names, sector_of = np.unique([name or _NO_SECTOR for name in results["sector"].values], return_inverse=True)
    sums = xr.Dataset(coords={"sector": names})
    sums["risks"] = "sector", np.bincount(sector_of)
    sums["mean"] = "sector", np.bincount(sector_of, results["mean"].values)
    shares = share_columns(results)
    if not shares:
        return sums
    by_both = ("measure", "sector")
    sums["allocation"] = by_both, [np.bincount(sector_of, column.values) for column in shares.values()]
    errors = [np.bincount(sector_of, column.errors) for column in shares.values()]
    sums[error_of(results, "allocation")] = by_both, errors
    return sums.assign_coords(measure=list(shares))


def _table(results: xr.Dataset, most: int) -> TextTable:
    """From the largest down. Those that do not fit stand together, so that each column adds up to the total's."""
    sums = by_sector(results).rename(sector="risk")
    names, counts = list(sums["risk"].values), sums["risks"].values
    shares, ranking = share_columns(sums), Ranking.of(sums)
    columns = [Column.of_means(sums), *shares.values()]
    shown = ranking.largest(len(ranking.shown(most)))
    groups = rows_with_total(names, shown)

    header = ["sector", "risks", *(column.heading for column in columns)]
    rows = [
        [name, f"{counts[members].sum():,}", *(column.cell(members) for column in columns)] for name, members in groups
    ]
    if ranking.measure is not None:
        header.append(f"% of {ranking.measure}")
        for row, (_, members) in zip(rows, groups, strict=True):
            row.append(shares[ranking.measure].percent(members))
    title = "Sectors and their Euler contributions" if ranking.measure else "Sectors"
    simulated = any(column.is_simulated for column in columns)
    note = f"{SUMMED if simulated else ''} {ranking.note(len(shown), 'sectors')}".strip()
    return TextTable(title, header, rows, note, simulated, has_total=True)
