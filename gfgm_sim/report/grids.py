"""What ``gfgm-sim grid`` prints and writes."""

from pathlib import Path

import xarray as xr

from gfgm_sim.report.sections.cross_check import verdict
from gfgm_sim.report.spreadsheet import write_csv
from gfgm_sim.storage.netcdf import write_netcdf
from gfgm_sim.storage.staging import staged


def grid_summary(results: xr.Dataset) -> list[str]:
    failed = results["failed"]
    axes = " x ".join(f"{size} {name}" for name, size in failed.sizes.items())
    size = f"{failed.size:,} cells ({axes}), seed {results.attrs['seed']}; {int(failed.sum()):,} failed."
    return [size, verdict(results).text]


def write_grid(results: xr.Dataset, folder: Path) -> None:
    """``results.nc``, and ``results.csv`` with a row for each cell and measure. Shares go to ``allocations.csv``."""
    order = [*results["failed"].dims, "measure"]
    with staged(folder) as scratch:
        write_netcdf(results, scratch / "results.nc")
        totals = results.drop_vars("passed").drop_dims("risk", errors="ignore")
        write_csv(totals.to_dataframe(order).reset_index(), scratch / "results.csv")
        if by_risk := [name for name, column in results.items() if "risk" in column.dims]:
            shares = results[by_risk].to_dataframe([*order, "risk"]).dropna(subset="allocation")
            write_csv(shares.reset_index(), scratch / "allocations.csv")
