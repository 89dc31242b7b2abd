"""Columns of losses from a bare table."""

from collections.abc import Sequence
from pathlib import Path

from gfgm_sim.files.cells.sheets import remembering_last_table
from gfgm_sim.files.kinds.losses import read_columns
from gfgm_sim.files.tables.layouts import refuse_other_layouts
from gfgm_sim.files.tables.source import Source
from gfgm_sim.files.tables.suspects import warn_of_suspects
from gfgm_sim.files.tables.table import Dialect
from gfgm_sim.numerics.types import FloatArray


def columns(path: Path, names: Sequence[str], dialect: Dialect) -> dict[str, FloatArray]:
    """These columns, or without names the only one."""
    source = Source(path, dialect, names[0] if names else None)
    with remembering_last_table():
        refuse_other_layouts(source, "losses")
        series = read_columns(source, names)
    warn_of_suspects(source)
    return {name: each.losses for name, each in series.items()}


def only_column(path: Path, dialect: Dialect) -> FloatArray:
    (losses,) = columns(path, [], dialect).values()
    return losses
