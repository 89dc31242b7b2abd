"""Which of a year loss table's columns holds what."""

from typing import NamedTuple

from gfgm_sim.errors import InputError
from gfgm_sim.files.settings import Section, Whole
from gfgm_sim.files.tables.layouts import is_period_table
from gfgm_sim.files.tables.names import EVENT, ID, YEAR, all_named, key, named
from gfgm_sim.files.tables.source import Source

_OCCURRENCE = (
    f"{EVENT}|eventname|(event|loss|occ|occurrence)?(date|month|day(ofyear)?|hour|minute|seq(uence)?{ID})|occyear"
)


class Keys(Section):
    years: Whole | None = None
    year_column: str | None = None
    line_column: str | None = None
    line: str | Whole | None = None
    sample_column: str | None = None
    samples: Whole | None = None
    weight_column: str | None = None


class Columns(NamedTuple):
    year: str
    loss: str
    line: str | None
    weight: str | None
    sample: str | None
    mean_type: str | None
    """Tells analytical from sampled means, in a table of means."""
    spread: str | None
    """Each event's standard deviation, which is read only to warn that it is left out."""


def is_read_as_ord(keys: Keys, header: list[str]) -> bool:
    """An entry that names the years of a table without ORD's own ``Period`` states an ordinary table."""
    return is_period_table(header) and bool(keys.year_column is None or named("period", header))


def occurrence_columns(header: list[str], is_ord: bool) -> list[str]:
    """Those that say which event a row is, and when it occurred. Adding up over them is what the table is for."""
    return all_named(f"{_OCCURRENCE}|year|summaryid|impactednumlocs" if is_ord else _OCCURRENCE, header)


def find_columns(source: Source, keys: Keys, header: list[str], is_ord: bool) -> Columns:
    """The columns that the keys name, or else those that have the usual names."""
    year = keys.year_column or _year_column(source, header, is_ord)
    loss = source.column or ((named("loss", header) or "MeanLoss") if is_ord else "loss")
    taken = {key(name) for name in (year, loss, keys.line_column, keys.sample_column, keys.weight_column) if name}
    free = [name for name in header if key(name) not in taken]

    sample = keys.sample_column or named("sampleid|sidx", free)
    if keys.samples is not None and not sample:
        raise InputError("samples needs sample_column, the column that tells them apart")
    mean_types = "sampletype|type" if named("summaryid", header) else "sampletype"
    return Columns(
        year=year,
        loss=loss,
        line=_line_column(keys, free, is_ord),
        weight=keys.weight_column or named("periodweight", free),
        sample=sample,
        mean_type=None if sample else named(mean_types, free),
        spread=named("sdloss", free),
    )


def _year_column(source: Source, header: list[str], is_ord: bool) -> str:
    preferred = ("period", f"period{ID}") if is_ord else ("year", f"year{ID}", f"period{ID}", YEAR)
    found = next(filter(None, (all_named(pattern, header) for pattern in preferred)), ["year"])
    plain = [name for name in found if key(name) in ("year", "period")] or found
    if len(plain) > 1:
        raise InputError(f"{source.name}: set year_column to one of {', '.join(plain)}")
    return plain[0]


def _line_column(keys: Keys, free: list[str], is_ord: bool) -> str | None:
    """An empty ``line_column`` asks for none."""
    if keys.line_column is not None:
        return keys.line_column or None
    summary = named("summaryid", free) if is_ord else None
    if keys.line is None:
        return summary
    return named("line", free) or summary or "line"
