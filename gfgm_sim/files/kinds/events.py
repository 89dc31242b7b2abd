"""An event loss table."""

from scipy import stats

from gfgm_sim.errors import InputError
from gfgm_sim.files.settings import Section
from gfgm_sim.files.source import Reading, Source, TableRisk, refuse_rows
from gfgm_sim.files.tables import key
from gfgm_sim.margins.compound import Compound
from gfgm_sim.margins.discrete import Discrete


class Keys(Section):
    rate_column: str = "rate"


def read(source: Source, keys: Keys) -> Reading:
    """Each event occurs as a Poisson process at its rate, and then costs its mean loss."""
    rate, loss = keys.rate_column, source.column
    header = source.header([rate])
    if loss is None:
        found = [name for name in header if key(name) in ("meanloss", "loss", "mean")]
        if len(found) != 1:
            raise InputError(f"{source.name}: set column to the one with the mean loss: {', '.join(header)}")
        loss = found[0]
    table = source.read([rate, loss])
    losses, rates = table.numbers(loss, rate, shares=[rate])
    refuse_rows(table, rate, rates < 0, "a rate that is not negative")
    refuse_rows(table, loss, losses < 0, "a loss that is not negative")
    if rates @ losses == 0:
        return Reading([TableRisk(Discrete([0], [1]))])
    return Reading([TableRisk(Compound(stats.poisson(rates.sum()), Discrete(losses, rates / rates.sum())))])
