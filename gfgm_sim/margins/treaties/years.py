"""Treaties on years whose events are listed, settled event by event."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gfgm_sim.margins.listed_years import ListedYears
from gfgm_sim.margins.treaties.terms import Tower, TreatyTerms
from gfgm_sim.numerics.decimals import without_noise
from gfgm_sim.numerics.types import FloatArray


class Settled(NamedTuple):
    """Amounts for each year."""

    net: FloatArray
    """With the premiums for reinstatements, but without the fixed ones."""
    ceded: FloatArray
    in_layers: list[FloatArray]
    """The losses in each layer, before its aggregate terms."""


def settle(years: ListedYears, per_claim: Sequence[Tower], annual: Sequence[Tower], rest: FloatArray) -> Settled:
    """``rest`` is the part of each year's loss that reaches no layer for each event, but is shared in a quota share."""

    def by_year(amounts: FloatArray) -> FloatArray:
        return np.asarray(np.bincount(years.year, amounts, len(years.weights)), float)

    gross, size = by_year(years.losses) + rest, by_year(np.abs(years.losses)) + np.abs(rest)
    left, in_layers = years.losses, []
    for position, tower in enumerate(per_claim):
        parts = [layer.in_layer.at(left) for layer in tower]
        in_layers += [by_year(part) + rest * layer.is_proportional for layer, part in zip(tower, parts, strict=True)]
        rest = rest * (1 - sum(layer.share for layer in tower if layer.is_proportional))
        if position + 1 < len(per_claim):
            left = left - sum(_paid_on_each(layer, part, years) for layer, part in zip(tower, parts, strict=True))

    layers = [layer for tower in per_claim for layer in tower]
    ceded, premiums = np.zeros((2, len(gross)))
    for layer, amounts in zip(layers, in_layers, strict=True):
        ceded += layer.recovery.at(amounts)
        premiums += layer.reinstatement_premium.at(amounts)
    for tower in annual:
        parts = [layer.in_layer.at(gross - ceded) for layer in tower]
        in_layers += parts
        ceded += sum(layer.share * part for layer, part in zip(tower, parts, strict=True))
    net, ceded, *in_layers = (without_noise(amounts, size) for amounts in (gross - ceded + premiums, ceded, *in_layers))
    return Settled(net, ceded, in_layers)


def _paid_on_each(layer: TreatyTerms, in_layer: FloatArray, years: ListedYears) -> FloatArray:
    """An event is paid what it adds to the year's recovery."""
    if not layer.has_aggregate_terms:
        return layer.share * in_layer
    before = np.cumsum(in_layer, dtype=np.longdouble) - in_layer  # The sum over all years must keep each one's digits.
    earlier = (before - before[np.searchsorted(years.year, years.year)]).astype(float)
    return layer.recovery.at(earlier + in_layer) - layer.recovery.at(earlier)
