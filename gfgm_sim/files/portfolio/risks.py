"""``[[risk]]``: the book's risks, with their names. One entry may make many, by its ``count`` or by its table."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import PureWindowsPath
from typing import ClassVar, NamedTuple

import numpy as np

from gfgm_sim.errors import InputError, located, warn
from gfgm_sim.files.cells.sheets import remembering_last_table
from gfgm_sim.files.kinds import schedule
from gfgm_sim.files.portfolio.context import Context
from gfgm_sim.files.portfolio.margin_keys import TERMS, MarginSpec, check_keys, table_keys
from gfgm_sim.files.portfolio.margins import MarginReader, with_terms
from gfgm_sim.files.settings import Number, Whole, checked
from gfgm_sim.files.tables.source import Series
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.named import Margins, named_margins
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.names import folded


class RiskSpec(MarginSpec):
    synonyms: ClassVar = {"file": ("portfolio",)}

    name: str | Whole | None = None
    p: Number | None = None
    loading: Number | None = None
    count: Whole = 1
    sector: str | Whole | None = None


@dataclass(frozen=True)
class Risk:
    name: str
    margin: Margin
    p: float | None
    count: int = 1
    observed: Series | None = None
    """The losses, where the margin is no more than a series of them."""
    sector: str | None = None
    loading: float | None = None
    spec: RiskSpec | None = None
    """The entry, or the row of a schedule, that states it."""

    def copies(self) -> list["Risk"]:
        if self.count == 1:
            return [self]
        return [replace(self, name=f"{self.name} {k + 1}", count=1) for k in range(self.count)]


class Book(NamedTuple):
    risks: list[Risk]
    """Each copy stands on its own."""
    names: list[str]
    margins: Margins

    @classmethod
    def of(cls, risks: list[Risk]) -> "Book":
        names = [risk.name for risk in risks]
        if repeated := [name for name, times in Counter(names).items() if times > 1]:
            raise InputError(f"two risks are named {repeated[0]!r}; rename one")
        return cls(risks, names, named_margins({risk.name: risk.margin for risk in risks}))

    def joint_losses(self) -> FloatArray | None:
        """A column for each risk, where there are several and all come from the same rows of one table."""
        series = [risk.observed for risk in self.risks if risk.observed is not None]
        if len(series) < len(self.risks) or len(series) == 1:
            return None
        if len({(each.rows, len(each.losses)) for each in series}) > 1:
            return None
        return np.column_stack([each.losses for each in series])


def read_book(specs: list[RiskSpec], context: Context, total_of: Callable[[str], Margin]) -> Book:
    """``total_of`` reads an entry's file where that is a portfolio file."""
    if not specs:
        raise InputError("has no risks; add a [[risk]] table for each")
    limits.RISKS.check(sum(spec.count for spec in specs))
    reader = MarginReader(context, specs)
    stated: list[Risk] = []
    with remembering_last_table():
        for k, spec in enumerate(specs, start=1):
            with located(f"risk {k}" if spec.name is None else f"risk {k} ({spec.name!r:.60})"):
                if spec.file and spec.file.casefold().endswith(".toml"):
                    found = [_of_portfolio(spec, spec.file, total_of)]
                else:
                    found = _of_entry(spec, reader, default_name=f"X{k}")
                stated += _with_loading(_in_sector(_stated_by(found, spec), spec), spec)
    limits.RISKS.check(sum(risk.count for risk in stated))

    return Book.of([copy for risk in _spelled_alike(stated) for copy in risk.copies()])


def _stated_by(risks: list[Risk], spec: RiskSpec) -> list[Risk]:
    return [risk if risk.spec else replace(risk, spec=spec) for risk in risks]


def _in_sector(risks: list[Risk], spec: RiskSpec) -> list[Risk]:
    """The entry's sector holds for those of its risks that have none of their own."""
    if spec.sector is None:
        return risks
    sector = " ".join(str(spec.sector).split())
    if not sector:
        raise InputError("sector is empty")
    if all(risk.sector for risk in risks):
        warn(f"every row of {spec.file} has its own sector, so sector = {sector!r:.60} is not used")
    return [risk if risk.sector else replace(risk, sector=sector) for risk in risks]


