"""Columns of losses from a bare table."""

from collections.abc import Sequence
from pathlib import Path

from gfgm_sim.files.kinds import losses
from gfgm_sim.files.source import Source
from gfgm_sim.files.suspects import warn_of_suspects
from gfgm_sim.files.tables import Dialect
from gfgm_sim.inputs import Array


def columns(path: Path, names: Sequence[str], dialect: Dialect) -> dict[str, Array]:
    source = Source(path, dialect)
    numbers = source.read(names).numbers(*names)
    warn_of_suspects(source)
    return dict(zip(names, numbers, strict=True))


def only_column(path: Path, dialect: Dialect) -> Array:
    name = losses.only_column(Source(path, dialect))
    return columns(path, [name], dialect)[name]
