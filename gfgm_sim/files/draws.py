"""Draws written to netCDF chunk by chunk."""

import shutil
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import h5netcdf
import xarray as xr

from gfgm_sim.errors import LimitError
from gfgm_sim.files.storage import staged
from gfgm_sim.progress import progress


def write_draws(path: Path, chunks: Iterator[xr.Dataset], n: int) -> None:
    first = next(chunks)
    rows = first.sizes["draw"]
    with staged(path.parent) as scratch, progress("Writing draws", n) as report:
        size, free = first.drop_vars(["draw", "risk"]).nbytes * n // rows, shutil.disk_usage(scratch).free
        if size > free:
            raise LimitError(f"{n:,} draws take {size / 2**30:,.1f} GiB, and the disk has {free / 2**30:,.1f} free")
        first.drop_dims("draw").to_netcdf(scratch / path.name, engine="h5netcdf")
        with h5netcdf.File(scratch / path.name, "a") as file:
            file.dimensions["draw"] = n
            for name, column in first.items():
                shape = (min(rows, max(1, 2**17 * rows // column.size)), *column.shape[1:])
                file.create_variable(name, column.dims, column.dtype, chunks=shape)
            for chunk in chain([first], chunks):
                start, stop = chunk["draw"].values[[0, -1]] + [0, 1]
                for name, column in chunk.items():
                    file[name][start:stop] = column.values
                report(stop)
