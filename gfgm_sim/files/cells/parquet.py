"""The rows of a Parquet file, read by pyarrow once its metadata show that they are within the limits."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from gfgm_sim.errors import InputError
from gfgm_sim.files.cells.cell import MISSING, Cell, Unreadable
from gfgm_sim.support import limits

if TYPE_CHECKING:
    import pyarrow as pa

_MARK = b"PAR1"
_BATCH_CELLS = 2**16
"""Cells become Python objects this many at a time, so that unused columns are never held whole."""
_UNNAMED_INDEX = "__index_level_"
_NESTED = Unreadable("#NESTED", "the cell holds a list or a record")


def is_parquet(raw: bytes) -> bool:
    """A text's first column may be named PAR1 too, but a text has no NUL."""
    return raw.startswith(_MARK) and b"\0" in raw


class ParquetTable:
    def __init__(self, raw: bytes, name: str) -> None:
        try:
            import pyarrow as pa
            import pyarrow.parquet as pq
        except ImportError:
            raise InputError(
                f"{name}: a Parquet file needs the extra `parquet`: pip install 'gfgm-sim[parquet]'; or save it as CSV"
            ) from None
        self._name = name
        with _refusing(name):
            metadata = pq.read_metadata(pa.BufferReader(raw))
            _check_limits(metadata, name)
            # As a dictionary, a long text that many rows repeat is held once.
            texts = [k for k in range(metadata.num_columns) if _reads_as_dictionary(metadata, k)]
            self._file = pq.ParquetFile(pa.BufferReader(raw), read_dictionary=texts, page_checksum_verification=True)
            schema = self._file.schema_arrow
            index = (schema.pandas_metadata or {}).get("index_columns", [])
            self._counted = _counted_index(index, schema.names, metadata.num_rows)
        # pandas stores its index last. In its CSV files the index comes first, and may have no name.
        self._order = sorted(range(len(schema)), key=lambda k: schema.names[k] not in index)
        self._header = ["" if schema.names[k].startswith(_UNNAMED_INDEX) else schema.names[k] for k in self._order]

    def rows(self) -> Iterator[tuple[int, Sequence[Cell]]]:
        """The names as row 0, and then the records, counted from 1."""
        yield 0, [*self._counted, *self._header]
        number = 1
        rows_in_a_batch = _BATCH_CELLS // (len(self._header) + 1) + 1
        with _refusing(self._name):
            for batch in self._file.iter_batches(rows_in_a_batch, use_threads=False):
                columns: list[Sequence[Cell]] = [ids[number - 1 :][: batch.num_rows] for ids in self._counted.values()]
                columns += [_cells(batch.column(k)) for k in self._order]
                yield from enumerate(zip(*columns, strict=True), number)
                number += batch.num_rows


def _reads_as_dictionary(metadata: "pa.parquet.FileMetaData", column: int) -> bool:
    """pyarrow can make a dictionary of any text that is not in a delta encoding."""
    chunks = (metadata.row_group(k).column(column) for k in range(metadata.num_row_groups))
    has_deltas = any(encoding.startswith("DELTA") for chunk in chunks for encoding in chunk.encodings)
    return metadata.schema.column(column).physical_type == "BYTE_ARRAY" and not has_deltas


def _counted_index(index: list[object], columns: list[str], rows: int) -> dict[str, range]:
    """Of a named index that counts in even steps, pandas stores only the range. It is void once rows were removed."""
    match index:
        case [{"kind": "range", "name": str(name), "start": int(start), "stop": int(stop), "step": int(step)}]:
            ids = range(start, stop, step)
            if name not in columns and len(ids[: rows + 1]) == rows:
                return {name: ids}
    return {}


def _check_limits(metadata: "pa.parquet.FileMetaData", name: str) -> None:
    groups = [metadata.row_group(k) for k in range(metadata.num_row_groups)]
    rows = sum(group.num_rows for group in groups)
    limits.TABLE_ROWS.check(rows, name)
    chunks = [group.column(k) for group in groups for k in range(group.num_columns)]
    limits.SHEET_CELLS.check(sum(chunk.num_values for chunk in chunks), name)
    limits.TABLE_BYTES.check(sum(chunk.total_uncompressed_size for chunk in chunks), f"{name}, unpacked")


def _cells(column: "pa.FloatArray") -> list[Cell]:
    """Numbers and texts, as a workbook would give them."""
    import pyarrow as pa

    kind = column.type
    if pa.types.is_dictionary(kind):
        used = column.indices.drop_null().unique()
        meaning = dict(zip(used.to_pylist(), _cells(column.dictionary.take(used)), strict=True))
        return [MISSING if code is None else meaning[code] for code in column.indices.to_pylist()]
    if pa.types.is_nested(kind):
        return [_NESTED] * len(column)
    if pa.types.is_float32(kind) or pa.types.is_decimal(kind):
        # By way of its shortest text, a single-precision 0.001 stays 0.001, and is not 0.0010000000475.
        column = column.cast(pa.string()).cast(pa.float64())
    elif pa.types.is_float16(kind):
        column = column.cast(pa.float64())
    elif pa.types.is_temporal(kind):
        if pa.types.is_timestamp(kind):  # Its time zone may be one that this computer does not know.
            column = column.cast(pa.timestamp(kind.unit))
        # A duration's text is a bare count, which must not pass for an amount.
        return [MISSING if text is None else f"{text} ({kind})" for text in column.cast(pa.string()).to_pylist()]
    return [_cell(value) for value in column.to_pylist()]


def _cell(value: Cell) -> Cell:
    if isinstance(value, bytes):
        return value.decode("utf-8", "backslashreplace")
    return MISSING if value is None else value


@contextmanager
def _refusing(name: str) -> Iterator[None]:
    import pyarrow as pa

    try:
        yield
    except (pa.ArrowException, OSError, ValueError) as error:
        cause = str(error).strip().partition("\n")[0]
        raise InputError(f"{name}: is not a Parquet file that can be read; is it whole? ({cause:.200})") from None
