"""From a loan book's rows to its risks."""

import math
import unicodedata
from collections import Counter

import numpy as np

from gfgm_sim.errors import InputError, warn
from gfgm_sim.files.cells.cell import cell_text
from gfgm_sim.files.kinds.loans.columns import Columns, Keys, find_columns, warn_of_unused
from gfgm_sim.files.kinds.loans.ratings import pds_by_rating
from gfgm_sim.files.kinds.loans.shares import as_shares
from gfgm_sim.files.tables.categories import few_valued, how_to_ignore, parts_the_rows, warn_of_categories
from gfgm_sim.files.tables.source import Reading, Source, TableRisk
from gfgm_sim.files.tables.table import Table
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support import limits
from gfgm_sim.support.labels import listed

_EXACT_DIGITS = 15
"""A product of decimals is rounded to this many digits, so that 0.45 times 1,000.10 is 450.045."""


def read(source: Source, keys: Keys) -> Reading:
    columns = find_columns(source, keys)
    currency = source.find("currency", "ccy")
    table = source.read(list(dict.fromkeys(filter(None, [*columns, currency]))))
    limits.RISKS.check(len(table.rows), table.name)
    _warn_of_currencies(table, currency)
    numbers = _numbers(table, columns, is_rated=bool(keys.ratings))
    exposure = numbers[columns.exposure]
    table.refuse_rows(columns.exposure, exposure < 0, "an exposure that is not negative")
    if keys.ratings:
        scale = Source(source.locate(keys.ratings), source.dialect._replace(sheet=None))
        pd = pds_by_rating(table, columns.pd, scale, keys)
    else:
        pd = as_shares(table, columns.pd, numbers[columns.pd], keys.pd_unit, "pd_unit")
    lgd = _lgd(table, columns, numbers, keys)
    losses = [float(f"{loss:.{_EXACT_DIGITS}g}") for loss in exposure * lgd]
    labels = _labels(table, columns.name)
    repeated = Counter(filter(None, labels))
    _warn_of_categories(source, table, versions=max(repeated.values(), default=1))
    warn_of_unused(source, table)
    own_p = _own_p(table, columns.p, numbers)
    sectors = _labels(table, columns.sector)
    loadings = _loadings(table, columns, numbers, keys)
    risks = [
        TableRisk(Discrete([0, losses[k]], [1 - pd[k], pd[k]]), name, own_p[k], sectors[k] or None, loading=loadings[k])
        for k, name in enumerate(_names(labels))
    ]
    understood = (
        f"a book of {len(risks):,} loans, with an exposure of {math.fsum(exposure):,.2f} and an expected loss of "
        f"{math.fsum(pd * losses):,.2f} ({_origins(columns, keys)})"
    )
    if repeats := sum(times for times in repeated.values() if times > 1):
        understood += f"; {repeats:,} rows share a name with another, and each is a risk of its own"
    return Reading(risks, understood)


def _warn_of_categories(source: Source, table: Table, versions: int) -> None:
    """A row states a loan's model, so a word that every row has, such as ``Poisson``, may state another."""
    found = few_valued(source, table)
    parting = [each for each in found if parts_the_rows(each, versions)]
    warn_of_categories(source, parting)
    if stated := [each for each in found if len(each.values) == 1 and cell_text(each.values[0])[:1].isalpha()]:
        warn(
            f"{table.name}: each loan defaults at most once, with its PD, whatever all rows say in "
            f"{' and '.join(map(str, stated))}; if that is as meant, {how_to_ignore([each.column for each in stated])}"
        )
    source.use(each.column for each in stated)


def _warn_of_currencies(table: Table, currency: str | None) -> None:
    if len(currencies := sorted({label.upper() for label in _labels(table, currency) if label})) > 1:
        warn(f"{table.name}: has loans in {listed(currencies)}, and their exposures are added as they stand")


def _numbers(table: Table, columns: Columns, is_rated: bool) -> dict[str, FloatArray]:
    """The columns of numbers, under one decimal mark. A blank is NaN in those that may have blanks."""
    optional = list(filter(None, [columns.lgd, columns.recovery, columns.p, columns.loading, columns.correlation]))
    cells = {name: table.cells[name] for name in (columns.pd, columns.exposure)}
    if len({*cells, *optional}) < 2 + len(optional):
        raise InputError(f"{table.name}: pd, exposure, lgd and p need a column each")
    if is_rated:
        del cells[columns.pd]
    cells |= {name: [cell if cell_text(cell) else 0 for cell in table.cells[name]] for name in optional}
    numbers = table.parse(cells, shares=[columns.pd, *optional])
    for name in optional:
        numbers[name] = np.where([cell_text(cell) == "" for cell in table.cells[name]], np.nan, numbers[name])
    return numbers


def _lgd(table: Table, columns: Columns, numbers: dict[str, FloatArray], keys: Keys) -> FloatArray:
    column = columns.lgd or columns.recovery
    if column is None:
        return np.full(len(table.rows), 1.0 if keys.lgd is None else keys.lgd)
    shares = as_shares(table, column, numbers[column], keys.lgd_unit, "lgd_unit")
    lgd = shares if columns.lgd else 1 - shares
    blank = np.isnan(shares)
    if keys.lgd is None:
        table.refuse_rows(column, blank, "a number, or the key lgd for the empty cells")
        return lgd
    if not blank.any():
        warn(f"{table.name}: every loan has its own {column!r}, so lgd = {keys.lgd:g} is not used")
    return np.where(blank, keys.lgd, lgd)


def _own_p(table: Table, column: str | None, numbers: dict[str, FloatArray]) -> list[float | None]:
    if column is None:
        return [None] * len(table.rows)
    p = numbers[column]
    table.refuse_rows(column, (p <= 0) | (p >= 1), "the copula's p, strictly between 0 and 1")
    return [None if math.isnan(each) else each for each in p.tolist()]


def _loadings(table: Table, columns: Columns, numbers: dict[str, FloatArray], keys: Keys) -> list[float | None]:
    loading = np.full(len(table.rows), np.nan)
    if columns.loading:
        loading = numbers[columns.loading]
        table.refuse_rows(columns.loading, np.abs(loading) >= 1, "a loading strictly between -1 and 1")
    elif columns.correlation:
        stated = numbers[columns.correlation]
        loading = np.sqrt(as_shares(table, columns.correlation, stated, keys.correlation_unit, "correlation_unit"))
        table.refuse_rows(columns.correlation, loading == 1, "an asset correlation below 1")
    return [None if math.isnan(each) else each for each in loading.tolist()]


def _labels(table: Table, column: str | None) -> list[str]:
    texts = table.texts(column, blanks=True) if column else [""] * len(table.rows)
    return [" ".join(unicodedata.normalize("NFC", text).split()) for text in texts]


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


def _origins(columns: Columns, keys: Keys) -> str:
    if columns.lgd:
        lgd = f"LGD from {columns.lgd!r}"
    elif columns.recovery:
        lgd = f"LGD as 1 less {columns.recovery!r}"
    else:
        lgd = f"an LGD of {100 * (1 if keys.lgd is None else keys.lgd):g}%"
    pd = f"{keys.ratings} by {columns.pd!r}" if keys.ratings else repr(columns.pd)
    origins = f"PD from {pd}, exposure from {columns.exposure!r}, {lgd}"
    if columns.loading:
        return f"{origins}, loading from {columns.loading!r}"
    return f"{origins}, asset correlation from {columns.correlation!r}" if columns.correlation else origins
