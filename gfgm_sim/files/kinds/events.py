"""An event loss table: each event occurs as a Poisson process at its rate."""

from typing import Literal, NamedTuple

import numpy as np

from gfgm_sim.errors import InputError, warn
from gfgm_sim.files.kinds.sample_types import preferred_means
from gfgm_sim.files.settings import Section
from gfgm_sim.files.tables.categories import warn_of_added_rows
from gfgm_sim.files.tables.names import LOSS, SD
from gfgm_sim.files.tables.source import Reading, Source, TableRisk
from gfgm_sim.files.tables.table import Table
from gfgm_sim.files.tables.where import shown_values
from gfgm_sim.margins.event_losses import Events, annual_loss
from gfgm_sim.numerics.types import FloatArray, IntArray

# A column is read only under a name that leaves no doubt, so these are narrower than those that raise a warning.
_RATE = r"(event|annual|ann|occurrence)?(rate|freq(uency)?)"
_EVENT = r"event(id|no|num|number)?"
_MEAN = r"(mean|expected|average)loss|loss|mean|perspvalue"
_WHOLE_SD = f"(loss|total)?{SD}(loss|total)?"
_INDEPENDENT = f"{LOSS}{SD}{LOSS}(i|ind|indep|independent)|(ind|indep|independent){LOSS}{SD}{LOSS}"
_CORRELATED = f"{LOSS}{SD}{LOSS}(c|cor|corr|correlated)|(cor|corr|correlated){LOSS}{SD}{LOSS}"
_EXPOSURES = (r"max(imum)?loss", r"exp(value)?|exposure(value)?|exposedvalue", r"tiv|maximpactedexposure")
"""In order of preference: ORD's MaxLoss allows for limits, and its exposures do not."""
_NO_NUMBER = {"", "nan", "-nan", "na", "n/a", "null"}
_ROUNDING = 1e-6
"""Models write single precision, so two figures this close, in relative terms, are the same."""


class Keys(Section):
    uncertainty: Literal["beta", "none"] | None = None
    rate_column: str | None = None
    event_column: str | None = None
    sd_column: str | None = None
    sd_independent_column: str | None = None
    sd_correlated_column: str | None = None
    exposure_column: str | None = None


class _Spread(NamedTuple):
    """The columns of secondary uncertainty. A lone standard deviation stands as the correlated part."""

    independent: str | None = None
    correlated: str | None = None
    exposure: str | None = None

    @property
    def deviations(self) -> list[str]:
        return [column for column in (self.independent, self.correlated) if column]


class _Grouping(NamedTuple):
    """Each row's event, and each event's first row."""

    event: IntArray
    first: IntArray

    def sums(self, values: FloatArray) -> FloatArray:
        return np.asarray(np.bincount(self.event, weights=values), float)


def read(source: Source, keys: Keys) -> Reading:
    rate = _rate_column(source, keys)
    mean = _mean_column(source)
    spread = _spread(source, keys)
    event = _event_column(source, keys)
    # Oasis's older tables call the sample type plain "type".
    sample_type = source.find("SampleType") or (source.find("SummaryId") and source.find("type"))
    perspective = source.find("PerspCode", "Perspective", "PerspectiveCode")
    table = source.read([column for column in (rate, mean, *spread, event, sample_type, perspective) if column])

    notes = []
    if perspective and not source.chosen(perspective):
        _require_one_perspective(table, perspective)
    if sample_type:
        table, note = _of_one_sample_type(table, sample_type)
        notes.append(note)
    grouping = _grouped(table, event)
    events = _events(table, rate, mean, spread, grouping)
    # ORD's summaries are parts of one portfolio, and add up.
    source.use(source.columns_like("summaryid|impactednumlocs|eventname"))
    warn_of_added_rows(source, table, versions=int(np.bincount(grouping.event).max()))
    if len(table.rows) > len(events.rate):
        notes.append(f"its {len(table.rows):,} rows are added up by {event}")
        if len(spread.deviations) == 1 and spread.correlated:
            notes.append("an event's rows are taken to move together, so their standard deviations add")
    notes += _uncertainty_notes(table, events, grouping) if spread.exposure else ["each costs its mean loss"]
    count = f"{len(events.rate):,} event{'s' * (len(events.rate) > 1)}"
    understood = f"an event loss table of {count}, {events.rate.sum():.6g} a year in all"
    return Reading([TableRisk(annual_loss(events))], "; ".join([understood, *notes]))


