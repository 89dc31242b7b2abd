"""Named columns of a CSV, TSV, xlsx or Parquet file. No row is dropped in silence."""

from gfgm_sim.files.tables.reading import read_table
from gfgm_sim.files.tables.table import Dialect, Table

__all__ = ["Dialect", "Table", "read_table"]
