"""Unused columns that sort a table's rows into a few categories, across which the losses are added up.

Perils and regions do add up, and two catalogues or two views of one loss do not. No header tells which it is, so every
such column is named. It is known by its values: they are few, and they repeat.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from typing import NamedTuple

from gfgm_sim.errors import warn
from gfgm_sim.files.cells.cell import Cell, cell_text
from gfgm_sim.files.cells.notation import is_number, read_number
from gfgm_sim.files.tables.names import CURRENCY, named
from gfgm_sim.files.tables.source import Source
from gfgm_sim.files.tables.suspects import meaning_of
from gfgm_sim.files.tables.table import Table
from gfgm_sim.files.tables.where import as_setting, shown_values
from gfgm_sim.support.names import folded

_FEW = 12
"""So many values are few in any table. In a long one, so is the square root of its number of rows."""
_MANY = 100
"""More values than this are never few."""
_ROWS_AT_A_TIME = 1000
_AMOUNT = f".*(loss(es)?|exposure|expvalue|tiv|amount|premium){CURRENCY}?"
"""Numbers under such a name are money, which a limit can make repeat."""


class Category(NamedTuple):
    column: str
    values: list[Cell]
    """One spelling of each, in the order of the file."""
    rows: list[int]
    """How many rows have each value."""

    def __str__(self) -> str:
        return f"{self.column!r:.60} ({shown_values(self.values)})"

    @property
    def is_numeric(self) -> bool:
        return all(is_number(value) for value in self.values if cell_text(value))


def few_valued(source: Source, table: Table, lines: Sequence[int] | None = None) -> list[Category]:
    """The unused columns that have few values in these rows.

    Where the rows belong to several ``lines``, each a risk of its own, a column must vary within one of them.
    """
    most = min(max(_FEW, int(len(table.rows) ** 0.5)), _MANY)
    names = {k: cell_text(cell) for k, cell in enumerate(table.heading.cells) if source.is_unused(cell_text(cell))}
    tallies: dict[int, Counter[tuple[int, Cell]]] = {k: Counter() for k in names}
    owners = [0] * len(table.rows) if lines is None else lines
    batches = _batches(table)
    for start in range(0, len(owners), _ROWS_AT_A_TIME):
        if not tallies:
            break
        cells_at = next(batches)
        for k, tally in list(tallies.items()):
            tally.update(zip(owners[start : start + _ROWS_AT_A_TIME], cells_at(k), strict=True))
            if len({_label(cell) for cell in {cell for _, cell in tally}}) > most:
                del tallies[k]
    return [_category(names[k], tally) for k, tally in tallies.items() if lines is None or _varies_in_a_line(tally)]


def warn_of_added_rows(source: Source, table: Table, versions: int, lines: Sequence[int] | None = None) -> None:
    """For a table whose rows make one risk, or one for each line. There two words are categories even in two rows."""
    found = few_valued(source, table, lines)
    parting = [each for each in found if parts_the_rows(each, versions if each.is_numeric else max(versions, 2))]
    warn_of_categories(source, parting)


def parts_the_rows(category: Category, versions: int) -> bool:
    """Whether it sorts the rows, and is no name or quantity of each. No loss has more rows than ``versions``."""
    distinct, rows = len(category.values), sum(category.rows)
    if distinct == 1 or (category.is_numeric and _is_quantity(category, is_of_one_loss=rows == versions)):
        return False
    return distinct < rows or distinct <= versions


def warn_of_categories(source: Source, categories: Sequence[Category]) -> None:
    if not categories:
        return
    first, names = categories[0], [category.column for category in categories]
    subject = "column" if len(names) == 1 else "columns"
    warn(
        f"{source.name}: rows are added up whatever they have in the {subject} {' and '.join(map(str, categories))}. "
        f"If they are alternatives, such as two catalogues or two views of a loss, choose one, as in where = "
        f"{{{as_setting(first.column)} = {as_setting(first.values[0])}}}; if they do add up, {how_to_ignore(names)}"
    )
    source.use(name for name in names if meaning_of(name, source.header()) in ("perspective", "statistic"))


def how_to_ignore(columns: Sequence[str]) -> str:
    return f"set ignore_columns = [{', '.join(map(as_setting, columns))}]"


def _is_quantity(category: Category, is_of_one_loss: bool) -> bool:
    """Numbers are codes, and no quantity, if they are small and whole, or if they mostly repeat."""
    if named("chanceofloss", [category.column]) or meaning_of(category.column, ()) in ("weight", "standard deviation"):
        return True
    numbers = [read_number(value, is_share=True).point if cell_text(value) else 0 for value in category.values]
    if all(number % 1 == 0 and abs(number) <= _FEW for number in numbers):
        return False
    if named(_AMOUNT, [category.column]):
        return True
    # Zeros and blanks repeat in a column of amounts too.
    rows = [count for number, count in zip(numbers, category.rows, strict=True) if number != 0]
    return len(rows) > (sum(rows) + 1) / 2 and not is_of_one_loss


def _batches(table: Table) -> Iterator[Callable[[int], Iterable[Cell]]]:
    """For each batch of the table's rows, a function from a column's place to its cells."""
    plain, rows = table.sheet.plain_rows(table.heading.number), _whole_rows(table)
    for start in range(0, len(table.rows), _ROWS_AT_A_TIME):
        if plain is None:
            yield partial(_cells_at, list(islice(rows, _ROWS_AT_A_TIME)))
        else:
            yield partial(plain.cells, table.rows[start : start + _ROWS_AT_A_TIME])


def _cells_at(rows: list[Sequence[Cell]], k: int) -> list[Cell]:
    return [row[k] if k < len(row) else "" for row in rows]


def _whole_rows(table: Table) -> Iterator[Sequence[Cell]]:
    """The table's rows with all their cells. They are read again, so that no unused column is ever held whole."""
    in_file = table.sheet.rows()
    for wanted in table.rows:
        yield next(row for number, row in in_file if number == wanted)


def _label(cell: Cell) -> str:
    return folded(cell_text(cell))


def _varies_in_a_line(tally: Counter[tuple[int, Cell]]) -> bool:
    pairs = {(line, _label(cell)) for line, cell in tally}
    return len(pairs) > len({line for line, _ in pairs})


def _category(column: str, tally: Counter[tuple[int, Cell]]) -> Category:
    spellings: dict[str, Cell] = {}
    rows: Counter[str] = Counter()
    for (_, cell), count in tally.items():
        spellings.setdefault(_label(cell), cell)
        rows[_label(cell)] += count
    return Category(column, list(spellings.values()), list(rows.values()))
