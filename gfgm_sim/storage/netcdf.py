"""netCDF files, written so that HDF5 never meets a failing disk: it would crash the process."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

UNSTORABLE = re.compile("[\x00\ud800-\udfff]")
"""NUL ends a string in HDF5, and half of a surrogate pair has no UTF-8."""


def storable(text: str) -> str:
    return UNSTORABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def netcdf_bytes(data: xr.Dataset) -> bytes:
    """The file's content, with escapes for the characters that it cannot hold."""
    data = data.drop_encoding()
    for name, column in list(data.variables.items()):
        if column.dtype.kind in "OU" and any(UNSTORABLE.search(str(text)) for text in column.values.flat):
            escaped = {name: (column.dims, np.vectorize(storable, otypes=[object])(column.values))}
            data = data.assign_coords(escaped) if name in data.coords else data.assign(escaped)
    texts = {name: storable(value) for name, value in data.attrs.items() if isinstance(value, str)}
    return bytes(data.assign_attrs(texts).to_netcdf(engine="h5netcdf"))


def write_netcdf(data: xr.Dataset, path: Path) -> None:
    path.write_bytes(netcdf_bytes(data))


class ShieldedFile(io.FileIO):
    """For a file too large to build in memory. It keeps a failure from HDF5, and raises it on ``check``."""

    _failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        whole = rest = memoryview(data).cast("B")
        try:
            while rest and not self._failure:
                rest = rest[super().write(rest) :]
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
