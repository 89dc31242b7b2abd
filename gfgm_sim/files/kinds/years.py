"""A year loss table: each year's rows are added up, and a year that is not listed had no loss."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import InputError, suggest
from gfgm_sim.files.layouts import is_period_table
from gfgm_sim.files.settings import Section, Whole
from gfgm_sim.files.source import Reading, Series, Source, TableRisk, refuse_rows
from gfgm_sim.files.suspects import named
from gfgm_sim.files.tables import SUM_LABEL, Table, key, sum_row
from gfgm_sim.files.where import folded, kept
from gfgm_sim.files.years import samples, weights
from gfgm_sim.files.years.labels import whole_numbers
from gfgm_sim.files.years.samples import Samples
from gfgm_sim.files.years.weights import Years
from gfgm_sim.margins.discrete import Discrete, Empirical
from gfgm_sim.support import inputs, limits
from gfgm_sim.support.inputs import Array

_ADVICE = {
    "sample": "its rows are added up; set sample_column if they are alternative outcomes of a year",
    "weight": "set weight_column if it is the probability of each year",
    "perspective": "rows of all perspectives are added up, unless where chooses one",
    "statistic": "rows of all statistics are added up, unless where chooses one",
    "standard deviation": "each event costs its mean, which understates the tail; a table of samples has the spread",
}


class Keys(Section):
    years: Whole | None = None
    year_column: str | None = None
    line_column: str | None = None
    line: str | Whole | None = None
    sample_column: str | None = None
    samples: Whole | None = None
    weight_column: str | None = None


class _Columns(NamedTuple):
    year: str
    loss: str
    line: str | None
    weight: str | None
    sample: str | None
    mean_type: str | None
    spread: str | None


class _Lines(NamedTuple):
    names: list[str]
    """The one name is empty where the entry is a single risk."""
    of_row: Array
    """Each row's place in ``names``, or -1."""


def read(source: Source, keys: Keys) -> Reading:
    """One risk, or one for each line."""
    header = source.glance([keys.year_column or "year", source.column or "loss"]) or source.glance()
    is_ord = is_period_table(header)
    columns = _columns(source, keys, header)
    if keys.years is None and not columns.weight:
        raise InputError("a year loss table needs years, the number of years it covers, those without loss too")
    if keys.years is not None:
        limits.TABLE_ROWS.check(inputs.whole(keys.years, "years"), "years")
    source.advise(_ADVICE)
    listed = source.read([name for name in columns if name])
    drawn = _samples(source, listed, columns, keys)
    lines = _lines(source, listed, columns, keys)
    limits.RISKS.check(len(lines.names), listed.name)
    labels, year = np.unique(whole_numbers(listed, columns.year), return_inverse=True)
    years = _years(listed, columns, keys, labels, year, is_ord)

    table = kept(listed, drawn.is_loss)
    losses = table.numbers(columns.loss, *filter(None, [columns.weight]), shares=[columns.weight or ""])[0]
    if columns.spread and _has_spread(table, columns.spread):
        source.used.discard(key(columns.spread))
    outcomes = _Outcomes(labels, year[drawn.is_loss], years, drawn, len(lines.names), table.name)
    alignment, line = _alignment(source, columns, outcomes), lines.of_row[drawn.is_loss]
    risks = [outcomes.risk(name, losses, np.flatnonzero(line == k), alignment) for k, name in enumerate(lines.names)]

    default_name = source.path.name.split(".")[0] if is_ord and keys.line_column is None else None
    understood = _understood(is_ord, columns, keys, outcomes)
    return Reading(risks, understood, default_name if keys.line is None else str(keys.line))


