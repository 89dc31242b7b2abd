"""A loan book, with a risk for each row: a loss of exposure times LGD with probability PD, and else none."""

import math
import re
import unicodedata
from collections import Counter
from typing import Literal, NamedTuple

import numpy as np
from pydantic import Field

from gfgm_sim.errors import InputError, warn
from gfgm_sim.files.settings import Number, Section
from gfgm_sim.files.source import Reading, Source, TableRisk, refuse_rows
from gfgm_sim.files.tables import Table, cell_text, key
from gfgm_sim.files.where import folded
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.support import limits
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.labels import listed

Unit = Literal["fraction", "percent", "bp"]

_PER_WHOLE: dict[Unit, int] = {"fraction": 1, "percent": 100, "bp": 10_000}
_UNIT_IN_HEADER: dict[Unit, str] = {"percent": r"%|\b(pct|perc|per ?cent(age)?)\b", "bp": r"\b(bps?|basis points)\b"}
_SPELLINGS = {
    "pd": ["pd", "probability of default", "default probability", "prob default", "default prob", "default rate"],
    "exposure": ["ead", "exposure at default", "exposure", "outstanding", "balance", "principal", "notional", "amount"],
    "lgd": ["lgd", "loss given default"],
    "recovery": ["recovery rate", "recovery"],
    "name": ["name", "loan name", "loan id", "id", "loan", "loan no", "loan number", "facility id", "account id"],
    "borrower": ["obligor", "borrower", "counterparty", "customer", "client", "issuer"],
    "sector": ["sector", "industry", "segment"],
}
"""The usual headers, with the plainest first."""
_BEARS_ON_LOSS = re.compile(r"\b(pd|ead|exposure|lgd|loss given default|recovery|ccf|undrawn)\b")
_NO_QUANTITY = re.compile(r"\b(id|no|number|ref|name|class|type|category|grade|band|model|date|currency)\b")
"""``Exposure ID`` and ``PD band`` are labels, though they may be numbers."""
_EXACT_DIGITS = 15
"""A product of decimals is rounded to this many digits, so that 0.45 times 1,000.10 is 450.045."""


class Keys(Section):
    pd_column: str | None = None
    exposure_column: str | None = None
    lgd_column: str | None = None
    name_column: str | None = None
    sector_column: str | None = None
    lgd: Number | None = Field(default=None, ge=0, le=1)
    """For the loans that have none of their own."""
    pd_unit: Unit | None = None
    lgd_unit: Unit | None = None


class _Columns(NamedTuple):
    pd: str
    exposure: str
    lgd: str | None
    recovery: str | None
    p: str | None
    name: str | None
    sector: str | None


def read(source: Source, keys: Keys) -> Reading:
    columns = _columns(source, keys)
    currency = source.find("currency", "ccy")
    table = source.read(list(dict.fromkeys(filter(None, [*columns, currency]))))
    limits.RISKS.check(len(table.rows), table.name)
    _warn_of_unused(source, table, currency)
    numbers = _numbers(table, columns)
    exposure = numbers[columns.exposure]
    refuse_rows(table, columns.exposure, exposure < 0, "an exposure that is not negative")
    pd = _shares(table, columns.pd, numbers[columns.pd], keys.pd_unit, "pd_unit")
    lgd = _lgd(table, columns, numbers, keys)
    losses = [float(f"{loss:.{_EXACT_DIGITS}g}") for loss in exposure * lgd]
    labels = _labels(table, columns.name)
    risks = [
        TableRisk(Discrete([0, loss], [1 - chance, chance]), name, p, sector or None)
        for loss, chance, name, p, sector in zip(
            losses, pd, _names(labels), _own_p(table, columns.p, numbers), _sectors(table, columns.sector), strict=True
        )
    ]
    understood = (
        f"a book of {len(risks):,} loans, with an exposure of {math.fsum(exposure):,.2f} and an expected loss of "
        f"{math.fsum(pd * losses):,.2f} ({_origins(columns, keys)})"
    )
    if repeats := sum(times for label, times in Counter(labels).items() if label and times > 1):
        understood += f"; {repeats:,} rows share a name with another, and each is a risk of its own"
    return Reading(risks, understood)


