"""Draws written to netCDF chunk by chunk."""

import shutil
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import h5netcdf
import xarray as xr

from gfgm_sim.errors import LimitError
from gfgm_sim.storage.netcdf import ShieldedFile, write_netcdf
from gfgm_sim.storage.staging import staged
from gfgm_sim.support.progress import progress


def write_draws(path: Path, chunks: Iterator[xr.Dataset], n: int) -> None:
    first = next(chunks)
    rows = first.sizes["draw"]
    with staged(path.parent) as scratch, progress("Writing draws", n) as report:
        size, free = first.drop_vars(["draw", "risk"]).nbytes * n // rows, shutil.disk_usage(scratch).free
        if size > free:
            raise LimitError(f"{n:,} draws take {size / 2**30:,.1f} GiB, and the disk has {free / 2**30:,.1f} free")
        write_netcdf(first.drop_dims("draw"), scratch / path.name)
        with ShieldedFile(scratch / path.name, "r+") as disk:
            try:
                with h5netcdf.File(disk, "r+") as file:
                    _lay_out(file, first, n)
                    for chunk in chain([first], chunks):
                        start, stop = chunk["draw"].values[[0, -1]] + [0, 1]
                        for name, column in chunk.items():
                            file[name][start:stop] = column.values
                            disk.check()
                        report(stop)
            finally:
                disk.check()


def _lay_out(file: h5netcdf.File, first: xr.Dataset, n: int) -> None:
    file.dimensions["draw"], rows = n, first.sizes["draw"]
    for name, column in first.items():
        shape = (min(rows, max(1, 2**17 * rows // column.size)), *column.shape[1:])
        file.create_variable(name, column.dims, column.dtype, chunks=shape)
