"""Finding a column under any of its usual names, and the codes that it holds."""

import re

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.files.source import Source
from gfgm_sim.files.tables import Table, key
from gfgm_sim.files.where import folded
from gfgm_sim.support.inputs import Array

_UNIT = re.compile(r"\(.*\)|\[.*\]|[%$€£.]|(usd|eur|gbp|chf)$")


def bare(name: str) -> str:
    """A header's key without a unit, so that ``Loss (USD)`` is ``loss``."""
    return _UNIT.sub("", key(name))


def columns_like(source: Source, pattern: str) -> list[str]:
    return [name for name in source.header() if re.fullmatch(pattern, bare(name))]


def column_like(source: Source, pattern: str, setting: str) -> str | None:
    """The one column whose bare name fits the pattern, if any. ``setting`` is the key that would name it."""
    found = columns_like(source, pattern)
    if len(found) > 1:
        raise InputError(f"{source.name}: set {setting} to one of {', '.join(found)}")
    return found[0] if found else None


def codes(table: Table, column: str) -> Array:
    """A column of labels as text, alike however they are cased or spaced, and ``2.0`` as ``2``."""
    cells = table.cells[column]
    spelling = {cell: re.sub(r"^(\d+)[.,]0{1,2}$", r"\1", folded(str(cell))) for cell in set(cells)}
    return np.array([spelling[cell] for cell in cells], object)


def distinct(labels: Array) -> list[str]:
    return list(dict.fromkeys(labels.tolist()))