def _columns(source: Source, keys: Keys) -> _Columns:
    stated = [keys.pd_column, keys.exposure_column, keys.lgd_column, keys.name_column, keys.sector_column]
    header = source.header(list(filter(None, stated)))
    if source.column and keys.exposure_column:
        raise InputError("column and exposure_column both name the exposures; remove one")

    def needed(role: str) -> str:
        if (found := _find(header, role, source.name)) is None:
            raise InputError(f"{source.name}: has no column {role!r}; set {role}_column to one of {listed(header)}")
        return found

    lgd = keys.lgd_column or _find(header, "lgd", source.name)
    return _Columns(
        pd=keys.pd_column or needed("pd"),
        exposure=keys.exposure_column or source.column or needed("exposure"),
        lgd=lgd,
        recovery=None if lgd else _plainly_named(header, "recovery"),
        p=source.find("p"),
        name=keys.name_column or _plainly_named(header, "name") or next(iter(_mentioning(header, "borrower")), None),
        sector=keys.sector_column
        or _plainly_named(header, "sector")
        or next(iter(_mentioning(header, "sector")), None),
    )


def _find(header: list[str], role: str, file: str) -> str | None:
    """The column with a usual header; or else the only one that has such words in it, as ``PD 1y`` has."""
    quantities = [name for name in header if not _NO_QUANTITY.search(_words(name))]
    for spelling in _SPELLINGS[role]:
        plain = [name for name in header if _bare(name) == key(spelling)]
        found = plain or [name for name in quantities if f" {spelling} " in f" {_words(name)} "]
        if len(found) > 1:
            raise InputError(f"{file}: the {role} could be any of {listed(found)}; set {role}_column")
        if found:
            return found[0]
    return None


def _plainly_named(header: list[str], role: str) -> str | None:
    return next((name for spelling in _SPELLINGS[role] for name in header if _bare(name) == key(spelling)), None)


def _mentioning(header: list[str], role: str) -> list[str]:
    """The columns with a header such as ``Obligor`` or ``Obligor name``."""
    spellings = [key(word + ending) for word in _SPELLINGS[role] for ending in ("name", "", "id", "code")]
    return [name for spelling in spellings for name in header if key(name) == spelling]


def _bare(name: str) -> str:
    """A header's key, without a unit such as ``(EUR)`` or ``%``."""
    return key(re.sub(r"\(.*\)|\[.*\]|[%#]", "", name))


