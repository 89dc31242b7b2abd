"""A schedule, in which each row is a ``[[risk]]`` entry."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gfgm_sim.errors import InputError, suggest, warn
from gfgm_sim.files.cells.cell import Cell
from gfgm_sim.files.tables.names import key
from gfgm_sim.files.tables.source import Source
from gfgm_sim.files.tables.table import Table
from gfgm_sim.margins.families import PARAMETERS
from gfgm_sim.support import limits

_TEXT_COLUMNS = ["name", "distribution"]
_NUMBER_KEYS = {
    key(name): name for name in [*PARAMETERS, "p", "count", "no_loss", "attachment", "limit", "multiplier", "shift"]
}


class Entry(NamedTuple):
    place: str
    keys: dict[str, object]


class _Column(NamedTuple):
    """A column of numbers, some of which may be blank."""

    meaning: str
    """The key that it stands for."""
    cells: Sequence[Cell]


def entries(source: Source) -> Iterator[Entry]:
    """Each row's filled cells, as the keys of a ``[[risk]]`` entry."""
    sector = source.find("sector")
    texts = [*_TEXT_COLUMNS, sector] if sector else _TEXT_COLUMNS
    table = source.read(texts, others=True)
    limits.RISKS.check(len(table.rows), table.name)
    others = [name for name in table.cells if name not in texts]
    own = {name: _Column(meaning, table.cells[name]) for name in others if (meaning := _meaning(name))}
    if source.takes_loadings and (loading := source.find("loading", "factor loading")) and source.is_unused(loading):
        own[loading] = _Column("loading", table.cells[loading])
    shared = next((name for name in others if key(name) == "parameters"), None)
    for name in others:
        if name not in own and name != shared and source.is_unused(name):
            _warn_of_unused(table, name)
    # Parameters that share a cell become columns too, so that one decimal mark holds for all.
    unpacked = _unpacked(table, shared) if shared else {}
    without_blanks = {name: _zero_for_blank(column.cells) for name, column in (own | unpacked).items()}
    numbers = table.parse(without_blanks, shares=list(without_blanks))

    def filled(columns: dict[str, _Column], k: int) -> dict[str, float]:
        return {each.meaning: float(numbers[name][k]) for name, each in columns.items() if str(each.cells[k]).strip()}

    sectors = table.texts(sector, blanks=True) if sector else [""] * len(table.rows)
    for k, (name, family) in enumerate(zip(table.texts("name"), table.texts("distribution"), strict=True)):
        keys = {**filled(own, k), "name": name, "distribution": family, "parameters": filled(unpacked, k)}
        yield Entry(f"{table.name}, row {table.rows[k]}", keys | {"sector": sectors[k].strip() or None})


def _meaning(column: str) -> str | None:
    """A single letter is taken for a parameter in SciPy."""
    return _NUMBER_KEYS.get(key(column), column if len(column) == 1 else None)


def _warn_of_unused(table: Table, column: str) -> None:
    hint = suggest(column, _NUMBER_KEYS.values())
    warn(f"{table.name}: the column {column!r} is not used" + (f"; {hint}" if "?" in hint else ""))


def _zero_for_blank(cells: Sequence[Cell]) -> list[Cell]:
    return [cell if str(cell).strip() else "0" for cell in cells]


def _unpacked(table: Table, column: str) -> dict[str, _Column]:
    """A column for each parameter that some cell of this one lists."""
    rows = [_listed_parameters(str(cell), table.place(column, k)) for k, cell in enumerate(table.cells[column])]
    names = dict.fromkeys(name for row in rows for name in row)
    return {f"{column}: {name}": _Column(name, [row.get(name, "") for row in rows]) for name in names}


def _listed_parameters(text: str, place: str) -> dict[str, str]:
    """Read a cell such as ``mean=10; cv=0.5``."""
    before, *parts = re.split(r"([A-Za-z_]+) *= *", text)
    names, values = parts[::2], parts[1::2]
    if before.strip() or len(set(names)) < len(names):
        raise InputError(f"{place}: write each parameter once, as in 'mean=10; cv=0.5'; got {text!r:.60}")
    return {name: value.strip(" ,;") for name, value in zip(names, values, strict=True)}
