"""The ``[[risk]]`` entries of a portfolio file, and the risks they describe."""

import logging
import re
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic import ConfigDict, Field

from gfgm_sim.errors import InputError, located, suggest
from gfgm_sim.files.kinds import KINDS, schedule
from gfgm_sim.files.layouts import is_period_table, refuse_other_layouts
from gfgm_sim.files.settings import Number, Section, Whole, checked, to_number
from gfgm_sim.files.source import Reading, Siblings, Source
from gfgm_sim.files.suspects import warn_of_suspects
from gfgm_sim.files.tables import Dialect
from gfgm_sim.files.where import Wanted, described
from gfgm_sim.margins import families
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.compound import Compound
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.terms import Layer, ZeroInflated
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.inputs import Array

_SOURCE_KEYS = {
    "distribution": {"parameters"},
    "values": {"probabilities"},
    "frequency": {"severity"},
    "file": {"table", "column", "where", "decimal", "encoding", "sheet"},
}
_TERMS = {"no_loss", "attachment", "limit"}
_log = logging.getLogger("gfgm_sim")


class MarginSpec(Section):
    """Keys that are not listed here are parameters of the distribution, or belong to the kind of table."""

    model_config = ConfigDict(extra="allow")

    distribution: str | None = None
    parameters: dict[str, Number] = Field(default_factory=dict)
    values: list[Number] | None = None
    probabilities: list[Number] | None = None
    frequency: "MarginSpec | None" = None
    severity: "MarginSpec | None" = None

    file: str | None = None
    table: Literal["losses", "pmf", "year-loss", "event-loss", "exceedance", "loans", "schedule"] = "losses"
    column: str | None = None
    where: dict[str, Wanted] = Field(default_factory=dict)
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    no_loss: Number = 0
    attachment: Number = 0
    limit: Number | None = None

    @property
    def dialect(self) -> Dialect:
        return Dialect(self.decimal, self.encoding, self.sheet)


class RiskSpec(MarginSpec):
    name: str | Whole | None = None
    p: Number | None = None
    count: Whole = 1


class Risk(NamedTuple):
    name: str
    margin: Margin
    p: float | None
    count: int  # type: ignore[assignment]
    observed: tuple[object, Array] | None = None
    """Where the margin is a series of losses: what lines its rows up with other series, and the losses."""
    sector: str | None = None


class RiskReader:
    """Builds risks from their entries, with file names relative to ``folder``."""

    def __init__(self, folder: Path, specs: list[RiskSpec]) -> None:
        self._folder, self._specs = folder, specs
        self.files: dict[Path, None] = {}
        """The tables that were read, in order."""
        self.notes: list[str] = []
        """How the tables were understood, in a line each."""
        self._siblings: dict[tuple[object, ...], Siblings] = {}
        for spec in specs:
            if spec.file and spec.column and spec.table == "losses":
                self._siblings.setdefault(_rows_of(spec), Siblings()).columns.append(spec.column)

    def risks(self) -> list[Risk]:
        limits.RISKS.check(sum(spec.count for spec in self._specs))
        result = []
        for k, spec in enumerate(self._specs):
            with located(f"risk {k + 1}" + (f" ({spec.name!r:.60})" if spec.name is not None else "")):
                result += self._entry(spec, f"X{k + 1}")
        limits.RISKS.check(sum(risk.count for risk in result))
        return result

    def part(self, spec: MarginSpec | None, name: str) -> Margin:
        if spec is None:
            raise InputError('frequency needs a severity, such as {distribution = "exponential", mean = 10}')
        with located(name):
            _check_keys(spec)
            return self._margin(spec)

    def _entry(self, spec: RiskSpec, default_name: str) -> list[Risk]:
        _check_keys(spec)
        if str(spec.name).strip() == "":
            raise InputError("name is empty")
        count = inputs.whole(spec.count, "count")
        p = None if spec.p is None else inputs.probability(spec.p)
        if spec.file is None:
            return [Risk(default_name if spec.name is None else str(spec.name), self._margin(spec), p, count)]
        if spec.table == "schedule":
            return [risk._replace(p=risk.p or p) for risk in self._schedule(spec)]
        reading = self._read(spec)
        single_name = str(spec.name if spec.name is not None else reading.default_name or spec.column or default_name)
        family = spec.name if spec.name is not None else reading.default_name
        prefix = f"{family} " if family is not None else ""
        as_observed = count == 1 and not spec.model_fields_set & _TERMS
        table = (self._path(spec).resolve(), spec.sheet)
        risks = []
        for margin, name, own_p, sector, series in reading.risks:
            observed = ((table, series.rows), series.losses) if series and as_observed else None
            risks.append(Risk(prefix + name if name else single_name, margin, own_p or p, count, observed, sector))
        return risks

    def _schedule(self, spec: RiskSpec) -> list[Risk]:
        if stated := spec.model_fields_set & {"name", "count", "column", *_TERMS}:
            raise InputError(f"a schedule takes {min(stated)} from its own columns; remove the key")
        _table_keys(spec, "schedule")
        source = self._source(spec)
        rows = []
        for place, cells in schedule.entries(source):
            with located(place):
                rows.append((place, checked(RiskSpec, cells)))
        limits.RISKS.check(sum(row.count for _, row in rows))
        self._note(source, "")
        result = []
        for place, row in rows:
            with located(place):
                result += self._entry(row, "")
        return result

    def _margin(self, spec: MarginSpec) -> Margin:
        if spec.distribution is not None:
            return _with_terms(families.margin(spec.distribution, **_parameters(spec)), spec)
        if spec.values is not None:
            if spec.probabilities is None:
                raise InputError("values needs probabilities, one for each value")
            return _with_terms(Discrete(spec.values, spec.probabilities), spec)
        if spec.frequency is not None:
            parts = self.part(spec.frequency, "frequency"), self.part(spec.severity, "severity")
            return _with_terms(Compound(*parts), spec)
        risks = [] if spec.table == "schedule" else self._read(spec).risks
        if [risk.name for risk in risks] != [""]:
            raise InputError("this table describes several risks, and one distribution is needed here")
        return risks[0].margin

    def _read(self, spec: MarginSpec) -> Reading:
        """The risks of the entry's table, under the entry's terms."""
        source = self._source(spec)
        is_implied = "table" not in spec.model_fields_set and is_period_table(source.glance())
        name = "year-loss" if is_implied else spec.table
        keys = checked(KINDS[name].keys, _table_keys(spec, name))
        if not source.siblings.series:
            refuse_other_layouts(source, name)
        reading = KINDS[name].read(source, keys)
        warn_of_suspects(source)
        note = self._note(source, reading.understood)
        risks = [risk._replace(margin=_with_terms(risk.margin, spec)) for risk in reading.risks]
        for risk in risks if note else []:
            risk.margin.description = note
        return reading._replace(risks=risks)

    def _note(self, source: Source, understood: str) -> str:
        parts = [understood] if understood else []
        if source.where:
            parts.append(f"kept the rows where {described(source.where)}, and left out {source.left_out:,}")
        note = f"{source.name}: {'; '.join(parts)}" if parts else ""
        if note and note not in self.notes:
            self.notes.append(note)
            _log.info("%s", note)
        return note

    def _source(self, spec: MarginSpec) -> Source:
        siblings = self._siblings.get(_rows_of(spec)) if spec.column and spec.table == "losses" else None
        return Source(self._path(spec), spec.dialect, spec.column, spec.where, siblings)

    def _path(self, spec: MarginSpec) -> Path:
        path = self._folder / (spec.file or "").replace("\\", "/")
        if "\0" in str(path):
            raise InputError(f"file is not a valid name: {spec.file!r:.60}")
        self.files[path.resolve()] = None
        return path


