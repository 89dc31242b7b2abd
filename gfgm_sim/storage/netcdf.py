"""netCDF files, written so that HDF5 never meets a failing disk: it would crash the process."""

import io
import re
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr
from xarray.backends import H5NetCDFStore

_UNSTORABLE = re.compile("[\x00\ud800-\udfff]")
"""NUL ends a string in HDF5, and half of a surrogate pair has no UTF-8."""


def storable(text: str) -> str:
    """The text, with escapes for the characters that netCDF cannot hold."""
    return _UNSTORABLE.sub(lambda match: ascii(match[0]).strip("'"), text)


def has_unstorable_text(column: xr.Variable) -> bool:
    return column.dtype.kind in "OU" and any(_UNSTORABLE.search(str(text)) for text in column.values.flat)


def netcdf_bytes(data: xr.Dataset) -> bytes:
    """The file's content, built in this process's memory.

    ``Dataset.to_netcdf`` would guard the buffer with a lock on whichever dask scheduler is active, and fail there.
    No other process sees the buffer, so the store is made here, with its own lock of this process.
    """
    buffer = io.BytesIO()
    escaped = _escaped(data.drop_encoding().compute())
    with H5NetCDFStore(h5netcdf.File(buffer, "w", decode_vlen_strings=True), mode="w") as store:
        escaped.dump_to_store(store)
    return buffer.getvalue()


def write_netcdf(data: xr.Dataset, path: Path) -> None:
    path.write_bytes(netcdf_bytes(data))


def _escaped(data: xr.Dataset) -> xr.Dataset:
    for name, column in list(data.variables.items()):
        if has_unstorable_text(column):
            escaped = {name: (column.dims, np.vectorize(storable, otypes=[object])(column.values))}
            data = data.assign_coords(escaped) if name in data.coords else data.assign(escaped)
    texts = {name: storable(value) for name, value in data.attrs.items() if isinstance(value, str)}
    return data.assign_attrs(texts)


class ShieldedFile(io.FileIO):
    """For a file too large to build in memory. It keeps a failure from HDF5, and raises it on ``check``."""

    _failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            while rest and not self._failure:
                written = super().write(rest)
                rest = rest[written:]
        except OSError as error:
            self._failure = error
        return len(whole)

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = error
            return size or 0

    def check(self) -> None:
        if self._failure:
            raise self._failure
