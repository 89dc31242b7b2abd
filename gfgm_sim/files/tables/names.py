"""How the names of columns are compared, and the names that real tools give to each quantity.

A name that the user states is matched by its ``key``. One that is looked for is matched, in its ``bare`` form,
against a pattern.
"""

import re
from collections.abc import Iterable

from gfgm_sim.files.cells.cell import Cell, cell_text
from gfgm_sim.support.names import name_key

_BRACKETS = r"\(.*\)|\[.*\]"
CURRENCY = "(usd|eur|gbp|chf)"

ID = "(id|no|nr|num|number|index|idx)?"
LOSS = "(loss(es)?)?"
SD = "(sd|std|sdev|stde?v|stddev|standarddev(iation)?)"
EVENT = f"event{ID}|eid"
YEAR = f"(sim|simulation|simulated|loss|occ|accident|event)?(year|yr|period){ID}"
RATE = "(event|annual|occurrence|poisson)?(rate|freq|frequency)|lambda"
MEAN = f"(mean|average|avg|expected){LOSS}|aal|averageannualloss|perspvalue"
RETURN_PERIOD = "(returnperiod|returntime|recurrenceinterval|rp)s?(in)?(years?|yrs?)?|1in[xn]?(years?)?"
EXCEEDANCE = (
    "(annual)?(non)?exceed[ae]nce(prob(ability)?)?|prob(ability)?(of)?exceed[ae]nce|[ao]ep|[ao]?epprob(ability)?"
)
QUANTILE = "(quantile|percentile|pctl|pctile)s?(level)?|confidencelevel|cdf|cum(ulative)?prob(ability)?"


def key(name: Cell) -> str:
    """The ``name_key`` of a cell."""
    return name_key(cell_text(name))


def without_unit(name: str) -> str:
    """A name's key without a unit, so that ``Loss (USD)`` and ``Loss USD`` are ``loss``."""
    return re.sub(rf"{_BRACKETS}|[%$€£.]|{CURRENCY}$", "", key(name))


def bare(name: str) -> str:
    """A name's letters and digits, apart from those in brackets."""
    return re.sub(rf"{_BRACKETS}|[\W_]", "", key(name))


def words(name: str) -> str:
    """``annualPD_1y`` is ``annual pd 1 y``."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    return " ".join(re.findall(r"[^\W\d_]+|\d+|%", parted))


def all_named(pattern: str, header: Iterable[str]) -> list[str]:
    """The columns whose bare names fit the pattern."""
    return [name for name in header if re.fullmatch(pattern, bare(name))]


def named(pattern: str, header: Iterable[str]) -> str | None:
    """The first column whose bare name fits the pattern."""
    return next(iter(all_named(pattern, header)), None)
