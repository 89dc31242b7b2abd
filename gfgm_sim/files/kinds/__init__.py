"""The kinds of table that a ``[[risk]]`` entry can name. Each is a module with its ``Keys`` and its ``read``."""

from collections.abc import Callable
from typing import Any, NamedTuple

from gfgm_sim.files.kinds import events, exceedance, loans, losses, pmf, years
from gfgm_sim.files.settings import Section
from gfgm_sim.files.source import Reading, Source


class Kind(NamedTuple):
    keys: type[Section]
    read: Callable[[Source, Any], Reading]
    """Its second argument is an instance of ``keys``."""


KINDS = {
    "losses": Kind(losses.Keys, losses.read),
    "pmf": Kind(pmf.Keys, pmf.read),
    "year-loss": Kind(years.Keys, years.read),
    "event-loss": Kind(events.Keys, events.read),
    "exceedance": Kind(exceedance.Keys, exceedance.read),
    "loans": Kind(loans.Keys, loans.read),
}
