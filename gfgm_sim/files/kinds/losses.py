"""A column of losses, each as likely as any other."""

from collections.abc import Sequence

from gfgm_sim.errors import InputError, warn
from gfgm_sim.files.settings import Section
from gfgm_sim.files.tables.names import key
from gfgm_sim.files.tables.source import Reading, Series, Source, TableRisk
from gfgm_sim.files.tables.suspects import meaning_of
from gfgm_sim.margins.discrete import Empirical
from gfgm_sim.support.labels import listed

_ADVICE = {
    "sample": 'every row counts as an outcome; choose rows with where, or use table = "year-loss" and sample_column',
    "weight": 'rows are taken as equally likely; table = "pmf", "year-loss" or "event-loss" would weight them',
}


class Keys(Section):
    """It has none but ``column``."""


def read(source: Source, keys: Keys) -> Reading:
    known, column = source.siblings, source.column
    if column not in known.series:
        try:  # Columns that are read together share their decimal mark.
            known.series |= read_columns(source, list(dict.fromkeys([column, *known.columns])) if column else [])
        except InputError:  # The fault may be another entry's, which will report it in its turn.
            if not column or len(known.columns) < 2:
                raise
            known.series |= read_columns(source, [column])
        known.header, known.left_out = source.header(), source.left_out
    else:  # The entry that read the file has warned of its other columns.
        source.use(source.header())
    series = known.series[column] if column else next(iter(known.series.values()))
    return Reading([TableRisk(Empirical(series.losses), series=series)])


def read_columns(source: Source, columns: Sequence[str]) -> dict[str, Series]:
    """These columns, or else the only one."""
    table = source.read(columns)
    if not columns:
        columns = [name for name in table.cells if not source.chosen(name)]
        if len(columns) != 1:
            raise InputError(f"{table.name}: has several columns, so set column to one of {', '.join(table.cells)}")
        source.use(columns)
    numbers = table.numbers(*columns)
    if table.rows_below:  # Short columns of losses look the same as losses that are missing.
        warn(
            f"{table.name}: the losses in {listed(columns)} end in row {table.rows[-1]}, but other columns go on; "
            "the rows below are left out, so write 0 in any that had no loss"
        )
    source.advise(_ADVICE)
    source.use([name for name in source.header() if _numbers_the_rows(source, name)])
    span = range(table.rows[0], table.rows[-1] + 1)
    rows = span if len(span) == len(table.rows) else hash(tuple(table.rows))
    return {column: Series(rows, losses) for column, losses in zip(columns, numbers, strict=True)}


def _numbers_the_rows(source: Source, column: str) -> bool:
    """Whether this is a column of samples with one row each, as a simulation writes them."""
    if key(column) in source.used or meaning_of(column, source.header()) != "sample":
        return False
    ids = [str(cell).strip() for cell in source.peek(column).cells[column]]
    return len(set(ids)) == len(ids) and not any(each.startswith("-") for each in ids)
