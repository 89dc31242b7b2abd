"""Columns that could change what a table means, under the names that real tools give them."""

from collections.abc import Sequence

from gfgm_sim.errors import warn
from gfgm_sim.files.tables.names import EVENT, EXCEEDANCE, ID, LOSS, QUANTILE, RATE, RETURN_PERIOD, SD, bare, named
from gfgm_sim.files.tables.source import Source

_PART = "(i|c|ind|indep|independent|cor|corr|correlated|total)?"
_VIEW = "(gu|gr|groundup|gross|net)?"

MEANINGS = {
    "sample": f"sidx|sampletype|(sample|sim|simulation|trial|iteration|reali[sz]ation|replicat(e|ion)){ID}",
    "weight": "(period|year|event|sample|scenario|simulation|trial|annual|importance)?"
    "(weight(s|ing)?|wt|wgt|prob(ability)?|likelihood)|(event|occurrence)(rate|freq|frequency)",
    "perspective": "(financial|loss|fin)?persp(ective)?(code|id|name|type)?|loss(basis|view)|gross(or)?net",
    "quantile": f"{QUANTILE}|{RETURN_PERIOD}|{EXCEEDANCE}",
    "statistic": "stat(istic)?s?(name|type|id)?|(risk)?(metric|measure)|ep(type|calc)|(value|result)type",
    "standard deviation": f"{_VIEW}{_PART}{LOSS}{SD}(of)?{LOSS}{_PART}{LOSS}{_VIEW}"
    f"|{LOSS}(cv|sigma|variance)|coefficientofvariation",
}
"""Patterns for a column's bare name."""

_ADVICE = {
    "sample": 'choose one with where, or state table = "year-loss" and sample_column',
    "weight": "so the rows are not weighted by it",
    "perspective": "rows of all perspectives are taken together, unless where chooses one",
    "quantile": "its rows are taken for losses, unless where leaves them out",
    "statistic": "rows of all statistics are taken together, unless where chooses one",
    "standard deviation": "the spread that it describes is left out, which understates the tail",
}


def meaning_of(column: str, header: Sequence[str]) -> str | None:
    # Two names are common in ordinary tables, and say something only by their company.
    if named(RATE, [column]) and named(EVENT, header):
        return "weight"
    if bare(column) == "type" and named("summaryid", header):
        return "statistic"
    return next((meaning for meaning, pattern in MEANINGS.items() if named(pattern, [column])), None)


def warn_of_suspects(source: Source) -> None:
    """Name each suspect column that was not used."""
    header = source.header()
    unused = [column for column in header if source.is_unused(column)]
    curve = f"{RETURN_PERIOD}|{EXCEEDANCE}"
    if named(f"{curve}|ep", [column for column in header if column not in unused]):
        # A curve may have its levels in two forms, and other curves beside it.
        unused = [column for column in unused if not named(curve, [column])]
    for column in unused:
        if meaning := meaning_of(column, header):
            advice = source.advice.get(meaning, _ADVICE[meaning])
            warn(f"{source.name}: the column {column!r} looks like a {meaning} and is not used; {advice}")
