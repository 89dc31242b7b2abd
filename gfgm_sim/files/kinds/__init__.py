"""The kinds of table that a ``[[risk]]`` entry can name. Each has its ``Keys`` and its ``read``."""

from collections.abc import Callable
from typing import Any, NamedTuple

from gfgm_sim.files.kinds import events, exceedance, losses, pmf
from gfgm_sim.files.kinds.loans import book
from gfgm_sim.files.kinds.loans import columns as loan_columns
from gfgm_sim.files.kinds.years import columns as year_columns
from gfgm_sim.files.kinds.years import table as years
from gfgm_sim.files.settings import Section
from gfgm_sim.files.tables.source import Reading, Source


class Kind(NamedTuple):
    keys: type[Section]
    read: Callable[[Source, Any], Reading]
    """Its second argument is an instance of ``keys``."""


KINDS = {
    "losses": Kind(losses.Keys, losses.read),
    "pmf": Kind(pmf.Keys, pmf.read),
    "year-loss": Kind(year_columns.Keys, years.read),
    "event-loss": Kind(events.Keys, events.read),
    "exceedance": Kind(exceedance.Keys, exceedance.read),
    "loans": Kind(loan_columns.Keys, book.read),
}
