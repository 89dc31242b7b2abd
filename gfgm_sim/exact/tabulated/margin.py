"""The margin that stands in for a total."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from gfgm_sim.exact import moments
from gfgm_sim.exact.factors.calculator import FactorExact, with_states_for_its_law
from gfgm_sim.exact.schemes import outcomes
from gfgm_sim.exact.tabulated.shape import assumed_tail_of, jumps_of, support_intervals
from gfgm_sim.exact.tail import table
from gfgm_sim.exact.tail.remainder import asymptote_of
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.expectations import far
from gfgm_sim.margins.profile import Profile
from gfgm_sim.margins.risks import TwoStateRisks
from gfgm_sim.margins.tabulated.curve import Table, curve_through
from gfgm_sim.margins.tails import Tails, Undecided, heaviest
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.model.measures import Entropic, Mean, Measure, Std
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.estimates import Estimate, Logs
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support.content import Content

_DEPTH = 1e-100
"""The curve, with its continuation, reaches this tail probability."""
_ROOM_BEFORE_THE_END = 1e10
"""A list ends abruptly, so its last values, up to this many times as likely, show whether more would matter."""


class TabulatedTotal(Margin):
    """Nothing is computed until the margin is first asked about its law."""

    is_computed = True

    def __init__(self, book: Portfolio, rtol: float) -> None:
        self.book, self._rtol = book, rtol
        self.with_states = with_states_for_its_law(book, rtol)
        self._risks = risks = self.with_states.risks
        self._rule: MixingRule = self.with_states.rule
        self.key = ("total", book, rtol)
        self.left_tail = heaviest(margin.left_tail for margin in risks.kind_margins)._replace(depth=_DEPTH)
        self.right_tail = heaviest(margin.right_tail for margin in risks.kind_margins)._replace(depth=_DEPTH)
        critical = book.critical_rate
        if critical.low < self.right_tail.rate:  # Exponential tails come together.
            undecided = Undecided(*critical) if critical.width else Undecided()
            self.right_tail = self.right_tail._replace(
                rate=critical.low, finite_at_rate=False, doubtful_rates=undecided
            )
        self.assumed_tail = assumed_tail_of(risks)

    @cached_property
    def support(self) -> Interval:  # type: ignore[override]
        """Round-off must not leave an atom outside it, or beside its end."""
        ends, atoms = np.array(self._risks.support), self.atoms
        if len(atoms):
            ends = np.where(np.isclose(ends, atoms[[0, -1]], rtol=1e-12, atol=0), atoms[[0, -1]], ends)
        return Interval(*map(float, ends))

    @property
    def atoms(self) -> FloatArray:  # type: ignore[override]
        return self._table.law.atoms

    @property
    def gaps(self) -> FloatArray:  # type: ignore[override]
        return self._table.law.gaps

    @property
    def is_discrete(self) -> bool:  # type: ignore[override]
        return self._table.law.is_discrete

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self._table.law.cdf_and_sf(x)

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        return self._table.law.quantile(cdf, sf)

    def closed_cumulant(self, gamma: float) -> Estimate | None:
        if not self.right_tail.has_mgf(gamma):
            return None
        entropic = self.moment(Entropic(gamma), lambda: moments.entropic(self._risks, self._rule, gamma))
        return Estimate(gamma * entropic.value, gamma * entropic.error)

    def moment(self, measure: Measure, from_the_states: Callable[[], MeasureEstimate]) -> MeasureEstimate:
        """Under a factor copula, a moment needs a quadrature of its own."""
        return from_the_states() if self.book.has_states else FactorExact(self.book, [], self._rtol).figure(measure)

    def quantile_error(self, cdf: FloatArray, sf: FloatArray, smoothing: float = 0.0) -> FloatArray:
        return self._table.quantile_error(cdf, sf, smoothing) + self._risks.quantile_error(cdf, sf, smoothing)

    def content(self) -> Content:
        risks = self._risks
        if not self.book.has_states:
            unstressed = self.book.unstressed
            return "total", list(unstressed.margins), unstressed.copula, list(self.book.conditions.items()), self._rtol
        orientation = bool(risks.high_state) if isinstance(risks, TwoStateRisks) else self.book.unstressed.copula
        return "total", list(risks.margins), self._rule, orientation, self._rtol

    @property
    def known_to(self) -> float:
        """The greatest total whose probability was computed."""
        return self._table.computed_to

    @cached_property
    def profile(self) -> Profile:
        return _TotalProfile(self, lambda: self.known_to)

    @cached_property
    def _table(self) -> Table:
        risks = self._risks
        if risks.discrete and outcomes.cells_to_list(risks) < outcomes.MOST_CELLS:
            listed = outcomes.Outcomes(risks)
            return _exact_table(listed.points, listed.masses(self._rule))
        ranges = table.ranges_for_a_table(risks, self._rule, self._rtol)
        if on_its_lattice := table.on_its_lattice(ranges):
            return _exact_table(*on_its_lattice)
        (jumps, has_all_jumps), asymptote = (
            jumps_of(risks, self._rule),
            None if risks.have_joint_extremes else asymptote_of(risks, ranges.median),
        )
        nodes = table.tail_probabilities(ranges, jumps, has_all_jumps, asymptote)
        return curve_through(nodes, jumps, support_intervals(risks), Tails(self.left_tail, self.right_tail), asymptote)

    def __repr__(self) -> str:
        return f"<Total of {self._risks.d:,} risks, rtol={self._rtol:g}>"


class PartlyKnownProfile(Profile):
    """For a margin whose law was computed up to ``known_to()``, and is only continued from there."""

    def __init__(self, margin: Margin, known_to: Callable[[], float]) -> None:
        super().__init__(margin)
        self._known_to = known_to

    def mgf_part(self, part: far.Part) -> Logs:
        """Where what lies past the computed law has a share in the integral, nothing is known of that share."""
        margin, found = self.margin, super().mgf_part(part)
        last_sound = min(self._known_to(), float(margin.isf(table.DEEPEST_LISTED * _ROOM_BEFORE_THE_END)))
        if min(part.stop, margin.support.high) <= last_sound or self._known_to() >= margin.support.high:
            return found
        beyond = super().mgf_part(part._replace(start=max(part.start, last_sound)))
        return Logs(found.value, found.error + found.share(beyond))


class _TotalProfile(PartlyKnownProfile):
    """The moments follow from those of the book's risks, and need no table."""

    margin: TabulatedTotal

    def mean(self) -> Estimate:
        book = self.margin.book
        mean = self.margin.moment(Mean(), lambda: moments.mean(book.risks))
        return Estimate(mean.value, mean.error)

    def variance(self) -> Estimate:
        book = self.margin.book
        std = self.margin.moment(Std(), lambda: moments.std(book.risks, book.rule))
        return Estimate(std.value**2, std.error * (2 * std.value + std.error))


def _exact_table(points: FloatArray, masses: FloatArray) -> Table:
    law = Discrete(points, masses / masses.sum())
    return Table(law, errors=None, computed_to=law.support.high)
