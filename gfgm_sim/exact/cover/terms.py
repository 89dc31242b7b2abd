"""The terms of a cover on the total, and the laws of what it pays and leaves."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.exact.tabulated.margin import PartlyKnownProfile, TabulatedTotal
from gfgm_sim.margins.profile import Profile
from gfgm_sim.margins.treaties.payout import Payout, Piecewise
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


class CoverPayout(Payout):
    """What is ceded or what is left of a total, whose law is known only so far."""

    def __init__(self, total: TabulatedTotal, terms: Terms, is_net: bool) -> None:
        ceded = Piecewise.layer(terms.attachment, terms.limit).times(terms.share)
        super().__init__(total, Piecewise.line().plus(ceded, -1) if is_net else ceded)
        self._total, self.is_computed = total, True

    @cached_property
    def profile(self) -> Profile:
        return PartlyKnownProfile(self, lambda: float(self.function.at(np.array(self._total.known_to))))
