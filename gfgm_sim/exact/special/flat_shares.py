"""The shares of a VaR in the middle of a flat stretch, where no scenario begins or ends.

Such a total is reached from both sides alike: by a milder scenario whose risks are far up, and by a worse one whose
risks are far down. Neither can be read off a lattice. But a risk's share lies between its usual values and the value at
which it makes up the whole distance alone. The errors span all that, so they are of the order of the stretch.
"""

from typing import NamedTuple

import numpy as np

from gfgm_sim.exact.special.far_tails import ABOVE, AT_OR_BELOW, tail_probability
from gfgm_sim.exact.special.scenarios import Divide, Scenario, whole_book
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.risks import Risks
from gfgm_sim.mixing.rule import MixingRule
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.tolerances import NEGLIGIBLE, TINY
from gfgm_sim.numerics.types import FloatArray

_UNUSUAL = 0.01
"""The probability, in any one state, of lying beyond the usual values on each side."""
_ROUGH_CELLS = 2**8
_MOST_PIECES_TO_WEIGH = 2**8
"""Of scenarios times kinds. With more, every scenario is taken to matter."""


class _Usual(NamedTuple):
    """Each risk's values within a scenario, and the scenario's own ends."""

    scenario: Scenario
    lows: FloatArray
    medians: FloatArray
    highs: FloatArray

    def guess(self, total: float) -> FloatArray:
        """As for normal risks: each makes up a part of the distance in proportion to its variance."""
        widths = self.highs - self.lows
        variances = (widths / max(widths.max(), TINY)) ** 2 + TINY
        shares = self.medians + (total - self.medians.sum()) * variances / variances.sum()
        return shares.clip(self.scenario.lows, self.scenario.highs)

    def limits(self, total: float) -> FloatArray:
        """Two rows, between which the shares of this total lie."""
        lows = np.minimum(self.lows, _left_by_others(total, self.highs)).clip(min=self.scenario.lows)
        highs = np.maximum(self.highs, _left_by_others(total, self.lows)).clip(max=self.scenario.highs)
        lows, highs = np.maximum(lows, _left_by_others(total, highs)), np.minimum(highs, _left_by_others(total, lows))
        return np.array([lows, highs]).clip(self.scenario.lows, self.scenario.highs)


def with_rough_shares(
    quantile: MeasureEstimate, risks: Risks, rule: MixingRule, event: Divide | None
) -> MeasureEstimate:
    """The quantile with shares, given the event behind its stretch if that is known."""
    total = quantile.value
    if event is None:
        sides = [[whole_book(risks, rule)]]
    else:
        sides = [
            _that_matter(risks, event.milder, quantile, side=ABOVE),
            _that_matter(risks, event.worse, quantile, side=AT_OR_BELOW),
        ]
    guesses, limits = [], []
    for scenarios in sides:
        candidates = [_usual_values(risks, scenario) for scenario in scenarios]
        nearest = min(candidates, key=lambda usual: abs(usual.medians.sum() - total))
        guesses.append(nearest.guess(total))
        limits += [usual.limits(total) for usual in candidates]
    shares = np.mean(guesses, axis=0)
    return quantile._replace(shares=shares, share_errors=np.abs(np.vstack(limits) - shares).max(axis=0))


def _left_by_others(total: float, values: FloatArray) -> FloatArray:
    """What each risk must be for the total, if all others have these values."""
    return total - (values.sum() - values)


def _that_matter(risks: Risks, scenarios: list[Scenario], quantile: MeasureEstimate, side: int) -> list[Scenario]:
    """Without those that are negligible beside another, wherever the quantile lies within its error."""
    if len(scenarios) == 1 or len(scenarios) * len(risks.kinds) > _MOST_PIECES_TO_WEIGH:
        return scenarios
    near, far = quantile.value - side * quantile.error, quantile.value + side * quantile.error
    at_most = [tail_probability(risks, each, near, side, _ROUGH_CELLS).high for each in scenarios]
    at_least = max(tail_probability(risks, each, far, side, _ROUGH_CELLS).low for each in scenarios)
    return [each for each, most in zip(scenarios, at_most, strict=True) if most >= NEGLIGIBLE * at_least]


def _usual_values(risks: Risks, scenario: Scenario) -> _Usual:
    # A state can hold as little of a margin as its own probability.
    unusual = _UNUSUAL * risks.weights.min()
    levels = np.array([unusual, 0.5, 1 - unusual])
    parts, part_of = scenario.parts(risks)
    by_part = np.array([_quantiles_between(part.kind.margin, part.low, part.high, levels) for part in parts])
    return _Usual(scenario, *by_part[part_of].T)


def _quantiles_between(margin: Margin, low: float, high: float, levels: FloatArray) -> FloatArray:
    """Of a margin given that it lies between two values."""
    cdf, sf = margin.cdf_and_sf(np.array([np.nextafter(low, -np.inf), high]))
    from_each_end = np.array([1 - levels, levels])
    return margin.quantile(cdf @ from_each_end, sf @ from_each_end).clip(low, high)
