"""The terms of one treaty, and what it pays as a function of the loss."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gfgm_sim.errors import InputError
from gfgm_sim.margins.treaties.payout import Piecewise
from gfgm_sim.numerics.estimates import Estimate
from gfgm_sim.support import inputs


@dataclass(frozen=True)
class TreatyTerms:
    attachment: float = 0
    limit: float = math.inf
    share: float = 1
    per: str = "year"
    aggregate_attachment: float = 0
    reinstatements: int | None = None
    reinstatement_rate: float = 0
    premium: float = 0

    def __post_init__(self) -> None:
        checked: dict[str, object] = {"share": inputs.positive(self.share, "share")}
        checked["limit"] = math.inf if self.limit in (None, math.inf) else inputs.positive(self.limit, "limit")
        for name in ("attachment", "aggregate_attachment", "reinstatement_rate", "premium"):
            checked[name] = amount = inputs.number(getattr(self, name), name)
            if amount < 0:
                raise InputError(f"{name} must not be negative; got {getattr(self, name)}")
        is_unlimited = self.reinstatements in (None, math.inf)
        checked["reinstatements"] = None if is_unlimited else inputs.whole(self.reinstatements, "reinstatements", 0)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        self._refuse_contradictions()

    def _refuse_contradictions(self) -> None:
        if self.per not in ("year", "claim", "event"):
            raise InputError(f'per must be "year", "claim" or "event"; got {self.per!r:.60}')
        if self.share > 1:
            raise InputError(f"share must be at most 1, as 0.3 is for 30%; got {self.share:g}")
        is_reinstated = self.reinstatements is not None or self.reinstatement_rate
        if self.is_annual and is_reinstated:
            raise InputError('a layer on the year\'s total has nothing to reinstate; set per = "claim" or "event"')
        if self.is_annual and self.aggregate_attachment:
            raise InputError(
                'aggregate_attachment is for a layer with per = "claim" or "event"; '
                "on the year's total, attachment does that job"
            )
        if is_reinstated and self.limit == math.inf:
            raise InputError("a layer without a limit is never used up, so it has no reinstatements; give its limit")
        if self.reinstatement_rate and not self.premium:
            raise InputError("reinstatement_rate is a share of the premium, so it needs a premium")

    @property
    def is_annual(self) -> bool:
        return self.per == "year"

    @property
    def is_proportional(self) -> bool:
        """A quota share, which is the same on each claim as on their total."""
        return self.attachment == 0 and self.limit == math.inf and not self.aggregate_attachment

    @property
    def has_aggregate_terms(self) -> bool:
        return bool(self.aggregate_attachment or self.reinstatements is not None or self.reinstatement_rate)

    @property
    def annual_limit(self) -> float:
        """The most that the whole layer pays in a year."""
        if self.is_annual:
            return self.limit
        return math.inf if self.reinstatements is None else (1 + self.reinstatements) * self.limit

    @property
    def in_layer(self) -> Piecewise:
        """The part of a loss that falls in the layer. A quota share takes its part of a gain too."""
        return Piecewise.line() if self.is_proportional else Piecewise.layer(self.attachment, self.limit)

    @property
    def recovery(self) -> Piecewise:
        """As a function of the year's losses in the layer."""
        if self.is_proportional:
            return Piecewise.line(self.share)
        return Piecewise.layer(self.aggregate_attachment, self.annual_limit).times(self.share)

    @property
    def reinstatement_premium(self) -> Piecewise:
        """Likewise. It is in proportion to the amount reinstated (Sundt 1991)."""
        if not self.reinstatement_rate or self.reinstatements == 0:
            return Piecewise.line(0)
        reinstated = Piecewise.layer(self.aggregate_attachment, self.annual_limit - self.limit)
        return reinstated.times(self.reinstatement_rate * self.premium / self.limit)


Tower = Sequence[TreatyTerms]
"""Layers that see the same loss."""


class LayerFigures(NamedTuple):
    """Of one treaty, for a year."""

    mean_recovery: Estimate
    mean_premium: Estimate
    """With that for reinstatements."""
    chance_hit: Estimate
    chance_exhausted: Estimate


def left_by(towers: Sequence[Tower]) -> Piecewise:
    """What these leave of a loss, one after another, if their aggregate terms are set aside."""
    left = Piecewise.line()
    for tower in towers:
        kept = Piecewise.line()
        for layer in tower:
            kept = kept.plus(layer.in_layer, -layer.share)
        left = kept.after(left)
    return left


def check_tower(tower: Tower) -> None:
    if len({layer.is_annual for layer in tower if not layer.is_proportional}) > 1:
        raise InputError("the layers of a tower see the same loss, so all are for the year, or all for each claim")
    kept = left_by([tower])
    if (overlaps := kept.knots[kept.slopes[1:] < 0]).size:
        raise InputError(f"the layers overlap from {overlaps[0]:g} on, where they would pay more than the whole loss")
