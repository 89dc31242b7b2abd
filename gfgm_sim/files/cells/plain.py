"""Plain rows of text, which NumPy splits into columns all at once: one row a line, equally long, with no quotes.

Nothing is refused here. What is not plain is left to ``delimited``, which gives the same cells row by row.
"""

import csv
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, overload

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from gfgm_sim.files.cells.delimited import after_lines
from gfgm_sim.numerics.types import BoolArray, IntArray

DIGITS = b"0123456789"

_WIDEST = 64
"""Bytes in a cell. Each takes the room of the widest in its column, so a column of long remarks is not plain."""
_WORD = 8
_NEWLINE = ord("\n")
_BYTES_AT_A_TIME = 2**18
"""So many stay in the processor's cache."""


class PlainColumn(Sequence[str]):
    """Cells of text, held as UTF-8 until they are asked for. The array's width is a whole number of words."""

    def __init__(self, encoded: NDArray[np.bytes_]) -> None:
        self.encoded = encoded

    def __len__(self) -> int:
        return len(self.encoded)

    @overload
    def __getitem__(self, rows: int) -> str: ...
    @overload
    def __getitem__(self, rows: slice | BoolArray | IntArray) -> "PlainColumn": ...
    def __getitem__(self, rows: Any) -> "str | PlainColumn":
        found = self.encoded[rows]
        return found.decode() if isinstance(found, bytes) else PlainColumn(found)

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    @cached_property
    def _texts(self) -> list[str]:
        return list(map(bytes.decode, self.encoded.tolist()))

    def has_only(self, characters: bytes) -> bool:
        return not self.encoded.tobytes().translate(None, characters + b"\0")

    def starts_with(self, characters: bytes) -> BoolArray:
        first_bytes = self.encoded.view(np.uint8)[:: self.encoded.itemsize]
        return np.isin(np.arange(256), list(characters))[first_bytes]

    def words(self) -> NDArray[np.uint64]:
        """A row of numbers for each cell, equal where the cells are. Those of an empty cell are 0."""
        return self.encoded.view(np.uint64).reshape(len(self), -1)


class PlainRows:
    def __init__(self, data: bytes, ends: IntArray, first: int) -> None:
        self._bytes, self._ends = data, ends
        """By row and column, the place in the data at which each cell ends."""
        self.numbers = range(first, first + len(ends))
        self.width = ends.shape[1]
        self._line_starts = np.append(0, ends[:-1, -1] + 1)

    def cells(self, numbers: Sequence[int], k: int) -> list[str]:
        """A column in the rows of these numbers. Beyond the last column, cells are empty."""
        if k >= self.width:
            return [""] * len(numbers)
        rows = np.subtract(numbers, self.numbers.start)
        starts = self._ends[rows, k - 1] + 1 if k else self._line_starts[rows]
        spans = zip(starts.tolist(), self._ends[rows, k].tolist(), strict=True)
        return [self._bytes[start:end].decode().lstrip(" ") for start, end in spans]

    def last_row(self) -> list[str]:
        return [self.cells(self.numbers[-1:], k)[0] for k in range(self.width)]

    def column(self, k: int) -> PlainColumn | None:
        """None if a cell is long, or starts with a space, which ``delimited`` drops."""
        starts = self._ends[:, k - 1] + 1 if k else self._line_starts
        lengths = self._ends[:, k] - starts
        if (longest := int(lengths.max())) > _WIDEST:
            return None
        width = _WORD * max(1, -(-longest // _WORD))
        from_each_byte = sliding_window_view(np.frombuffer(self._bytes, np.uint8), width).view(f"S{width}")[:, 0]
        encoded = from_each_byte[starts]
        mask_by_length = np.array([b"\xff" * length for length in range(width + 1)])
        words = encoded.view(np.uint64)
        words &= mask_by_length[lengths].view(np.uint64)
        column = PlainColumn(encoded)
        return None if column.starts_with(b" ").any() else column


def plain_rows(text: str, delimiter: str, below: int) -> PlainRows | None:
    """The rows below this line, if all are plain."""
    body = after_lines(text, below)
    if "\r" in body:
        body = body.replace("\r\n", "\n")
    if '"' in body or "\r" in body or not delimiter.isascii():
        return None
    try:
        encoded = body.encode()
    except UnicodeError:  # Half of a surrogate pair.
        return None
    size = len(encoded)
    while size and encoded[size - 1] == _NEWLINE:
        size -= 1
    # The padding lets the last cell be cut out as widely as any other.
    padded = b"".join([memoryview(encoded)[:size], b"\n", bytes(_WIDEST)])
    data = np.frombuffer(padded, np.uint8)

    ends = _places_of(data, ord(delimiter), _NEWLINE)
    ends_a_line = data[ends] == _NEWLINE
    width = int(ends_a_line.argmax()) + 1
    if np.count_nonzero(ends_a_line) * width != len(ends) or not ends_a_line[width - 1 :: width].all():
        return None
    if np.diff(ends[width - 1 :: width], prepend=0).max() >= csv.field_size_limit():
        return None
    return PlainRows(padded, ends.reshape(-1, width), below + 1)


def _places_of(data: NDArray[np.uint8], one: int, other: int) -> IntArray:
    place_type = np.int32 if len(data) < 2**31 else np.int64
    places = []
    for start in range(0, len(data), _BYTES_AT_A_TIME):
        part = data[start : start + _BYTES_AT_A_TIME]
        places.append(np.flatnonzero((part == one) | (part == other)).astype(place_type) + start)
    return np.concatenate(places)
