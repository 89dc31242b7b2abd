"""The ``[[risk]]`` entries of a portfolio file, and the risks they describe."""

from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic import ConfigDict, Field

from gfgm_sim import inputs, limits
from gfgm_sim.errors import InputError, located, suggest
from gfgm_sim.files import loss_tables
from gfgm_sim.files.settings import Number, Section, Whole, checked, to_number
from gfgm_sim.files.tables import Dialect
from gfgm_sim.inputs import Array
from gfgm_sim.margins import families
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.compound import Compound
from gfgm_sim.margins.discrete import Discrete, Empirical
from gfgm_sim.margins.terms import Layer, ZeroInflated

_FILE_KEYS = {"table", "column", "decimal", "encoding", "sheet"}
_TABLE_KEYS = {
    "losses": set(),
    "pmf": {"probability_column"},
    "year-loss": {"years", "year_column", "line", "line_column"},
    "event-loss": {"rate_column"},
    "schedule": set(),
}
_SOURCE_KEYS = {
    "distribution": {"parameters"},
    "values": {"probabilities"},
    "frequency": {"severity"},
    "file": _FILE_KEYS.union(*_TABLE_KEYS.values()),
}
_TERMS = {"no_loss", "attachment", "limit"}


class MarginSpec(Section):
    """Keys that are not listed here are parameters of the distribution."""

    model_config = ConfigDict(extra="allow")

    distribution: str | None = None
    parameters: dict[str, Number] = Field(default_factory=dict)
    values: list[Number] | None = None
    probabilities: list[Number] | None = None
    frequency: "MarginSpec | None" = None
    severity: "MarginSpec | None" = None

    file: str | None = None
    table: Literal["losses", "pmf", "year-loss", "event-loss", "schedule"] = "losses"
    column: str | None = None
    probability_column: str = "probability"
    rate_column: str = "rate"
    year_column: str = "year"
    line_column: str | None = None
    line: str | None = None
    years: Whole | None = None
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
    observed: tuple[Any, Array] | None = None
    """Where the margin is a series of losses: what lines its rows up with other series, and the losses."""


