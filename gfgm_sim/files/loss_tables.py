"""The kinds of table in which actuaries keep losses."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from gfgm_sim import inputs, limits
from gfgm_sim.errors import InputError, located, suggest, warn
from gfgm_sim.files.tables import SUM_LABEL, Dialect, Table, key, read_table, sum_row
from gfgm_sim.inputs import Array
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.compound import Compound
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.families import PARAMETERS

_ROUNDED_MASS = 1e-4
"""Probabilities that a spreadsheet has rounded may miss a sum of 1 by this much."""
_SCHEDULE_COLUMNS = {key(name): name for name in [*PARAMETERS, "p", "count", "no_loss", "attachment", "limit"]}


class YearColumns(NamedTuple):
    loss: str
    year: str
    line: str | None


def columns(path: Path, names: Sequence[str], dialect: Dialect) -> dict[str, Array]:
    return dict(zip(names, read_table(path, names, dialect).numbers(*names), strict=True))


def only_column(path: Path, dialect: Dialect) -> Array:
    table = read_table(path, [], dialect)
    if len(table.cells) > 1:
        raise InputError(f"{table.name}: has several columns, so set column to one of {', '.join(table.cells)}")
    return table.numbers(*table.cells)[0]


def pmf(path: Path, value: str, probability: str, dialect: Dialect) -> Margin:
    table = read_table(path, [value, probability], dialect)
    values, weights = table.numbers(value, probability, shares=[probability])
    _refuse(table, probability, (weights < 0) | (weights > 1), "a probability between 0 and 1")
    if inputs.MASS_TOLERANCE < abs(weights.sum() - 1) <= _ROUNDED_MASS:
        warn(f"{table.name}: the probabilities sum to {weights.sum():.8g}, and were scaled to sum to 1")
        weights = weights / weights.sum()
    with located(table.name):
        return Discrete(values, weights)


def events(path: Path, loss: str | None, rate: str, dialect: Dialect) -> Margin:
    """Each event occurs as a Poisson process at its rate, and then costs its mean loss."""
    table = read_table(path, [rate, *([loss] if loss else [])], dialect, others=loss is None)
    if loss is None:
        found = [name for name in table.cells if key(name) in ("meanloss", "loss", "mean")]
        if len(found) != 1:
            raise InputError(f"{table.name}: set column to the one with the mean loss: {', '.join(table.cells)}")
        loss = found[0]
    losses, rates = table.numbers(loss, rate, shares=[rate])
    _refuse(table, rate, rates < 0, "a rate that is not negative")
    _refuse(table, loss, losses < 0, "a loss that is not negative")
    if rates @ losses == 0:
        return Discrete([0], [1])
    return Compound(stats.poisson(rates.sum()), Discrete(losses, rates / rates.sum()))


def years(path: Path, names: YearColumns, count: int | None, line: str | None, dialect: Dialect) -> dict[str, Array]:
    """Each year's total, with zeros for the years that are not listed: for one line, each line, or all."""
    if count is None:
        raise InputError("a year loss table needs years, the number of years it covers, those without loss too")
    limits.TABLE_ROWS.check(count := inputs.whole(count, "years"), "years")
    line_column = names.line or (line and "line")
    table = read_table(path, [names.year, names.loss, *([line_column] if line_column else [])], dialect)
    # Years are whole numbers, so a mark in one, as in 10,000, can only separate thousands.
    cells = [_without_grouping(cell) for cell in table.cells[names.year]]
    labels, (losses,) = table.parse({names.year: cells}, ())[names.year], table.numbers(names.loss)
    _refuse(table, names.year, labels % 1 != 0, "a whole number")
    listed, year = np.unique(labels, return_inverse=True)
    if listed[-1] - listed[0] >= count:
        raise InputError(f"{table.name}: runs from year {listed[0]:.0f} to {listed[-1]:.0f}, but years = {count}")
    if not line_column:
        return {"": np.bincount(year, losses, count)}
    texts = table.texts(line_column)
    spelling = {text: _folded(text) for text in dict.fromkeys(texts)}
    for text in filter(SUM_LABEL.fullmatch, spelling if line is None else []):
        raise sum_row(table.place(line_column, texts.index(text)))
    lines = {folded: text for text, folded in reversed(spelling.items())}
    if line is not None and _folded(line) not in lines:
        raise InputError(f"{table.name}: has no line {line!r}; {suggest(line, lines.values())}")
    wanted = {_folded(line): ""} if line is not None else {folded: lines[folded] for folded in spelling.values()}
    limits.SHEET_CELLS.check(len(wanted) * count, f"{table.name}, as lines times years")
    own = np.array([spelling[text] for text in texts])
    return {name: np.bincount(year, losses * (own == folded), count) for folded, name in wanted.items()}


def schedule(path: Path, dialect: Dialect) -> Iterator[tuple[str, dict[str, Any]]]:
    """Each row's place and its filled cells, as the keys of a ``[[risk]]`` entry."""
    table = read_table(path, ["name", "distribution"], dialect, others=True)
    limits.RISKS.check(len(table.rows), table.name)
    others = [name for name in table.cells if name not in ("name", "distribution")]
    known = {name: _SCHEDULE_COLUMNS[key(name)] for name in others if key(name) in _SCHEDULE_COLUMNS}
    known |= {name: name for name in others if name not in known and len(name) == 1}
    listed = next((name for name in others if key(name) == "parameters"), None)
    for name in (name for name in others if name not in known and name != listed):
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


def _folded(line: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", line).casefold().split()).rstrip(".")


def _listed_parameters(text: str, place: str) -> dict[str, str]:
    """Read a cell such as ``mean=10; cv=0.5``."""
    before, *parts = re.split(r"([A-Za-z_]+) *= *", text)
    if before.strip() or len(set(parts[::2])) < len(parts[::2]):
        raise InputError(f"{place}: write each parameter once, as in 'mean=10; cv=0.5'; got {text!r:.60}")
    return {name: value.strip(" ,;") for name, value in zip(parts[::2], parts[1::2], strict=True)}


def _without_grouping(cell: Any) -> Any:
    grouped = isinstance(cell, str) and not cell.isdigit() and re.fullmatch(r"\d{1,3}([.,]\d{3})+", cell.strip())
    return re.sub("[.,]", "", cell) if grouped else cell


def _refuse(table: Table, column: str, wrong: Array, expected: str) -> None:
    for k in np.flatnonzero(wrong)[:1].tolist():
        raise InputError(f"{table.place(column, k)}: expected {expected}; got {table.cells[column][k]!r}")
