"""A schedule, in which each row is a ``[[risk]]`` entry."""

import re
from collections.abc import Iterator
from typing import Any

from gfgm_sim.errors import InputError, suggest, warn
from gfgm_sim.files.source import Source
from gfgm_sim.files.tables import key
from gfgm_sim.margins.families import PARAMETERS
from gfgm_sim.support import limits

_SCHEDULE_COLUMNS = {key(name): name for name in [*PARAMETERS, "p", "count", "no_loss", "attachment", "limit"]}


def entries(source: Source) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each row's place and its filled cells, as the keys of a ``[[risk]]`` entry."""
    table = source.read(["name", "distribution"], others=True)
    limits.RISKS.check(len(table.rows), table.name)
    others = [name for name in table.cells if name not in ("name", "distribution")]
    known = {name: _SCHEDULE_COLUMNS[key(name)] for name in others if key(name) in _SCHEDULE_COLUMNS}
    known |= {name: name for name in others if name not in known and len(name) == 1}
    listed = next((name for name in others if key(name) == "parameters"), None)
    for name in (name for name in others if name not in known and name != listed and key(name) not in source.used):
        hint = suggest(name, _SCHEDULE_COLUMNS.values())
        warn(f"{table.name}: the column {name!r} is not used" + (f"; {hint}" if "?" in hint else ""))
    cells = {name: table.cells[name] for name in known}
    # Parameters that share a cell become columns too, so that one decimal mark holds for all.
    packed = (
        [_listed_parameters(str(c), table.place(listed, k)) for k, c in enumerate(table.cells[listed])]
        if listed
        else []
    )
    unpacked = {f"{listed}: {name}": name for row in packed for name in row}
    cells |= {column: [row.get(name, "") for row in packed] for column, name in unpacked.items()}
    numbers = table.parse({name: [c if str(c).strip() else "0" for c in cells[name]] for name in cells}, list(cells))
    for k, (name, family) in enumerate(zip(table.texts("name"), table.texts("distribution"), strict=True)):
        own, parameters = (
            {meaning: float(numbers[column][k]) for column, meaning in group.items() if str(cells[column][k]).strip()}
            for group in (known, unpacked)
        )
        yield (
            f"{table.name}, row {table.rows[k]}",
            {**own, "name": name, "distribution": family, "parameters": parameters},
        )


def _listed_parameters(text: str, place: str) -> dict[str, str]:
    """Read a cell such as ``mean=10; cv=0.5``."""
    before, *parts = re.split(r"([A-Za-z_]+) *= *", text)
    if before.strip() or len(set(parts[::2])) < len(parts[::2]):
        raise InputError(f"{place}: write each parameter once, as in 'mean=10; cv=0.5'; got {text!r:.60}")
    return {name: value.strip(" ,;") for name, value in zip(parts[::2], parts[1::2], strict=True)}
