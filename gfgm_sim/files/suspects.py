"""Columns that could change what a table means, under the names that real tools give them."""

import re

from gfgm_sim.errors import warn
from gfgm_sim.files.source import Source
from gfgm_sim.files.tables import key

MEANINGS = {
    "sample": r"sidx|sample(id|no|number|index|type)?",
    "weight": r"(period|year)?weight",
    "perspective": r"perspective|perspcode",
    "quantile": r"quantile|percentile",
    "statistic": r"stat(istic)?",
    "standard deviation": r"sd(loss)?|stddev[ic]?",
}


def warn_of_suspects(source: Source) -> None:
    """Name each suspect column that was not used."""
    for column in source.header():
        meaning = next((name for name, pattern in MEANINGS.items() if re.fullmatch(pattern, key(column))), None)
        if meaning and key(column) not in source.used:
            advice = source.advice.get(meaning, "choose rows with where")
            warn(f"{source.name}: the column {column!r} looks like a {meaning} and is not used; {advice}")
