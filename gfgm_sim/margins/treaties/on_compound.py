"""Treaties for each claim of a compound: the most exact route for each amount that is asked for."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.compound import Compound
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.treaties.bands import Band, Chain
from gfgm_sim.margins.treaties.drawn import DrawnYears
from gfgm_sim.margins.treaties.listed_law import FarTail
from gfgm_sim.margins.treaties.outcome import OnTheTotal, Programme, figures_of, used_up_above
from gfgm_sim.margins.treaties.payout import Piecewise, payout
from gfgm_sim.margins.treaties.terms import LayerFigures, Tower, TreatyTerms, left_by
from gfgm_sim.numerics.estimates import Estimate

_WHOLE = Piecewise.line()


class OnCompound(Programme):
    """The gross loss is ``multiplier * compound + shift``, of which the shift belongs to no claim."""

    def __init__(
        self,
        gross: Margin,
        per_claim: Sequence[Tower],
        annual: Sequence[Tower],
        compound: Compound,
        multiplier: float,
        shift: float,
    ) -> None:
        super().__init__(gross, [*per_claim, *annual])
        self._per_claim, self._annual, self._shift = per_claim, annual, shift
        self._compound, self._multiplier = compound, multiplier
        self._severity = compound.severity * multiplier
        self._left_of_year = left_by(annual)
        self._aggregate = [layer for tower in per_claim for layer in tower if layer.has_aggregate_terms]
        self._is_in_one_tower = not any(layer.has_aggregate_terms for tower in per_claim[:-1] for layer in tower)
        self._is_proportional = all(layer.is_proportional for tower in annual for layer in tower)

    def _net(self) -> Margin:
        of_year, premium = self._left_of_year, self._fixed_premium
        if not any(layer.reinstatement_premium.slopes.any() for layer in self._aggregate):
            if kept := self._kept:
                return payout(kept, of_year._replace(at_zero=premium))
        elif self._is_proportional and (found := self._amount(0, of_year.slopes[-1], premiums=1)):
            return found + (premium + of_year.slopes[-1] * self._kept_shift)
        return self._drawn.law(lambda year: year.net, self._far_tail(0, of_year.slopes[-1], premiums=1)) + premium

    def _ceded(self) -> Margin:
        kept = float(self._left_of_year.slopes[-1])
        if self._is_proportional and (found := self._amount(1, -kept, premiums=0)):
            return found + (self._shift - kept * self._kept_shift)
        return self._drawn.law(lambda year: year.ceded, self._far_tail(1, -kept, premiums=0))

    def _layers(self) -> list[LayerFigures]:
        figures: list[LayerFigures] = []
        for position, tower in enumerate(self._per_claim):
            earlier = self._per_claim[:position]
            if any(layer.has_aggregate_terms for each in earlier for layer in each):
                break
            for layer in tower:
                each = layer.in_layer.after(left_by(earlier))
                figures.append(figures_of(layer, self._sum_of(each) + self._shift * float(each.slopes[0]), _WHOLE))
        if self._annual and (kept := self._kept):
            figures += OnTheTotal(kept, self._annual).layers
        return figures + [self._drawn_figures(place) for place in range(len(figures), len(self._treaties))]

    @cached_property
    def _kept(self) -> Margin | None:
        """What the terms for each claim leave of the year's loss."""
        found = self._amount(0, 1, premiums=0)
        return found and found + self._kept_shift

    @cached_property
    def _kept_shift(self) -> float:
        """Only a quota share takes a part of it."""
        return self._shift * float(left_by(self._per_claim).slopes[0])

    def _sum_of(self, each: Piecewise) -> Margin:
        """The law of the sum of a function of each claim."""
        if each.is_straight:
            return self._compound * float(self._multiplier * each.slopes[-1])
        part = payout(self._severity, each)
        return Compound(self._compound.frequency, part) if part.sf(0.0) else Discrete([0], [1])

    def _amount(self, gross: float, kept: float, premiums: float) -> Margin | None:
        """The law of this combination of the claims, what is kept of them, and the premiums for reinstatements.

        It is None where only drawn years can give it.
        """
        if not self._aggregate:
            return self._sum_of(Piecewise.line(gross).plus(left_by(self._per_claim), kept))
        *earlier, tower = self._per_claim
        seen, plain = left_by(earlier), left_by([[layer for layer in tower if not layer.has_aggregate_terms]])
        if not self._is_in_one_tower or (gross and not (seen.is_straight and seen.slopes[-1])):
            return None
        each = Piecewise.line(gross and gross / seen.slopes[-1]).plus(plain, kept)
        bands = _bands(each, self._aggregate, kept, premiums)
        severity = payout(self._severity, seen)
        if bands is None or severity.sf(0.0) == 0:
            return None
        return Chain(self._compound.frequency, severity, bands).law(self._far_tail(gross, kept, premiums))

    def _far_tail(self, gross: float, kept: float, premiums: float) -> FarTail:
        """In a very bad year, a layer with an annual limit is used up, and any other pays without regard to others."""
        left, paid = _WHOLE, Piecewise.line(0)
        for tower in self._per_claim:
            lasting = [layer for layer in tower if layer.annual_limit == math.inf]
            for layer in lasting:
                paid = paid.plus(layer.in_layer.after(left), layer.reinstatement_premium.slopes[-1])
            left = left_by([lasting]).after(left)
        each = Piecewise.line(gross).plus(left, kept).plus(paid, premiums)
        functions = [f for layer in self._aggregate for f in (layer.recovery, layer.reinstatement_premium)]
        distance = sum(f.knots[-1] * f.slopes.max() for f in [*functions, self._left_of_year]) + abs(self._shift)
        return FarTail(self._sum_of(each), float(distance))

    @cached_property
    def _drawn(self) -> DrawnYears:
        return DrawnYears(self._compound.frequency, self._severity, self._per_claim, self._annual, self._shift)

    def _drawn_figures(self, place: int) -> LayerFigures:
        layer, mean = self._treaties[place], self._drawn.mean
        reinstating = mean(lambda year: layer.reinstatement_premium.at(year.in_layers[place]))
        recovery = mean(lambda year: layer.recovery.at(year.in_layers[place]))
        is_unlimited = layer.limit == math.inf and self._far_tail(0, 1, 0).like.mean() == math.inf
        return LayerFigures(
            mean_recovery=Estimate(math.inf, 0.0) if is_unlimited else recovery,
            mean_premium=Estimate(layer.premium + reinstating.value, reinstating.error),
            chance_hit=mean(lambda year: (year.in_layers[place] > layer.aggregate_attachment).astype(float)),
            chance_exhausted=mean(lambda year: (year.in_layers[place] > used_up_above(layer)).astype(float)),
        )


