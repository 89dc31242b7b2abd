"""A stress under a copula without states: its draws, its probability, and what it leaves of the risks' tails."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import LimitError
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.named import Margins, named_margins
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.stressed import Above
from gfgm_sim.margins.tails import TailSide
from gfgm_sim.model.draws_only import DrawsOnlyCopula
from gfgm_sim.model.measures import Measure
from gfgm_sim.model.splitting import margins_only
from gfgm_sim.model.stress import in_words, margin_above
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray, WordArray

_LEAST_CHANCE = 1e-12
"""Of one condition. A 64-bit word then still tells ten million ranks apart within its tail."""
_LEAST_ACCEPTANCE = 5e-4
"""The chance of all conditions given the rarest. At this, a million draws take some minutes."""
_TRIES_AT_A_TIME = 2**15
_ENOUGH_HITS, _MOST_TRIAL_TRIES = 150_000, 2**21
"""A trial tells the acceptance to within a relative 0.3% if it is common, and 3% where it is least."""


class Chance(NamedTuple):
    value: float
    stderr: float


class StressedRanks(DrawsOnlyCopula):
    """The ranks of the losses within the margins of ``risks``, given the conditions.

    A risk with a condition has its margin cut off there, and any other keeps its own. The ranks are not uniform, so
    those margins are not the stressed ones, but they bound their supports and tails.
    """

    def __init__(self, copula: DrawsOnlyCopula, margins: Margins, conditions: Mapping[str, float]) -> None:
        self._copula, self._event, self.d, self.name = copula, in_words(conditions), copula.d, copula.name
        self._margins = dict(zip(margins.names, margins, strict=True))
        cuts = {name: cut for name, value in conditions.items() if (cut := margin_above(margins[name], name, value))}
        self._margins |= cuts
        rarest_first = sorted(cuts, key=lambda name: cuts[name].chance)
        self.chances = np.array([cuts[name].chance for name in rarest_first])
        """Of each condition that can fail."""
        positions = np.array([margins.names.index(name) for name in rarest_first], int)
        self._exceedances = copula.exceedances(positions, self.chances) if cuts else None

    @cached_property
    def risks(self) -> Risks:
        return margins_only(named_margins(self._margins))

    @cached_property
    def probability(self) -> Chance:
        """With its standard error, which is 0 unless two conditions can fail. What cannot be drawn is refused."""
        if self._exceedances is None:
            return Chance(1.0, 0.0)
        if (rarest := float(self.chances[0])) < _LEAST_CHANCE:
            raise LimitError(
                f"{self._event:.200} is too rare to draw: a condition has probability {rarest:.3g}, "
                f"and the least is {_LEAST_CHANCE:g}"
            )
        if len(self.chances) == 1:
            return Chance(rarest, 0.0)
        generator, tries, hits = np.random.default_rng(0), 0, 0
        while tries < _MOST_TRIAL_TRIES and hits < _ENOUGH_HITS:
            hits += self._exceedances.accepted(_TRIES_AT_A_TIME, generator).shape[1]
            tries += _TRIES_AT_A_TIME
        if (acceptance := hits / tries) < _LEAST_ACCEPTANCE:
            raise LimitError(
                f"{self._event:.200} is too rare to draw: of {tries:,} draws that met the rarest condition, {hits:,} "
                f"met the others too, and the least is 1 in {1 / _LEAST_ACCEPTANCE:,.0f}. Drop or lower a condition"
            )
        return Chance(rarest * acceptance, rarest * math.sqrt(acceptance * (1 - acceptance) / tries))

    def words(self, n: int, generator: np.random.Generator) -> WordArray:
        from gfgm_sim.sampling.scores import words_of

        if (exceedances := self._exceedances) is None:
            return self._copula.words(n, generator)
        acceptance = self.probability.value / self.chances[0]
        batches, missing = [], n
        while missing > 0:
            batches.append(exceedances.accepted(min(math.ceil(missing / acceptance), _TRIES_AT_A_TIME), generator))
            missing -= batches[-1].shape[1]
        words = exceedances.completed(np.hstack(batches)[:, :n], generator)

        tails = ((~words[exceedances.risks] + 0.5) * 0.5**64 / self.chances[:, None]).clip(max=1)
        words[exceedances.risks] = words_of(np.minimum(tails, 1 - tails), tails < 0.5)
        return words

    def critical_rate(self, rates: FloatArray) -> Interval:
        return self._copula.critical_rate(rates)

    def keeps_infinite(self, measure: Measure, risks: Risks) -> bool:
        """A condition can thin another risk's tail, so the measure must be infinite by the tails that are kept."""
        if measure.is_finite(risks):  # Only tails that come together make it infinite, so all must be kept.
            keeps_all = self._exceedances is None or bool(self._exceedances.keeps_tail(TailSide.RIGHT).all())
            return keeps_all and self._copula.keeps_infinite(measure, risks)
        kept = self._with_kept_tails
        is_infinite = not measure.is_finite(kept) and self._copula.keeps_infinite(measure, risks)
        return is_infinite and np.array_equal(measure.infinite_value(kept), measure.infinite_value(risks), True)

    @cached_property
    def _with_kept_tails(self) -> Risks:
        if self._exceedances is None:
            return self.risks
        right, left = (self._exceedances.keeps_tail(side) for side in (TailSide.RIGHT, TailSide.LEFT))
        return margins_only(named_margins(list(map(_with_tails, self._margins.values(), right, left))))


def _with_tails(margin: Margin, keeps_right: bool, keeps_left: bool) -> Margin:
    """A margin whose unbounded tails are among those that are kept."""
    if not keeps_right and math.isinf(margin.support.high):
        return Discrete([0.0], [1.0])
    if not keeps_left and math.isinf(margin.support.low):
        return Above(margin, float(margin.ppf(0.5))) if math.isinf(margin.support.high) else Discrete([0.0], [1.0])
    return margin
