"""Which of a loan book's columns holds what."""

import re
from typing import NamedTuple

from pydantic import Field

from gfgm_sim.errors import InputError, warn
from gfgm_sim.files.kinds.loans.shares import Unit
from gfgm_sim.files.settings import Number, Section
from gfgm_sim.files.tables.categories import how_to_ignore
from gfgm_sim.files.tables.names import bare, key, words
from gfgm_sim.files.tables.source import Source
from gfgm_sim.files.tables.table import Table
from gfgm_sim.support.labels import listed

_SPELLINGS = {
    "pd": ["pd", "probability of default", "default probability", "prob default", "default prob", "default rate"],
    "rating": ["rating", "credit rating", "internal rating", "rating grade", "rating class", "grade", "risk grade"],
    "exposure": ["ead", "exposure at default", "exposure", "outstanding", "balance", "principal", "notional", "amount"],
    "lgd": ["lgd", "loss given default"],
    "recovery": ["recovery rate", "recovery"],
    "name": ["name", "loan name", "loan id", "id", "loan", "loan no", "loan number", "facility id", "account id"],
    "borrower": ["obligor", "borrower", "counterparty", "customer", "client", "issuer"],
    "sector": ["sector", "industry", "segment"],
    "loading": ["loading", "factor loading"],
    "correlation": ["asset correlation", "correlation", "rho"],
}
"""The usual headers, with the plainest first."""
_BEARS_ON_LOSS = re.compile(r"\b(pd|ead|exposure|lgd|default|recovery|ccf|undrawn)\b")
_NO_QUANTITY = re.compile(r"\b(id|no|number|ref|name|class|type|category|grade|band|model|date|currency)\b")
"""``Exposure ID`` and ``PD band`` are labels, though they may be numbers."""


class Keys(Section):
    ratings: str | None = None
    """The file with each rating's PD. ``pd_column`` and ``pd_unit`` then speak of that file."""
    rating_column: str | None = None
    pd_column: str | None = None
    exposure_column: str | None = None
    lgd_column: str | None = None
    name_column: str | None = None
    sector_column: str | None = None
    loading_column: str | None = None
    correlation_column: str | None = None
    lgd: Number | None = Field(default=None, ge=0, le=1)
    """For the loans that have none of their own."""
    pd_unit: Unit | None = None
    lgd_unit: Unit | None = None
    correlation_unit: Unit | None = None


class Columns(NamedTuple):
    pd: str
    """That of the PDs, or of the ratings that stand for them."""
    exposure: str
    lgd: str | None
    recovery: str | None
    p: str | None
    name: str | None
    sector: str | None
    loading: str | None
    correlation: str | None
    """The asset correlation, which is the loading's square."""


def find_columns(source: Source, keys: Keys) -> Columns:
    if keys.rating_column and not keys.ratings:
        raise InputError('rating_column needs ratings, the file with the PD of each rating: ratings = "scale.csv"')
    pd = keys.rating_column if keys.ratings else keys.pd_column
    stated = [pd, keys.exposure_column, keys.lgd_column, keys.name_column, keys.sector_column]
    header = source.header(list(filter(None, [*stated, keys.loading_column, keys.correlation_column])))
    if source.column and keys.exposure_column:
        raise InputError("column and exposure_column both name the exposures; remove one")

    def needed(role: str) -> str:
        if (found := _find(header, role, source.name)) is None:
            remedy = f"set {role}_column to one of {listed(header)}"
            if role == "pd" and _find(header, "rating", source.name):
                remedy += ", or ratings to a file with the PD of each rating"
            raise InputError(f"{source.name}: has no column {role!r}; {remedy}")
        return found

    lgd = keys.lgd_column or _find(header, "lgd", source.name)
    loading, correlation = _of_the_factor(source, keys, header)
    return Columns(
        pd=pd or needed("rating" if keys.ratings else "pd"),
        exposure=keys.exposure_column or source.column or needed("exposure"),
        lgd=lgd,
        recovery=None if lgd else _plainly_named(header, "recovery"),
        p=source.find("p"),
        name=keys.name_column or _plainly_named(header, "name") or _mentioning(header, "borrower"),
        sector=keys.sector_column or _plainly_named(header, "sector") or _mentioning(header, "sector"),
        loading=loading,
        correlation=correlation,
    )


def rating_and_pd(scale: Source, keys: Keys) -> tuple[str, str]:
    """The two columns of a table of ratings."""
    header = scale.header([keys.pd_column] if keys.pd_column else [])
    as_in_the_book = keys.rating_column and scale.find(keys.rating_column)
    rating = as_in_the_book or _find(header, "rating", scale.name)
    pd = keys.pd_column or _find([name for name in header if name != rating], "pd", scale.name)
    if not (rating and pd):
        raise InputError(f"{scale.name}: a table of ratings needs the columns rating and pd; it has {listed(header)}")
    return rating, pd


def _of_the_factor(source: Source, keys: Keys, header: list[str]) -> tuple[str | None, str | None]:
    """The columns of the loadings and of the asset correlations, of which at most one is used."""
    found = keys.loading_column, keys.correlation_column
    if not any(found):
        unused = [name for name in header if source.is_unused(name)]
        found = _plainly_named(unused, "loading"), _plainly_named(unused, "correlation")
    named = list(filter(None, found))
    if named and not source.takes_loadings:
        warn(f'{source.name}: {listed(named)} is used only under copula = "gaussian" or "student"')
        return None, None
    if len(named) > 1:
        raise InputError(f"{source.name}: has both {listed(named)}; set one of loading_column and correlation_column")
    return found


def _find(header: list[str], role: str, file: str) -> str | None:
    """The column with a usual header; or else the only one that has such words in it, as ``PD 1y`` has."""
    quantities = [name for name in header if not _NO_QUANTITY.search(words(name))]
    for spelling in _SPELLINGS[role]:
        plain = [name for name in header if bare(name) == key(spelling)]
        found = plain or [name for name in quantities if f" {spelling} " in f" {words(name)} "]
        if len(found) > 1:
            raise InputError(f"{file}: the {role} could be any of {listed(found)}; set {role}_column")
        if found:
            return found[0]
    return None


def _plainly_named(header: list[str], role: str) -> str | None:
    return next((name for spelling in _SPELLINGS[role] for name in header if bare(name) == key(spelling)), None)


def _mentioning(header: list[str], role: str) -> str | None:
    """The first column with a header such as ``Obligor`` or ``Obligor name``."""
    spellings = [key(word + ending) for word in _SPELLINGS[role] for ending in ("name", "", "id", "code")]
    return next((name for spelling in spellings for name in header if key(name) == spelling), None)


def warn_of_unused(source: Source, table: Table) -> None:
    unused = [name for name in source.header() if source.is_unused(name) and not _NO_QUANTITY.search(words(name))]
    if bearing := [name for name in unused if _BEARS_ON_LOSS.search(words(name))]:
        warn(
            f"{table.name}: {listed(bearing)} may bear on the losses, and is not used; "
            f"pd_column, exposure_column and lgd_column choose the columns, or else {how_to_ignore(bearing)}"
        )
