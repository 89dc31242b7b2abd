"""A column of losses, each as likely as any other."""

from gfgm_sim.errors import InputError
from gfgm_sim.files.settings import Section
from gfgm_sim.files.source import Reading, Series, Source, TableRisk
from gfgm_sim.files.tables import key
from gfgm_sim.margins.discrete import Empirical


class Keys(Section):
    """It has none but ``column``."""


def read(source: Source, keys: Keys) -> Reading:
    column = source.column or only_column(source)
    table = source.read([column])
    (losses,) = table.numbers(column)
    return Reading([TableRisk(Empirical(losses), series=Series(tuple(table.rows), losses))])


def only_column(source: Source) -> str:
    columns = [name for name in source.header() if key(name) not in map(key, source.where)]
    if len(columns) != 1:
        raise InputError(f"{source.name}: has several columns, so set column to one of {', '.join(columns)}")
    return columns[0]
