"""A finished cell as bytes: a netCDF file, and after it a checksum that readers of netCDF pass over."""

import hashlib
import io
import json
import re
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gfgm_sim.errors import InputError
from gfgm_sim.storage.netcdf import has_unstorable_text, netcdf_bytes

_SEAL_SIZE = len("\nsha256:") + 64
_PLAIN_NAME = re.compile(r"[A-Za-z][\w .+-]*(?<! )", re.ASCII)


class Finished(NamedTuple):
    result: xr.Dataset
    files: dict[str, str]
    """The digest of each file that the cell read."""
    warnings: list[str]


def sealed(key: str, content: bytes) -> bytes:
    return content + b"\nsha256:" + hashlib.sha256(key.encode() + content).hexdigest().encode()


def is_whole(key: str, content: bytes) -> bool:
    return sealed(key, content[:-_SEAL_SIZE]) == content


def encode(cell: Finished) -> bytes:
    """The cell as a netCDF file, from which ``decode`` gets it back as it is."""
    try:
        flat, notes = _storable(cell.result)
        is_usual = not (notes["names"] or notes["levels"]) and _holds_only_numbers_and_text(flat)
        notes |= {"files": cell.files, "warnings": cell.warnings}
        content = netcdf_bytes(flat.assign_attrs(cell=json.dumps(notes, default=np.generic.item)))
        if is_usual or decode(content).result.equals(cell.result):
            return content
        reason = "it would come back changed"
    except (TypeError, ValueError, NotImplementedError) as error:
        reason = str(error)
    held = ", ".join(map(repr, cell.result.variables))
    raise InputError(
        f"a store cannot hold the result with {held:.200}; use numbers or text as names and labels ({reason})"
    )


def _storable(result: xr.Dataset) -> tuple[xr.Dataset, dict[str, object]]:
    """Replace the indexes, text and names that netCDF cannot hold, and note how to restore them."""
    stacked = [dim for dim in result.dims if isinstance(result.indexes.get(dim), pd.MultiIndex)]
    levels = [(dim, list(result.indexes[dim].names)) for dim in stacked]
    flat = result.reset_index(stacked) if stacked else result

    quoted = [name for name, column in flat.variables.items() if has_unstorable_text(column)]
    for name in quoted:
        flat = _with_text(flat, name, [json.dumps(text) for text in flat[name].values.flat])

    odd = [name for name in dict.fromkeys([*flat.variables, *flat.dims]) if not _is_plain(name)]
    names = {f"_{k}": name for k, name in enumerate(odd)}
    flat = flat.rename({name: plain for plain, name in names.items()})
    return flat, {"names": names, "levels": levels, "quoted": quoted}


def _holds_only_numbers_and_text(result: xr.Dataset) -> bool:
    return all(column.dtype.kind in "biufU" for column in result.variables.values())


def decode(content: bytes) -> Finished:
    result = xr.load_dataset(io.BytesIO(content), engine="h5netcdf").drop_encoding()
    notes = json.loads(result.attrs.pop("cell", "{}"))
    result = result.rename({plain: _hashable(name) for plain, name in notes.get("names", {}).items()})
    for name in map(_hashable, notes.get("quoted", [])):
        result = _with_text(result, name, [json.loads(text) for text in result[name].values.flat])
    for dim, levels in notes.get("levels", []):
        result = result.set_index({dim: levels})
    return Finished(result, notes.get("files", {}), notes.get("warnings", []))


def _hashable(name: Any) -> Hashable:
    """JSON turns a tuple into a list."""
    return tuple(map(_hashable, name)) if isinstance(name, list) else name


def _is_plain(name: Hashable) -> bool:
    return isinstance(name, str) and bool(_PLAIN_NAME.fullmatch(name))


def _with_text(result: xr.Dataset, name: Hashable, texts: list[str]) -> xr.Dataset:
    column = {name: (result[name].dims, np.array(texts, str).reshape(result[name].shape))}
    return result.assign_coords(column) if name in result.coords else result.assign(column)
