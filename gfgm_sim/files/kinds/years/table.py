"""From a year loss table's rows to its risks."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from itertools import compress

import numpy as np
import pandas as pd

from gfgm_sim.errors import InputError
from gfgm_sim.files.cells.cell import Cell
from gfgm_sim.files.cells.plain import PlainColumn
from gfgm_sim.files.kinds.years import samples, weights
from gfgm_sim.files.kinds.years.columns import Columns, Keys, find_columns, is_read_as_ord, occurrence_columns
from gfgm_sim.files.kinds.years.lines import find_lines
from gfgm_sim.files.kinds.years.outcomes import YearOutcomes
from gfgm_sim.files.kinds.years.samples import Samples
from gfgm_sim.files.kinds.years.weights import Years
from gfgm_sim.files.tables.categories import warn_of_added_rows
from gfgm_sim.files.tables.names import EVENT, all_named, key
from gfgm_sim.files.tables.source import Reading, Source
from gfgm_sim.files.tables.table import Table
from gfgm_sim.files.tables.whole_numbers import whole_numbers
from gfgm_sim.numerics.types import BoolArray, FloatArray, IntArray
from gfgm_sim.support import inputs, limits

_ADVICE = {
    "sample": "its rows are added up; set sample_column if they are alternative outcomes of a year",
    "weight": "set weight_column if it is the probability of each year",
    "perspective": "rows of all perspectives are added up, unless where chooses one",
    "statistic": "rows of all statistics are added up, unless where chooses one",
    "standard deviation": "each event costs its mean, which understates the tail; a table of samples has the spread",
}


def read(source: Source, keys: Keys) -> Reading:
    """One risk, or one for each line."""
    loss = source.column or "loss"
    header = (
        source.header_if_any([keys.year_column or "year", loss])
        or source.header_if_any([loss])
        or source.header_if_any()
    )
    is_ord = is_read_as_ord(keys, header)
    columns = find_columns(source, keys, header, is_ord)
    if keys.years is None and not columns.weight:
        raise InputError("a year loss table needs years, the number of years it covers, those without loss too")
    if keys.years is not None:
        limits.TABLE_ROWS.check(inputs.whole(keys.years, "years"), "years")
    source.advise(_ADVICE)
    listed = source.read([name for name in columns if name])
    drawn = _samples(source, listed, columns, keys)
    lines = find_lines(source, listed, columns, keys)
    limits.RISKS.check(len(lines.names), listed.name)
    labels, year = np.unique(whole_numbers(listed, columns.year), return_inverse=True)
    years = _years(listed, columns, keys, labels=labels, year=year, is_ord=is_ord)

    table = listed.kept(drawn.is_loss)
    shares = [columns.weight] if columns.weight else []  # The weights may be all that settles the decimal mark.
    losses, *_ = table.numbers(columns.loss, *shares, shares=shares)
    if columns.spread and _has_spread(table, columns.spread):
        source.used.discard(key(columns.spread))
    limits.SHEET_CELLS.check(len(lines.names) * (years.count or len(labels)), f"{table.name}, as lines times years")
    line = lines.of_row[drawn.is_loss]
    event = _events(source, header, columns.loss, drawn, np.array([year[drawn.is_loss], drawn.index, line]))
    outcomes = YearOutcomes(labels, year[drawn.is_loss], years, drawn, len(lines.names), event)
    alignment = _alignment(source, columns, outcomes)
    risks = [outcomes.risk(name, losses, np.flatnonzero(line == k), alignment) for k, name in enumerate(lines.names)]

    source.use(occurrence_columns(header, is_ord))
    taken = line >= 0
    most_in_a_year = int(np.bincount(outcomes.year[taken]).max(initial=0))
    warn_of_added_rows(source, table.kept(taken), most_in_a_year, line[taken].tolist())
    default_name = source.path.name.split(".")[0] if is_ord and keys.line_column is None else None
    understood = _understood(is_ord, columns, keys, outcomes)
    return Reading(risks, understood, default_name if keys.line is None else str(keys.line))


def _samples(source: Source, table: Table, columns: Columns, keys: Keys) -> Samples:
    if columns.sample:
        return samples.of_outcomes(source, table, columns.sample, columns.year, keys.samples)
    return samples.of_means(source, table, columns.mean_type) if columns.mean_type else samples.single(table)


def _events(source: Source, header: list[str], loss: str, drawn: Samples, totals: IntArray) -> IntArray | None:
    """Rows are one event if they name it and its time alike. A column of ``totals`` says where a row is added in."""
    rows = totals.shape[1]
    if not all_named(f"{EVENT}|eventname", header):
        has_one_row_each = _groups(list(totals)).max(initial=-1) + 1 == rows
        return None if has_one_row_each else np.arange(rows)
    columns = occurrence_columns(header, is_ord=False)
    cells = source.peek(loss, *columns).cells  # With the losses, so that last rows without an event are kept.
    if any(len(cells[column]) != len(drawn.is_loss) for column in columns):
        return None
    return _alike([cells[column] for column in columns], drawn.is_loss)


def _alike(columns: list[Sequence[Cell]], kept: BoolArray) -> IntArray:
    """A label that kept rows share if their cells are equal, and not all empty. It is less than their number."""
    plain = [column for column in columns if isinstance(column, PlainColumn)]
    if len(plain) == len(columns):
        words = np.hstack([column[kept].words() for column in plain])
        return _groups([*words.T, np.where(words.any(axis=1), -1, np.arange(len(words)))])
    labels = compress(zip(*columns, strict=True), kept)
    first_row: dict[Hashable, int] = {}
    return np.array([first_row.setdefault(label if any(label) else row, row) for row, label in enumerate(labels)], int)


def _groups(keys: Sequence[IntArray]) -> IntArray:
    """Number the distinct combinations of these keys from 0. Hashing them is far quicker than sorting."""
    group = pd.factorize(keys[0])[0]
    for each in keys[1:]:
        codes, distinct = pd.factorize(each)
        if len(distinct) > 1:
            group = pd.factorize(group * len(distinct) + codes)[0]
    return np.asarray(group)


def _years(table: Table, columns: Columns, keys: Keys, labels: FloatArray, year: IntArray, is_ord: bool) -> Years:
    if keys.years is not None and labels[-1] - labels[0] >= keys.years:
        raise InputError(f"{table.name}: runs from year {labels[0]:.0f} to {labels[-1]:.0f}, but years = {keys.years}")
    if not columns.weight:
        return Years(keys.years)
    try:  # The losses may be all that settles the decimal mark.
        given, _ = table.numbers(columns.weight, columns.loss, shares=[columns.weight])
    except InputError:
        (given,) = table.numbers(columns.weight, shares=[columns.weight])
    table.refuse_rows(columns.weight, given < 0, "a weight that is not negative")
    each = weights.of_each_year(table, columns.weight, given, year)
    years = weights.weighted(table.name, labels, each, keys.years, is_ord)
    limits.TABLE_ROWS.check(years.count or 0, f"{table.name}, as years")
    return years


def _has_spread(table: Table, column: str) -> bool:
    with suppress(InputError):
        return bool(table.numbers(column)[0].any())
    return True


def _alignment(source: Source, columns: Columns, outcomes: YearOutcomes) -> Hashable:
    """What two entries must share for their outcomes to be the same years and samples."""
    versions = [source.chosen(name) for name in (columns.sample, columns.mean_type) if name]
    shared = (key(columns.year), outcomes.samples.understood, str(versions))
    with suppress(InputError):
        if not source.where or np.ptp(whole_numbers(source.unfiltered(), columns.year)) < (outcomes.years.count or 0):
            return shared
    return shared, str(source.where)


def _understood(is_ord: bool, columns: Columns, keys: Keys, outcomes: YearOutcomes) -> str:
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
