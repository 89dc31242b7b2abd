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

_GIB = 2**30
_VALUES_IN_A_BLOCK = 2**17
"""HDF5 stores a variable in blocks. This many doubles are 1 MiB, which is the size of its cache."""


def write_draws(path: Path, chunks: Iterator[xr.Dataset], n: int) -> None:
    """Write ``n`` draws, of which only one chunk at a time is in memory."""
    first = next(chunks)
    with staged(path.parent) as scratch, progress("Writing draws", n) as report:
        _require_room(scratch, first, n)
        write_netcdf(first.drop_dims("draw"), scratch / path.name)
        with ShieldedFile(scratch / path.name, "r+") as disk:
            try:
                with h5netcdf.File(disk, "r+") as file:
                    _lay_out(file, first, n)
                    for chunk in chain([first], chunks):
                        start = int(chunk["draw"][0])
                        stop = start + chunk.sizes["draw"]
                        for name, column in chunk.items():
                            file[name][start:stop] = column.values
                            disk.check()
                        report(stop)
            finally:
                disk.check()


def _require_room(folder: Path, first: xr.Dataset, n: int) -> None:
    size = first.drop_vars(["draw", "risk"]).nbytes * n // first.sizes["draw"]
    free = shutil.disk_usage(folder).free
    if size > free:
        raise LimitError(f"{n:,} draws take {size / _GIB:,.1f} GiB, and the disk has {free / _GIB:,.1f} free")


def _lay_out(file: h5netcdf.File, first: xr.Dataset, n: int) -> None:
    """Make each variable at its full length, without values."""
    file.dimensions["draw"] = n
    draws = first.sizes["draw"]
    for name, column in first.items():
        values_per_draw = column.size // draws
        draws_in_a_block = min(draws, max(1, _VALUES_IN_A_BLOCK // values_per_draw))
        file.create_variable(name, column.dims, column.dtype, chunks=(draws_in_a_block, *column.shape[1:]))