def _with_loading(risks: list[Risk], spec: RiskSpec) -> list[Risk]:
    """The entry's loading holds for those of its risks that have none of their own."""
    if spec.loading is None:
        return risks
    if abs(spec.loading) >= 1:
        raise InputError(f"loading must lie strictly between -1 and 1; got {spec.loading:g}")
    if all(risk.loading is not None for risk in risks):
        warn(f"every row of {spec.file} has its own loading, so loading = {spec.loading:g} is not used")
    return [replace(risk, loading=spec.loading) if risk.loading is None else risk for risk in risks]


def _spelled_alike(risks: list[Risk]) -> list[Risk]:
    """``Retail`` and ``RETAIL`` are one sector, under its first spelling."""
    spellings: dict[str, str] = {}
    return [
        replace(risk, sector=spellings.setdefault(folded(risk.sector), risk.sector)) if risk.sector else risk
        for risk in risks
    ]


def _check_entry(spec: RiskSpec) -> None:
    check_keys(spec)
    if str(spec.name).strip() == "":
        raise InputError("name is empty")
    inputs.whole(spec.count, "count")
    if spec.p is not None:
        inputs.probability(spec.p)


def _of_portfolio(spec: RiskSpec, file: str, total_of: Callable[[str], Margin]) -> Risk:
    _check_entry(spec)
    if of_tables := spec.model_fields_set - {"name", "file", "p", "loading", "count", "sector", *TERMS}:
        raise InputError(f"{min(of_tables)} has no meaning for a portfolio file; remove the key")
    name = PureWindowsPath(file).stem if spec.name is None else str(spec.name)
    return Risk(name, with_terms(total_of(file), spec), spec.p, spec.count)


def _of_entry(spec: RiskSpec, reader: MarginReader, default_name: str) -> list[Risk]:
    _check_entry(spec)
    if spec.file is None:
        name = default_name if spec.name is None else str(spec.name)
        return [Risk(name, reader.margin(spec), spec.p, spec.count)]
    risks = _of_schedule(spec, reader) if spec.table == "schedule" else _of_table(spec, reader, default_name)
    return [risk if risk.p or spec.p is None else replace(risk, p=spec.p) for risk in risks]


def _of_table(spec: RiskSpec, reader: MarginReader, default_name: str) -> list[Risk]:
    """Where the table names its risks, the entry's name stands before each."""
    source = reader.source(spec)
    reading = reader.table(spec, source)
    family = reading.default_name if spec.name is None else str(spec.name)
    prefix = "" if family is None else f"{family} "
    single_name = family or spec.column or default_name
    is_as_observed = spec.count == 1 and not spec.model_fields_set & TERMS
    file = source.path.resolve()

    risks = []
    for found in reading.risks:
        name = prefix + found.name if found.name else single_name
        observed = None
        if found.series and is_as_observed:
            observed = Series(rows=(file, spec.sheet, found.series.rows), losses=found.series.losses)
        risks.append(Risk(name, found.margin, found.p, spec.count, observed, found.sector, found.loading))
    return risks


def _of_schedule(spec: RiskSpec, reader: MarginReader) -> list[Risk]:
    """Each row is an entry. All are checked and counted before any margin is made."""
    if stated := spec.model_fields_set & {"name", "count", "column", *TERMS}:
        raise InputError(f"a schedule takes {min(stated)} from its own columns; remove the key")
    table_keys(spec, "schedule")
    source = reader.source(spec)
    rows = {}
    for place, keys in schedule.entries(source):
        with located(place):
            rows[place] = checked(RiskSpec, keys)
    limits.RISKS.check(sum(row.count for row in rows.values()))
    reader.note(source)
    risks = []
    for place, row in rows.items():
        with located(place):
            risks += _with_loading(_in_sector(_stated_by(_of_entry(row, reader, default_name=""), row), row), row)
    return risks