def _rows_of(spec: MarginSpec) -> tuple[object, ...]:
    return spec.file, spec.dialect, str(spec.where)


def _check_keys(spec: MarginSpec) -> None:
    extra = list(spec.model_extra or {})
    given = spec.model_fields_set - set(extra)
    sources = [source for source in _SOURCE_KEYS if source in given]
    table_keys = [key for kind in KINDS.values() for key in kind.keys.model_fields]
    for key in extra:
        if "distribution" in sources and key.casefold() in families.PARAMETERS:
            continue
        if _kinds_with(key):
            if sources and "file" not in sources:
                raise _misplaced(key)
            continue
        hint = suggest(key, [*type(spec).model_fields, *table_keys])
        is_slip = "?" in hint and len(key) > 3 and key.casefold() not in families.PARAMETERS
        if is_slip or (sources and "distribution" not in sources):
            raise InputError(f"unknown key {key!r:.60}; {hint}")
    if len(sources) != 1:
        raise InputError(f"give exactly one of {', '.join(_SOURCE_KEYS)}; got {' and '.join(sources) or 'none'}")
    for source, keys in _SOURCE_KEYS.items():
        if source not in sources and given & keys:
            raise InputError(f"{min(given & keys)} has no meaning here; it goes with {source}")


def _table_keys(spec: MarginSpec, kind: str) -> dict[str, Any]:
    """The entry's keys that belong to its kind of table."""
    keys = spec.model_extra or {}
    for key in keys:
        if kind not in _kinds_with(key):
            raise _misplaced(key)
    return keys


def _kinds_with(key: str) -> list[str]:
    tidy = re.sub(r"[\s-]+", "_", key.strip().casefold())
    return [name for name, kind in KINDS.items() if tidy in kind.keys.model_fields]


def _misplaced(key: str) -> InputError:
    kinds = " or ".join(f'"{name}"' for name in _kinds_with(key))
    return InputError(f"{key} has no meaning here; it goes with table = {kinds}")


def _parameters(spec: MarginSpec) -> dict[str, Any]:
    parameters: dict[str, Any] = dict(spec.parameters)
    for name, value in (spec.model_extra or {}).items():
        if name in parameters:
            raise InputError(f"{name} is given twice")
        with located(name):
            parameters[name.strip()] = to_number(value)
    return parameters


def _with_terms(margin: Margin, spec: MarginSpec) -> Margin:
    if spec.model_fields_set & {"attachment", "limit"}:
        margin = Layer(margin, spec.attachment, spec.limit)
    return ZeroInflated(margin, spec.no_loss) if spec.no_loss else margin
