"""The folder of results. A file of the whole report is a writer in ``_FILES``; each table is a CSV file too."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import xarray as xr

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report.page import Origin, render
from gfgm_sim.report.sections import sections_of, table_names
from gfgm_sim.report.spreadsheet import write_csv
from gfgm_sim.report.workbook import write_workbook
from gfgm_sim.storage.netcdf import write_netcdf
from gfgm_sim.storage.staging import make_folder, spare_inputs, staged


class Report(NamedTuple):
    results: xr.Dataset
    page: str
    tables: dict[str, pd.DataFrame]


_FILES: dict[str, Callable[[Report, Path], object]] = {
    "results.nc": lambda report, path: write_netcdf(report.results, path),
    "results.xlsx": lambda report, path: write_workbook(_with_rows(report.tables), path),
    "report.html": lambda report, path: path.write_text(report.page, encoding="utf-8"),
}


def prepare_folder(folder: Path, inputs: Iterable[Path]) -> None:
    """Make the folder, or refuse one that cannot be written to or in which the results would replace an input."""
    spare_inputs([*(folder / name for name in _FILES), *(_csv(folder, name) for name in table_names())], inputs)
    make_folder(folder)


def write_outputs(analysis: Analysis, origin: Origin, folder: Path) -> None:
    """All files are replaced or none is, and no table is left over from another run."""
    report = Report(analysis.results, render(analysis, origin), _tables(analysis))
    with staged(folder) as scratch:
        for name, write in _FILES.items():
            write(report, scratch / name)
        for name, table in report.tables.items():
            write_csv(table, _csv(scratch, name))
    for name in set(table_names()) - set(report.tables):
        _csv(folder, name).unlink(missing_ok=True)


def _tables(analysis: Analysis) -> dict[str, pd.DataFrame]:
    tables: dict[str, pd.DataFrame] = {}
    for section in sections_of(analysis):
        tables.update(zip(section.table_names, section.tables(analysis), strict=True))
    return tables


def _with_rows(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """An empty sheet would only puzzle a reader. A program may still expect the CSV file."""
    return {name: table for name, table in tables.items() if len(table)}


def _csv(folder: Path, table_name: str) -> Path:
    return folder / f"{table_name}.csv"