def _bands(each: Piecewise, layers: Sequence[TreatyTerms], kept: float, premiums: float) -> list[Band] | None:
    """``each`` is the amount for a claim without these layers. None if terms of different extent overlap."""
    extents = sorted({(layer.attachment, layer.limit) for layer in layers})
    ends = [float(Piecewise.layer(*extent).knots[-1]) if extent[1] < math.inf else math.inf for extent in extents]
    if any(end > attachment for end, (attachment, _) in zip(ends, extents[1:], strict=False)):
        return None

    def from_(low: float) -> Piecewise:
        return each.after(Piecewise.line(1, low))._replace(at_zero=0.0)

    edges = [0.0, *(edge for (low, _), end in zip(extents, ends, strict=True) for edge in (low, end)), math.inf]
    bands = []
    for position, (low, high) in enumerate(pairwise(edges)):
        if position % 2 == 0:
            if low < high or position == 0:
                bands.append(Band(low, high - low, from_(low), is_aggregate=False))
            continue
        extent, knots = extents[position // 2], each.knots
        if ((knots > low) & (knots < high)).any():
            return None
        amount = Piecewise.line(from_(low).slopes[1])
        for layer in layers:
            if (layer.attachment, layer.limit) == extent:
                amount = amount.plus(layer.recovery, -kept).plus(layer.reinstatement_premium, premiums)
        bands.append(Band(*extent, amount, is_aggregate=True))
    return bands