def _words(name: str) -> str:
    """``annualPD_1y`` is ``annual pd 1 y``."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    return " ".join(re.findall(r"[^\W\d_]+|\d+|%", parted))


def _warn_of_unused(source: Source, table: Table, currency: str | None) -> None:
    unused = [
        name for name in source.header() if key(name) not in source.used and not _NO_QUANTITY.search(_words(name))
    ]
    if bearing := [name for name in unused if _BEARS_ON_LOSS.search(_words(name))]:
        warn(
            f"{table.name}: {listed(bearing)} may bear on the losses, and is not used; "
            "pd_column, exposure_column and lgd_column choose the columns"
        )
    if len(currencies := sorted({label.upper() for label in _labels(table, currency) if label})) > 1:
        warn(f"{table.name}: has loans in {listed(currencies)}, and their exposures are added as they stand")


def _numbers(table: Table, columns: _Columns) -> dict[str, Array]:
    """The columns of numbers, under one decimal mark. A blank is NaN in those that may have blanks."""
    optional = list(filter(None, [columns.lgd, columns.recovery, columns.p]))
    cells = {name: table.cells[name] for name in (columns.pd, columns.exposure)}
    if len({*cells, *optional}) < 2 + len(optional):
        raise InputError(f"{table.name}: pd, exposure, lgd and p need a column each")
    cells |= {name: [cell if cell_text(cell) else 0 for cell in table.cells[name]] for name in optional}
    numbers = table.parse(cells, shares=[columns.pd, *optional])
    for name in optional:
        numbers[name] = np.where([cell_text(cell) == "" for cell in table.cells[name]], np.nan, numbers[name])
    return numbers


def _shares(table: Table, column: str, values: Array, unit: Unit | None, unit_key: str) -> Array:
    """Fractions of 1. The unit is that of the bare numbers: ``2.5%`` and ``1/40`` speak for themselves."""
    bare = np.array([not re.search("[%/\uff05]", str(cell)) for cell in table.cells[column]])
    unit = unit or _evident_unit(table, column, np.where(bare, values, 0), unit_key)
    shares = np.where(bare, values / _PER_WHOLE[unit], values)
    refuse_rows(table, column, (shares < 0) | (shares > 1), "a share between 0 and 100%")
    return shares


def _evident_unit(table: Table, column: str, bare: Array, unit_key: str) -> Unit:
    """The header and the numbers must agree: a spreadsheet keeps 2.5% as 0.025, even below ``PD (%)``."""
    headed = next((unit for unit, sign in _UNIT_IN_HEADER.items() if re.search(sign, _words(column))), None)
    above_one = bare > 1
    if headed and (above_one.any() or not (bare > 0).any()):
        return headed
    if not headed and not above_one.any():
        return "fraction"
    k = int(np.argmax(bare > 0 if headed else above_one))
    place, text = table.place(column, k), cell_text(table.cells[column][k])
    if headed:
        raise InputError(
            f"{place}: {text} is ambiguous, as the header says {headed} but no value exceeds 1; "
            f'set {unit_key} = "{headed}" or "fraction"'
        )
    raise InputError(
        f"{place}: {text} exceeds 1, so it is ambiguous; "
        f'if the column is in per cent, set {unit_key} = "percent" or write {text}%'
    )


def _lgd(table: Table, columns: _Columns, numbers: dict[str, Array], keys: Keys) -> Array:
    column = columns.lgd or columns.recovery
    if column is None:
        return np.full(len(table.rows), 1.0 if keys.lgd is None else keys.lgd)
    shares = _shares(table, column, numbers[column], keys.lgd_unit, "lgd_unit")
    lgd, blank = shares if columns.lgd else 1 - shares, np.isnan(shares)
    if keys.lgd is None:
        refuse_rows(table, column, blank, "a number, or the key lgd for the empty cells")
        return lgd
    if not blank.any():
        warn(f"{table.name}: every loan has its own {column!r}, so lgd = {keys.lgd:g} is not used")
    return np.where(blank, keys.lgd, lgd)


def _own_p(table: Table, column: str | None, numbers: dict[str, Array]) -> list[float | None]:
    if column is None:
        return [None] * len(table.rows)
    p = numbers[column]
    refuse_rows(table, column, (p <= 0) | (p >= 1), "the copula's p, strictly between 0 and 1")
    return [None if math.isnan(each) else each for each in p.tolist()]


def _labels(table: Table, column: str | None) -> list[str]:
    texts = table.texts(column, blanks=True) if column else [""] * len(table.rows)
    return [" ".join(unicodedata.normalize("NFC", text).split()) for text in texts]


def _sectors(table: Table, column: str | None) -> list[str]:
    """``Retail`` and ``RETAIL`` are one sector, under its first spelling."""
    spellings: dict[str, str] = {}
    return [spellings.setdefault(folded(label), label) for label in _labels(table, column)]


def _names(labels: list[str]) -> list[str]:
    """A loan without a name gets its number in the book, and a name that repeats gets a count: ``Acme (2)``."""
    wanted = [label or f"Loan {k + 1}" for k, label in enumerate(labels)]
    taken = set(wanted)
    counts: Counter[str] = Counter()
    names = []
    for label in wanted:
        counts[label] += 1
        name = label
        if counts[label] > 1:
            while (name := f"{label} ({counts[label]})") in taken:
                counts[label] += 1
            taken.add(name)
        names.append(name)
    return names


def _origins(columns: _Columns, keys: Keys) -> str:
    if columns.lgd:
        lgd = f"LGD from {columns.lgd!r}"
    elif columns.recovery:
        lgd = f"LGD as 1 less {columns.recovery!r}"
    else:
        lgd = f"an LGD of {100 * (1 if keys.lgd is None else keys.lgd):g}%"
    return f"PD from {columns.pd!r}, exposure from {columns.exposure!r}, {lgd}"
