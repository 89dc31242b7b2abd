"""From the keys that state a margin to the margin, by way of a table if they name one."""

import logging
from collections.abc import Iterable
from typing import NamedTuple

from gfgm_sim.errors import InputError, located
from gfgm_sim.files.kinds import KINDS
from gfgm_sim.files.portfolio.context import Context
from gfgm_sim.files.portfolio.margin_keys import MarginSpec, check_keys, parameters, table_keys
from gfgm_sim.files.settings import checked
from gfgm_sim.files.tables import Dialect
from gfgm_sim.files.tables.layouts import is_period_table, refuse_other_layouts
from gfgm_sim.files.tables.source import Reading, Siblings, Source
from gfgm_sim.files.tables.suspects import warn_of_suspects
from gfgm_sim.files.tables.where import described
from gfgm_sim.margins import families
from gfgm_sim.margins.affine import scaled
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.compound import Compound
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.mixture import Mixture
from gfgm_sim.margins.terms import Layer, ZeroInflated

_log = logging.getLogger("gfgm_sim")


class _Rows(NamedTuple):
    """Entries that agree in these take their losses from the same rows."""

    file: str | None
    dialect: Dialect
    where: str


class MarginReader:
    """Builds margins. It is told of the entries ``to_come``, so that columns of one table are read together."""

    def __init__(self, context: Context, to_come: Iterable[MarginSpec] = ()) -> None:
        self._context = context
        self._siblings: dict[_Rows, Siblings] = {}
        for spec in to_come:
            if spec.file and spec.column and spec.table == "losses":
                self._siblings.setdefault(_rows_of(spec), Siblings()).columns.append(spec.column)

    def part(self, spec: MarginSpec, name: str) -> Margin:
        """A margin that stands under a key of its own, which a refusal names."""
        with located(name):
            check_keys(spec)
            return self.margin(spec)

    def margin(self, spec: MarginSpec) -> Margin:
        """The one margin that checked keys state."""
        if spec.distribution is not None:
            return with_terms(families.margin(spec.distribution, **parameters(spec)), spec)
        if spec.values is not None:
            if spec.probabilities is None:
                raise InputError("values needs probabilities, one for each value")
            return with_terms(Discrete(spec.values, spec.probabilities), spec)
        if spec.frequency is not None:
            frequency = self.part(spec.frequency, "frequency")
            if spec.severity is None:
                raise InputError('frequency needs a severity, such as {distribution = "exponential", mean = 10}')
            return with_terms(Compound(frequency, self.part(spec.severity, "severity")), spec)
        if spec.mixture is not None:
            if not spec.mixture:
                raise InputError('mixture needs parts, such as {weight = 0.9, distribution = "exponential", mean = 10}')
            parts = [self.part(part, f"mixture, part {k}") for k, part in enumerate(spec.mixture, start=1)]
            return with_terms(Mixture(parts, [part.weight for part in spec.mixture]), spec)
        risks = [] if spec.table == "schedule" else self.table(spec, self.source(spec)).risks
        if len(risks) != 1 or risks[0].name:
            raise InputError("this table describes several risks, and one distribution is needed here")
        return risks[0].margin

    def source(self, spec: MarginSpec) -> Source:
        siblings = self._siblings.get(_rows_of(spec)) if spec.column and spec.table == "losses" else None
        path = self._context.table_path(spec.file or "")
        takes_loadings = self._context.takes_loadings
        source = Source(path, spec.dialect, spec.column, spec.where, siblings, spec.ignore_columns, takes_loadings)
        source.locate = self._context.table_path
        return source

    def table(self, spec: MarginSpec, source: Source) -> Reading:
        """The risks of the entry's table, under the entry's terms."""
        is_implied = "table" not in spec.model_fields_set and is_period_table(source.header_if_any())
        kind = "year-loss" if is_implied else spec.table
        keys = checked(KINDS[kind].keys, table_keys(spec, kind))
        was_read_by_a_sibling = bool(source.siblings.series)
        if not was_read_by_a_sibling:
            refuse_other_layouts(source, kind)
        reading = KINDS[kind].read(source, keys)
        warn_of_suspects(source)
        understood = reading.understood
        if kind == "year-loss" and spec.model_fields_set & {"attachment", "limit"}:
            understood += (
                '; the layer is annual, on each year\'s total (a treaty with per = "event" acts on each event)'
            )
        note = self.note(source, understood)
        risks = [risk._replace(margin=with_terms(risk.margin, spec)) for risk in reading.risks]
        if note:
            for risk in risks:
                risk.margin.description = note
        return reading._replace(risks=risks)

    def note(self, source: Source, understood: str = "") -> str:
        """Record how a table was understood, and return that line. It is empty where nothing needs saying."""
        parts = [understood] if understood else []
        if source.where:
            parts.append(f"kept the rows where {described(source.where)}, and left out {source.left_out:,}")
        if source.rows_below:
            parts.append(f"left out the last {source.rows_below:,} of its rows, which only other columns fill")
        if not parts:
            return ""
        note = f"{source.name}: {'; '.join(parts)}"
        if note not in self._context.notes:
            self._context.notes.append(note)
            _log.info("%s", note)
        return note


def _rows_of(spec: MarginSpec) -> _Rows:
    return _Rows(spec.file, spec.dialect, str(spec.where))


def with_terms(margin: Margin, spec: MarginSpec) -> Margin:
    if spec.model_fields_set & {"attachment", "limit"}:
        margin = Layer(margin, spec.attachment, spec.limit)
    if spec.no_loss:
        margin = ZeroInflated(margin, spec.no_loss)
    return scaled(margin, spec.multiplier, spec.shift)
