"""The folder of results: the page, the dataset, and each section's tables."""

from collections.abc import Iterable
from pathlib import Path

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report.page import Origin, render
from gfgm_sim.report.sections import SECTIONS
from gfgm_sim.report.spreadsheet import write_csv
from gfgm_sim.storage.netcdf import write_netcdf
from gfgm_sim.storage.staging import make_folder, spare_inputs, staged

_PAGE = "report.html"
_DATASET = "results.nc"


def prepare_folder(folder: Path, inputs: Iterable[Path]) -> None:
    """Make the folder, or refuse one that cannot be written to or in which the results would replace an input."""
    spare_inputs([folder / name for name in (_PAGE, _DATASET, *_table_names())], inputs)
    make_folder(folder)


def write_outputs(analysis: Analysis, origin: Origin, folder: Path) -> None:
    """All files are replaced or none is, and no table is left over from another run."""
    page = render(analysis, origin)
    tables = {name: table for section in SECTIONS for name, table in section.csv(analysis).items()}
    with staged(folder) as scratch:
        write_netcdf(analysis.results, scratch / _DATASET)
        for name, table in tables.items():
            write_csv(table, scratch / name)
        (scratch / _PAGE).write_text(page, encoding="utf-8")
    for name in _table_names() - set(tables):
        (folder / name).unlink(missing_ok=True)


def _table_names() -> set[str]:
    return {name for section in SECTIONS for name in section.files}
