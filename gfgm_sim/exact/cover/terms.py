"""The terms of a cover on the total, and the laws of what it pays and leaves."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.exact.tabulated.margin import PartlyKnownProfile, TabulatedTotal
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.profile import Profile
from gfgm_sim.margins.tails import Tail
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support import inputs


class Terms(NamedTuple):
    """The cover pays ``share * min(max(S - attachment, 0), limit)``."""

    attachment: float
    limit: float
    share: float

    @classmethod
    def checked(cls, attachment: float, limit: float | None, share: float) -> "Terms":
        width = math.inf if limit is None or limit == math.inf else inputs.positive(limit, "limit")
        terms = cls(inputs.number(attachment, "attachment"), width, inputs.positive(share, "share"))
        if terms.attachment < 0:
            raise InputError(f"attachment must not be negative; got {attachment}")
        if terms.share > 1:
            raise InputError(f"share must be at most 1; got {share}")
        return terms

    @property
    def exhaustion(self) -> float:
        return self.attachment + self.limit

    def layer(self, totals: FloatArray) -> FloatArray:
        return np.clip(totals - self.attachment, 0, self.limit)


class Payout(Margin):
    """What is ceded or what is left: a function of the total that never falls, and is straight but for two kinks."""

    def __init__(self, total: TabulatedTotal, terms: Terms, is_net: bool) -> None:
        self.key, self._total, self._terms = object(), total, terms
        self._outside = float(is_net)
        """The slope below and above the layer."""
        self._inside = 1 - terms.share if is_net else terms.share
        last_slope = self._inside if math.isinf(terms.limit) else self._outside
        self.left_tail = total.left_tail if is_net else Tail(depth=total.left_tail.depth)
        self.right_tail = total.right_tail.scaled(last_slope) if last_slope else Tail(depth=total.right_tail.depth)
        self.support = Interval(*map(float, self._of(np.array(total.support))))
        self.is_discrete, self.is_computed = total.is_discrete, True

        self._of_atoms = self._of(total.atoms)
        self._kinks = self._of(np.array([terms.attachment, terms.exhaustion]))
        flats = self._kinks if not is_net else self._kinks[: int(not self._inside)]
        is_reached = np.isfinite(flats) & (flats >= self.support.low) & (flats <= self.support.high)
        self.atoms = np.union1d(self._of_atoms, flats[is_reached])

    def _of(self, totals: FloatArray) -> FloatArray:
        terms, result = self._terms, np.zeros(len(totals))
        if self._inside:
            result += self._inside * terms.layer(totals)
        if self._outside:
            result += np.minimum(totals, terms.attachment)
        if self._outside and math.isfinite(terms.limit):
            result += np.maximum(totals - terms.exhaustion, 0)
        return result

    def _greatest_total(self, x: FloatArray) -> FloatArray:
        """That leads to at most ``x``."""
        terms, (first, second) = self._terms, self._kinks
        with np.errstate(all="ignore"):
            below = x if self._outside else -math.inf
            within = terms.attachment + (x - first) / self._inside
            above = terms.exhaustion + (x - second) if self._outside and math.isfinite(terms.limit) else math.inf
        return np.where(x < first, below, np.where(x < second, within, above))

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        # Round-off must not carry a value across one of the total's jumps.
        jumps = np.concatenate([[-np.inf], self._total.atoms, [np.inf]])
        passed = np.searchsorted(self._of_atoms, x, side="right")
        totals = self._greatest_total(x).clip(jumps[passed], np.nextafter(jumps[passed + 1], -np.inf))
        return self._total.cdf_and_sf(totals)

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        return self._of(self._total.quantile(cdf, sf))

    def quantile_error(self, cdf: FloatArray, sf: FloatArray, smoothing: float = 0.0) -> FloatArray:
        totals, error = self._total.quantile(cdf, sf), self._total.quantile_error(cdf, sf, smoothing)
        payouts = self._of(totals)
        return np.maximum(self._of(totals + error) - payouts, payouts - self._of(totals - error))

    @cached_property
    def profile(self) -> Profile:
        return PartlyKnownProfile(self, lambda: float(self._of(np.array([self._total.known_to]))[0]))