def _rate_column(source: Source, keys: Keys) -> str:
    source.header([keys.rate_column] if keys.rate_column else [])
    rate = keys.rate_column or source.find("rate") or source.column_like(_RATE, "rate_column")
    if rate is None:
        raise InputError(
            f"{source.name}: has no column of annual rates, which an event loss table needs; "
            f"add one, or set rate_column to one of {', '.join(source.header())}"
        )
    return rate


def _mean_column(source: Source) -> str:
    mean = source.column or source.column_like(_MEAN, "column")
    if mean is None:
        raise InputError(f"{source.name}: set column to the one with the mean loss: {', '.join(source.header())}")
    return mean


def _event_column(source: Source, keys: Keys) -> str | None:
    if keys.event_column is not None:
        return keys.event_column or None
    numbered = source.find("EventId", "EventNo", "EventNum", "EventNumber")
    return numbered or source.column_like(_EVENT, "event_column") or source.find("id")


def _spread(source: Source, keys: Keys) -> _Spread:
    """The columns to read, which are none unless the entry asks for betas."""
    named = _Spread(keys.sd_independent_column, keys.sd_correlated_column or keys.sd_column, keys.exposure_column)
    if keys.sd_column and (keys.sd_independent_column or keys.sd_correlated_column):
        raise InputError("give sd_column, or the independent and correlated parts, but not both")
    if any(named) and keys.uncertainty is None:
        raise InputError('columns of standard deviation or exposure are named, so set uncertainty = "beta" or "none"')
    patterns = (_WHOLE_SD, _INDEPENDENT, _CORRELATED)
    usual = [name for pattern in patterns for name in source.columns_like(pattern)]
    source.use([*usual, *named.deviations])
    if keys.uncertainty != "beta":
        if usual and keys.uncertainty is None:
            warn(
                f"{source.name}: the secondary uncertainty in {' and '.join(usual)} is not used, which understates "
                'the tail; set uncertainty = "beta" to use it, or "none" for the mean losses alone'
            )
        return _Spread()
    return _beta_columns(source, keys, named)


def _beta_columns(source: Source, keys: Keys, named: _Spread) -> _Spread:
    """Those that the entry names, or else the usual ones. Both parts of the sd are preferred to the whole."""
    independent, correlated = None, keys.sd_column
    if not keys.sd_column:
        independent = named.independent or source.column_like(_INDEPENDENT, "sd_independent_column")
        correlated = named.correlated or source.column_like(_CORRELATED, "sd_correlated_column")
        has_parts = named.deviations or (independent and correlated and _are_filled(source, independent, correlated))
        if not has_parts and (whole := source.column_like(_WHOLE_SD, "sd_column")):
            independent, correlated = None, whole
    usual_exposures = (source.column_like(pattern, "exposure_column") for pattern in _EXPOSURES)
    spread = _Spread(independent, correlated, named.exposure or next(filter(None, usual_exposures), None))
    header = ", ".join(source.header())
    if not spread.deviations:
        raise InputError(f"{source.name}: a beta needs a standard deviation; set sd_column to one of {header}")
    if not spread.exposure:
        raise InputError(f"{source.name}: a beta needs the greatest loss; set exposure_column to one of {header}")
    return spread


def _are_filled(source: Source, *columns: str) -> bool:
    """ORD's two parts of the sd are optional, and a model that lacks them writes blanks or zeros."""
    table = source.peek(*columns)
    texts = {str(cell).strip().casefold() for column in columns for cell in table.cells[column]}
    return any(text.strip("0.,") for text in texts - _NO_NUMBER)


def _require_one_perspective(table: Table, column: str) -> None:
    if len(set(table.codes(column))) > 1:
        found = list(dict.fromkeys(table.cells[column]))
        raise InputError(
            f"{table.name}: holds the perspectives {shown_values(found)}, which must not be added up; "
            f'choose one, as in where = {{{column} = "{found[0]}"}}'
        )