class _Outcomes:
    """The pairs of a year and a sample, and the pair that each row of losses belongs to."""

    def __init__(self, labels: Array, year: Array, years: Years, drawn: Samples, lines: int, name: str) -> None:
        limits.SHEET_CELLS.check(lines * (years.count or len(labels)), f"{name}, as lines times years")
        self.labels, self.year, self.years, self.samples, self.lines = labels, year, years, drawn, lines
        fits = drawn.count == 1 or lines * (years.count or 0) * drawn.count <= limits.TABLE_ROWS.most
        self.are_rows = years.count is not None and fits
        """Whether they are equally likely, and few enough to list with those that have no loss."""

    def risk(self, name: str, losses: Array, rows: Array, alignment: object) -> TableRisk:
        """The risk whose losses are in these rows."""
        count, drawn = self.years.count or 0, self.samples
        year, sample, losses = self.year[rows], drawn.index[rows], losses[rows]
        if self.are_rows:
            # The remainder gives a year the same place whichever other years are listed.
            place = (self.labels % count).astype(int)[year]
            totals = np.bincount(place * drawn.count + sample, losses, count * drawn.count)
            return TableRisk(Empirical(totals), name, series=Series(alignment, totals))
        pairs, pair = np.unique(year * drawn.count + sample, return_inverse=True)
        of_year = np.full(len(self.labels), 1 / count) if count else np.asarray(self.years.probabilities)
        chances = of_year[pairs // drawn.count] / drawn.count
        rest = 1 - chances.sum()
        no_loss = rest if rest > inputs.MASS_TOLERANCE else 0
        return TableRisk(Discrete(np.append(np.bincount(pair, losses), 0), np.append(chances, no_loss)), name)


def _columns(source: Source, keys: Keys, header: list[str]) -> _Columns:
    """The columns that the keys name, or else those that have Oasis's names."""
    is_ord = is_period_table(header)
    year = keys.year_column or ("Period" if is_ord else "year")
    loss = source.column or (named("loss", header) or "MeanLoss" if is_ord else "loss")
    taken = [year, loss, keys.line_column, keys.sample_column, keys.weight_column]
    free = [name for name in header if key(name) not in map(key, filter(None, taken))]
    sample = keys.sample_column or named("sampleid|sidx", free)
    line = keys.line_column
    if line is None:
        summary = named("summaryid", free) if is_ord else None
        line = summary if keys.line is None else named("line", free) or summary or "line"
    if keys.samples is not None and not sample:
        raise InputError("samples needs sample_column, the column that tells them apart")
    mean_type = None if sample else named("sampletype|type" if named("summaryid", header) else "sampletype", free)
    weight = keys.weight_column or named("periodweight", free)
    return _Columns(year, loss, line or None, weight, sample, mean_type, named("sdloss", free))


def _samples(source: Source, table: Table, columns: _Columns, keys: Keys) -> Samples:
    if columns.sample:
        return samples.of_outcomes(source, table, columns.sample, columns.year, keys.samples)
    return samples.of_means(source, table, columns.mean_type) if columns.mean_type else samples.single(table)


def _years(table: Table, columns: _Columns, keys: Keys, labels: Array, year: Array, is_ord: bool) -> Years:
    if keys.years is not None and labels[-1] - labels[0] >= keys.years:
        raise InputError(f"{table.name}: runs from year {labels[0]:.0f} to {labels[-1]:.0f}, but years = {keys.years}")
    if not columns.weight:
        return Years(keys.years)
    try:  # The losses may be all that settles the decimal mark.
        given = table.numbers(columns.weight, columns.loss, shares=[columns.weight])[0]
    except InputError:
        given = table.numbers(columns.weight, shares=[columns.weight])[0]
    refuse_rows(table, columns.weight, given < 0, "a weight that is not negative")
    each = weights.of_each_year(table, columns.weight, given, year)
    years = weights.weighted(table.name, labels, each, keys.years, is_ord)
    limits.TABLE_ROWS.check(years.count or 0, f"{table.name}, as years")
    return years


def _lines(source: Source, table: Table, columns: _Columns, keys: Keys) -> _Lines:
    everything = _Lines([""], np.zeros(len(table.rows), int))
    if not columns.line:
        return everything
    texts = table.texts(columns.line)
    if named("summaryid", [columns.line]):  # A data frame may have written these ids as 1.0, 2.0.
        texts = [text.removesuffix(".0") for text in texts]
    spelling = {text: folded(text) for text in dict.fromkeys(texts)}
    names = {label: text for text, label in reversed(spelling.items())}
    codes = {label: code for code, label in enumerate(dict.fromkeys(spelling.values()))}
    own = np.array([codes[spelling[text]] for text in texts])
    if keys.line is not None:
        if (label := folded(str(keys.line))) not in codes:
            raise InputError(f"{table.name}: has no line {keys.line!r}; {suggest(keys.line, names.values())}")
        return _Lines([""], np.where(own == codes[label], 0, -1))
    if total := next(filter(SUM_LABEL.fullmatch, spelling), None):
        raise sum_row(table.place(columns.line, texts.index(total)))
    if keys.line_column is None and (len(codes) == 1 or _is_plain_year_table(source, table, columns, keys)):
        return everything
    return _Lines([names[label] for label in codes], own)


def _is_plain_year_table(source: Source, table: Table, columns: _Columns, keys: Keys) -> bool:
    """Stated years and one outcome of each make an ordinary table, whose lines are added up unless asked for."""
    version = columns.sample or columns.mean_type
    return keys.years is not None and not source.where and (not version or len(set(table.cells[version])) == 1)


def _has_spread(table: Table, column: str) -> bool:
    with suppress(InputError):
        return bool(table.numbers(column)[0].any())
    return True


def _alignment(source: Source, columns: _Columns, outcomes: _Outcomes) -> object:
    """What two entries must share for their outcomes to be the same years and samples."""
    versions = [source.chosen(name) for name in (columns.sample, columns.mean_type) if name]
    shared = (key(columns.year), outcomes.samples.understood, str(versions))
    with suppress(InputError):
        if not source.where or np.ptp(whole_numbers(source.unfiltered(), columns.year)) < (outcomes.years.count or 0):
            return shared
    return shared, str(source.where)


def _understood(is_ord: bool, columns: _Columns, keys: Keys, outcomes: _Outcomes) -> str:
    drawn = outcomes.samples
    text = f"{'an ORD period' if is_ord else 'a year'} loss table of {outcomes.years}"
    if drawn.understood:
        text += f", with {drawn.understood}"
    if keys.line is not None:
        text += f", for {columns.line} {keys.line}"
    elif outcomes.lines > 1:
        text += f", in {outcomes.lines:,} lines by {columns.line}"
        text += "" if outcomes.are_rows else ", whose observed total is not given"
    else:
        text += ", as one line"
    if left_out := int(np.sum(~drawn.is_loss)):
        text += f"; left out {left_out:,} {'row' if left_out == 1 else 'rows'} of {drawn.left_out}"
    return text
