"""What every kind of table is read from, and what it is read into."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from gfgm_sim.errors import InputError, suggest
from gfgm_sim.files.tables.header import find_header
from gfgm_sim.files.tables.names import CURRENCY, all_named, key
from gfgm_sim.files.tables.reading import read_table
from gfgm_sim.files.tables.table import Dialect, Table
from gfgm_sim.files.tables.where import Value, Where, filtered
from gfgm_sim.margins.base import Margin
from gfgm_sim.numerics.types import FloatArray


class Series(NamedTuple):
    """Equally likely losses, which can stand beside others from the same rows."""

    rows: Hashable
    """Two series of one table line up where this is equal."""
    losses: FloatArray


class TableRisk(NamedTuple):
    margin: Margin
    name: str = ""
    """Empty where the table is a single risk, which takes its entry's name."""
    p: float | None = None
    sector: str | None = None
    series: Series | None = None
    loading: float | None = None


class Reading(NamedTuple):
    risks: list[TableRisk]
    understood: str = ""
    """How the table was understood, as in "a year loss table of 20 years". Empty where nothing needs saying."""
    default_name: str | None = None
    """It stands for the entry's name, where that has none."""


@dataclass
class Siblings:
    """What the entries share that take columns of losses from the same rows, so that the file is read once."""

    columns: list[str] = field(default_factory=list)
    series: dict[str, Series] = field(default_factory=dict)
    header: list[str] | None = None
    left_out: int = 0


class Source:
    """The table of one entry. It applies ``where``, and remembers which columns were put to use."""

    def __init__(
        self,
        path: Path,
        dialect: Dialect,
        column: str | None = None,
        where: Where | None = None,
        siblings: Siblings | None = None,
        ignored: Sequence[str] = (),
        takes_loadings: bool = False,
    ) -> None:
        self.path, self.dialect, self.where, self.name = path, dialect, where or {}, path.name
        self.column = column
        """The entry's key ``column``, which names the losses."""
        self.siblings = siblings or Siblings()
        self.used = set(map(key, self.where))
        self.ignored = ignored
        """The entry's key ``ignore_columns``, which no warning names."""
        self.takes_loadings = takes_loadings
        """Whether the book's copula has a use for them."""
        self.rows_below = 0
        """The number of rows at the end that only other columns fill."""
        self.left_out = self.siblings.left_out
        """The number of rows that ``where`` dropped."""
        self.advice: dict[str, str] = {}
        """How this kind of table would use a suspect column, by its meaning in ``suspects.MEANINGS``."""
        self.locate: Callable[[str], Path] = path.parent.joinpath
        """Finds another table that the entry names."""
        self._header = self.siblings.header
        self._unfiltered: Table | None = None

    def header(self, holding: Sequence[str] = ()) -> list[str]:
        """The names of all columns. ``holding`` are some that it must have, which tell it from a title."""
        if self._header is None or not set(map(key, holding)) <= set(map(key, self._header)):
            known = _distinct([*holding, *([self.column] if self.column else []), *self.where])
            self._header = find_header(self.path, known, self.dialect).names
        return self._header

    def header_if_any(self, holding: Sequence[str] = ()) -> list[str]:
        """The header, or nothing where these columns do not single one out. Reading the table will say why."""
        try:
            return self.header(holding)
        except InputError:
            return []

    def find(self, *spellings: str) -> str | None:
        """The column under the first of these names that the header has, in any case and spacing."""
        present = {key(name): name for name in self.header()}
        return next((present[key(name)] for name in spellings if key(name) in present), None)

    def columns_like(self, pattern: str) -> list[str]:
        """The columns whose bare names fit the pattern, perhaps with a currency after it."""
        return all_named(f"({pattern}){CURRENCY}?", self.header())

    def column_like(self, pattern: str, setting: str) -> str | None:
        """The one such column, if any. ``setting`` is the key that would name it."""
        found = self.columns_like(pattern)
        if len(found) > 1:
            raise InputError(f"{self.name}: set {setting} to one of {', '.join(found)}")
        return found[0] if found else None

    def read(self, columns: Sequence[str], others: bool = False) -> Table:
        """These columns, which count as used, in the rows that ``where`` keeps; with ``others``, the rest too."""
        self._unfiltered, table = self._read(columns, others or not columns)
        self._header = list(table.header)
        self.left_out = len(self._unfiltered.rows) - len(table.rows)
        self.rows_below = table.rows_below
        self.use(columns)
        for name in self.ignored:
            if key(name) not in map(key, table.heading.cells):
                raise InputError(f"{table.name}: has no column {name!r:.60} to ignore; {suggest(name, table.header)}")
        return table

    def peek(self, *columns: str) -> Table:
        """Columns that are looked at, but not used. The column of losses tells which sheet of a workbook is meant."""
        _, table = self._read(_distinct([*filter(None, [self.column]), *columns]), others=False)
        return table

    def unfiltered(self) -> Table:
        """What was last read, with the rows that ``where`` dropped."""
        assert self._unfiltered is not None
        return self._unfiltered

    def chosen(self, column: str) -> Sequence[Value]:
        """The values that ``where`` asks of a column, if any."""
        return next((wanted for name, wanted in self.where.items() if key(name) == key(column)), ())

    def _read(self, columns: Sequence[str], others: bool) -> tuple[Table, Table]:
        spelling = {key(column): column for column in [*self.where, *columns]}
        filters = [column for column in self.where if key(column) not in map(key, columns)]
        whole = read_table(self.path, [*columns, *filters], self.dialect, others)
        return whole, filtered(whole, {spelling[key(column)]: wanted for column, wanted in self.where.items()})

    def use(self, columns: Iterable[str]) -> None:
        """Count these columns as used or accounted for, so that no warning names them."""
        self.used.update(map(key, columns))

    def is_unused(self, column: str) -> bool:
        return key(column) not in self.used and key(column) not in map(key, self.ignored)

    def advise(self, advice: Mapping[str, str]) -> None:
        self.advice.update(advice)


def _distinct(columns: Sequence[str]) -> list[str]:
    return list({key(column): column for column in columns}.values())
