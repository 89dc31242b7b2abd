"""Signs of damage in the cells of format 1, which have no checksum."""

import re
import struct

import numpy as np
import xarray as xr

_SUSPECT_ZEROS = bytes(64)
"""Eight zeros in a row may be a result, or damage. Computing the cell once more is right in both cases."""
_HEAP = re.compile(b"GCOL\x01\x00\x00\x00")
_HEAP_ENTRY = struct.Struct("<H6xQ")
"""An entry's number and size. The heap's own header is as long, and ends in the heap's size."""


def may_be_zeroed(result: xr.Dataset) -> bool:
    numbers = (column.values for column in result.variables.values() if column.dtype.kind in "iuf")
    return any(_SUSPECT_ZEROS in np.ascontiguousarray(values).tobytes() for values in numbers)


def has_sound_heaps(content: bytes) -> bool:
    """HDF5 keeps text in heaps without a checksum, and reads a zeroed entry of one in a loop that never ends."""
    for heap in _HEAP.finditer(content):
        _, heap_size = _HEAP_ENTRY.unpack_from(content, heap.start())
        end = heap.start() + heap_size
        place = heap.start() + _HEAP_ENTRY.size
        while place + _HEAP_ENTRY.size <= end:
            number, size = _HEAP_ENTRY.unpack_from(content, place)
            if number == 0:  # The free space, which must reach the end.
                if place + size != end:
                    return False
                break
            padding = -size % 8
            place += _HEAP_ENTRY.size + size + padding
    return True