class RiskReader:
    """Builds risks from their entries, with file names relative to ``folder``."""

    def __init__(self, folder: Path, specs: list[RiskSpec]) -> None:
        self._folder, self._specs = folder, specs
        self.files: dict[Path, None] = {}
        """The tables that were read, in order."""
        self._columns: dict[tuple[Path, Dialect], dict[str, Array]] = {}

    def risks(self) -> list[Risk]:
        limits.RISKS.check(sum(spec.count for spec in self._specs))
        result = []
        for k, spec in enumerate(self._specs):
            with located(f"risk {k + 1}" + (f" ({spec.name!r:.60})" if spec.name is not None else "")):
                result += self._entry(spec, f"X{k + 1}")
        limits.RISKS.check(sum(risk.count for risk in result))
        return result

    def _entry(self, spec: RiskSpec, default_name: str) -> list[Risk]:
        _check_keys(spec)
        if str(spec.name).strip() == "":
            raise InputError("name is empty")
        count = inputs.whole(spec.count, "count")
        p = None if spec.p is None else inputs.probability(spec.p)
        if spec.table == "schedule":
            return [risk._replace(p=risk.p or p) for risk in self._schedule(spec)]
        name = str(spec.name if spec.name is not None else spec.line or spec.column or default_name)
        if not (spec.file and spec.table in ("losses", "year-loss")):
            return [Risk(name, self._margin(spec), p, count)]
        series = self._series(spec)
        prefix = f"{spec.name} " if spec.name is not None else ""
        plain = count == 1 and not spec.model_fields_set & _TERMS
        rows = (self._path(spec).resolve(), spec.sheet, spec.table)
        return [
            Risk(
                prefix + line if line else name, _with_terms(Empirical(x), spec), p, count, (rows, x) if plain else None
            )
            for line, x in series.items()
        ]

    def _schedule(self, spec: RiskSpec) -> list[Risk]:
        for key in spec.model_fields_set & {"name", "count", "column", *_TERMS}:
            raise InputError(f"a schedule takes {key} from its own columns; remove the key")
        rows = []
        for place, cells in loss_tables.schedule(self._path(spec), spec.dialect):
            with located(place):
                rows.append((place, checked(RiskSpec, cells)))
        limits.RISKS.check(sum(row.count for _, row in rows))
        result = []
        for place, row in rows:
            with located(place):
                result += self._entry(row, "")
        return result

    def _margin(self, spec: MarginSpec) -> Margin:
        if spec.distribution is not None:
            margin = families.margin(spec.distribution, **_parameters(spec))
        elif spec.values is not None:
            if spec.probabilities is None:
                raise InputError("values needs probabilities, one for each value")
            margin = Discrete(spec.values, spec.probabilities)
        elif spec.frequency is not None:
            margin = Compound(self.part(spec.frequency, "frequency"), self.part(spec.severity, "severity"))
        elif spec.table == "pmf":
            margin = loss_tables.pmf(self._path(spec), spec.column or "value", spec.probability_column, spec.dialect)
        elif spec.table == "event-loss":
            margin = loss_tables.events(self._path(spec), spec.column, spec.rate_column, spec.dialect)
        elif spec.table == "schedule" or list(series := self._series(spec)) != [""]:
            raise InputError("this table describes several risks, and one distribution is needed here")
        else:
            margin = Empirical(series[""])
        return _with_terms(margin, spec)

    def part(self, spec: MarginSpec | None, name: str) -> Margin:
        if spec is None:
            raise InputError('frequency needs a severity, such as {distribution = "exponential", mean = 10}')
        with located(name):
            _check_keys(spec)
            return self._margin(spec)

    def _series(self, spec: MarginSpec) -> dict[str, Array]:
        """Losses by line of business; the one key is empty where the entry is a single risk."""
        path = self._path(spec)
        if spec.table == "year-loss":
            columns = loss_tables.YearColumns(spec.column or "loss", spec.year_column, spec.line_column)
            return loss_tables.years(path, columns, spec.years, spec.line, spec.dialect)
        if spec.column is None:
            return {"": loss_tables.only_column(path, spec.dialect)}
        read = self._columns.setdefault((path, spec.dialect), {})
        if spec.column not in read:  # Every column that is wanted from this file is read in one go.
            same = [s for s in self._specs if (s.file, s.dialect, s.table) == (spec.file, spec.dialect, "losses")]
            names = dict.fromkeys([spec.column, *(s.column for s in same if s.column)])
            try:
                read |= loss_tables.columns(path, list(names), spec.dialect)
            except InputError:  # The fault may be another entry's, which will report it in its turn.
                read |= loss_tables.columns(path, [spec.column], spec.dialect)
        return {"": read[spec.column]}

    def _path(self, spec: MarginSpec) -> Path:
        path = self._folder / (spec.file or "").replace("\\", "/")
        if "\0" in str(path):
            raise InputError(f"file is not a valid name: {spec.file!r:.60}")
        self.files[path.resolve()] = None
        return path


def _check_keys(spec: MarginSpec) -> None:
    given, extra = spec.model_fields_set - set(spec.model_extra or {}), list(spec.model_extra or {})
    sources = [source for source in _SOURCE_KEYS if source in given]
    for key in extra:
        hint = suggest(key, type(spec).model_fields)
        if ("?" in hint and len(key) > 3 and key.casefold() not in families.PARAMETERS) or (
            sources and "distribution" not in sources
        ):
            raise InputError(f"unknown key {key!r:.60}; {hint}")
    if len(sources) != 1:
        raise InputError(f"give exactly one of {', '.join(_SOURCE_KEYS)}; got {' and '.join(sources) or 'none'}")
    own = _FILE_KEYS | _TABLE_KEYS[spec.table] if sources == ["file"] else _SOURCE_KEYS[sources[0]]
    for key in sorted(given & set().union(*_SOURCE_KEYS.values()) - own):
        wanted = next((f'table = "{table}"' for table, keys in _TABLE_KEYS.items() if key in keys), None)
        source = next(source for source, keys in _SOURCE_KEYS.items() if key in keys)
        raise InputError(f"{key} has no meaning here; it goes with {wanted or source}")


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