def _of_one_sample_type(table: Table, column: str) -> tuple[Table, str]:
    kept, words = preferred_means(table, column)
    if others := np.count_nonzero(~kept):
        words += f", leaving out {others:,} rows of analytical means"
    return table.kept(kept), words


def _grouped(table: Table, column: str | None) -> _Grouping:
    """A row without an event's label is an event of its own."""
    labels = table.codes(column).tolist() if column else [""] * len(table.rows)
    first_row: dict[str | int, int] = {}
    firsts = [first_row.setdefault(label or row, row) for row, label in enumerate(labels)]
    first, event = np.unique(firsts, return_inverse=True)
    return _Grouping(event, first)


def _events(table: Table, rate: str, mean: str, spread: _Spread, grouping: _Grouping) -> Events:
    """Over an event's rows the independent parts add in squares, and all else adds. Its sd is the sum of both parts."""
    if all(str(cell).strip().casefold() in _NO_NUMBER for cell in table.cells[rate]):
        raise InputError(
            f"{table.name}: the column {rate!r} holds no rates, and an annual loss needs each event's annual rate. "
            "Fill it in, or use the model's period loss table (in ORD, the SPLT or MPLT), which needs none"
        )
    columns = [rate, mean, *filter(None, spread)]
    numbers: dict[str | None, FloatArray] = dict(zip(columns, table.numbers(*columns, shares=[rate]), strict=True))
    for column in columns:
        what = {rate: "a rate", mean: "a loss", spread.exposure: "an exposure"}.get(column, "a standard deviation")
        table.refuse_rows(column, numbers[column] < 0, f"{what} that is not negative")
    _require_one_rate(table, rate, numbers[rate], grouping)
    numbers[None] = np.zeros(len(table.rows))
    means = grouping.sums(numbers[mean])
    if spread.exposure is None:
        return Events(numbers[rate][grouping.first], means, np.zeros(len(means)), means)
    exposures = numbers[spread.exposure]
    too_small = exposures < numbers[mean] * (1 - _ROUNDING)
    table.refuse_rows(spread.exposure, too_small, f"at least the mean loss in {mean!r}")
    sd = np.sqrt(grouping.sums(numbers[spread.independent] ** 2)) + grouping.sums(numbers[spread.correlated])
    return Events(numbers[rate][grouping.first], means, sd, np.maximum(grouping.sums(exposures), means))


def _require_one_rate(table: Table, column: str, rates: FloatArray, grouping: _Grouping) -> None:
    first = grouping.first[grouping.event]
    if (differs := ~np.isclose(rates, rates[first], rtol=_ROUNDING, atol=0)).any():
        k = int(differs.argmax())
        raise InputError(
            f"{table.place(column, k)}: the rate is {rates[k]:.9g}, but the same event has {rates[first[k]]:.9g} in "
            f'row {table.rows[first[k]]}. An event has one rate; if each row is its own event, set event_column = ""'
        )


def _uncertainty_notes(table: Table, events: Events, grouping: _Grouping) -> list[str]:
    """Say which events are no betas, and warn of those whose standard deviation had to be lowered."""
    notes = ["each loss is a beta up to its exposure"]
    if certain := np.count_nonzero(events.certain):
        notes.append(f"{certain:,} with no sd, or no room for one, cost their mean")
    if extreme := np.count_nonzero(events.all_or_nothing):
        notes.append(f"{extreme:,} with the greatest possible sd cost their exposure or nothing")
    lowered = events.sd > np.sqrt(events.greatest_variance) + _ROUNDING * events.exposure
    if lowered.any():
        row = table.rows[grouping.first[lowered.argmax()]]
        warn(
            f"{table.name}: in {lowered.sum():,} of {len(lowered):,} events, first in row {row}, the standard "
            "deviation is more than a loss between 0 and the exposure can have. It is lowered to the greatest "
            "possible: such an event costs its whole exposure or nothing, and keeps its mean"
        )
    return notes
