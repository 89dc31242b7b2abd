"""What a header says that its table is. A table of statistics, or a curve, is never taken for losses.

The abbreviations are those of Open Results Data (ORD), the format of the Oasis catastrophe models.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.files.tables.names import EVENT, EXCEEDANCE, ID, MEAN, QUANTILE, RATE, RETURN_PERIOD, YEAR, named
from gfgm_sim.files.tables.source import Source
from gfgm_sim.files.tables.suspects import MEANINGS
from gfgm_sim.numerics.types import FloatArray

_USE_PERIODS = "use the model's period loss table (SPLT or MPLT), which needs no other key"
_USE_CURVE = 'to use an annual aggregate curve, give a [[risk]] of a portfolio file table = "exceedance"'
_USE_EVENTS = 'with a rate for each event, give a [[risk]] of a portfolio file table = "event-loss"'
_USE_MOMENTS = 'state a distribution by its mean and sd, or give each row one with table = "schedule"'
_STATISTICS = rf"{MEAN}|{MEANINGS['standard deviation']}|median|min(imum)?|max(imum)?|(t?var|cvar|es|p|q)\d*"
_WHOLE_PERCENT = 0.01
_RANKED_ROWS = 20
"""Fewer evenly spaced levels than this are a summary, such as deciles, rather than a sample with its ranks."""


class Layout(NamedTuple):
    what: str
    way_out: str
    kind: str | None = None
    """The kind of table that reads it, if one does."""


def is_period_table(header: Sequence[str]) -> bool:
    """Whether these are the columns of an SPLT or an MPLT, or enough of them."""
    has_losses = named(f"period{ID}", header) and named("loss|meanloss", header)
    return bool(has_losses and named("periodweight|sampleid|sampletype", header) and not named("quantile", header))


def refuse_other_layouts(source: Source, kind: str) -> None:
    """Refuse a table that is not of the ``kind`` as which it would be read."""
    header = source.header_if_any()
    layout = _model_output(source, header, kind)
    if kind in ("losses", "year-loss", "event-loss"):
        layout = layout or _statistics_in_rows(source, header)
    if kind == "losses":
        layout = layout or _summary(source, header)
    if layout and layout.kind != kind:
        raise InputError(f"{source.name}: is {layout.what}, and not a list of losses; {layout.way_out}")


def _model_output(source: Source, header: Sequence[str], kind: str) -> Layout | None:
    by_event, by_year, by_summary = named(EVENT, header), named(YEAR, header), named("summaryid", header)
    sample = named("sampleid|sidx", header)
    if is_period_table(header):
        way_out = 'gfgm-sim run reads it as it is, and so does a [[risk]] with table = "year-loss" or no table'
        return Layout("a period loss table (SPLT or MPLT) with a row for each event", way_out, "year-loss")
    if named("eptype|epcalc", header) and named("returnperiod", header):
        what = "exceedance curves by sample (PSEPT)" if sample else "exceedance curves (EPT)"
        return Layout(f"a table of {what}", f"{_USE_CURVE} and where = {{EPType = 3}}, or {_USE_PERIODS}", "exceedance")
    if named("quantile", header) and (by_summary or named("periodweight", header)):
        return Layout(f"a table of quantiles of each event's loss ({'QPLT' if by_year else 'QELT'})", _USE_PERIODS)
    if by_year:
        return None
    if by_event and sample:
        is_one_sample = kind == "event-loss" and len(set(source.peek(sample).cells[sample])) == 1
        what = "a table of samples of each event's loss (SELT), which does not say how often events occur"
        return None if is_one_sample else Layout(what, _USE_PERIODS)
    if by_summary and named("meanloss|mean", header):
        if by_event:
            return Layout("a table of each event's mean loss (MELT)", f"{_USE_EVENTS}, or {_USE_PERIODS}", "event-loss")
        if named("sampletype|type|sdloss|standarddeviation", header):
            return Layout("a table of average annual losses (ALT or PALT)", _USE_PERIODS)
    return None


def _summary(source: Source, header: Sequence[str]) -> Layout | None:
    """The likes of those tables from other tools. With years or dates, a table lists what happened."""
    if named(f"{YEAR}|.*date", header):
        return None
    is_of_means = named(MEAN, [source.column] if source.column else header)
    has_spread = named(MEANINGS["standard deviation"], header)
    if named(EVENT, header):
        is_rated = named(RATE, header) and (is_of_means or has_spread)
        return Layout("an event loss table", _USE_EVENTS) if is_rated or (is_of_means and has_spread) else None
    level = named(f"{RETURN_PERIOD}|{EXCEEDANCE}|{QUANTILE}", header)
    if not level and (short := named("ep", header)) and _holds_probabilities(source, short):
        level = short  # Otherwise it is earned premium.
    if level and level != source.column and not _ranks_every_row(source, level):
        return Layout(f"a curve of losses by {level!r}", _USE_CURVE)
    return Layout("a table of statistics", _USE_MOMENTS) if is_of_means and has_spread else None


def _statistics_in_rows(source: Source, header: Sequence[str]) -> Layout | None:
    """Several statistics or quantiles of one loss, each in a row of its own."""
    if label := named(MEANINGS["statistic"], header):
        labels = set(map(str, source.peek(label).cells[label]))
        if len(labels) > 1 and named(_STATISTICS, list(labels)):
            return Layout("a table of statistics", f"choose the rows of losses in {label!r} with where")
    level = named(QUANTILE, header)
    owners = [column for column in (named(YEAR, header), named(EVENT, header)) if column]
    if level and owners:
        cells = source.peek(level, *owners).cells
        levels = set(cells[level])
        losses = set(zip(*(cells[owner] for owner in owners), strict=True))
        # A sampled loss may carry the quantile at which it was drawn, but no loss then has them all.
        if len(levels) > 1 and len(cells[level]) >= len(levels) * len(losses) and len(losses) > 1:
            return Layout(f"a table of quantiles for each {owners[-1]}", "use the model's sampled or mean losses")
    return None


def _levels(source: Source, column: str) -> FloatArray:
    """The column as numbers, or nothing if it holds others."""
    try:
        return source.peek(column).numbers(column, shares=[column])[0]
    except InputError:
        return np.empty(0)


def _holds_probabilities(source: Source, column: str) -> bool:
    levels = _levels(source, column)
    return len(levels) > 0 and bool(np.all((levels >= 0) & (levels <= 1)))


def _ranks_every_row(source: Source, column: str) -> bool:
    """Whether the levels step evenly from 0 to 1, so that the rows are equally likely after all."""
    levels = _levels(source, column)
    if len(levels) < _RANKED_ROWS:
        return False
    if named(RETURN_PERIOD, [column]):
        levels = 1 / levels.clip(min=1)
    elif levels.max() > 1:
        levels = levels / 100
    even = (np.arange(len(levels)) + 0.5) / len(levels)
    # A rank may be counted from either end, and be rounded to a whole percent.
    return bool(np.abs(np.sort(levels) - even).max() <= max(1 / len(levels), _WHOLE_PERCENT))
