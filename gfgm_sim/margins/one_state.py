"""One of the paper's states ``Z0`` and ``Z1``, as a margin of its own."""

from functools import cached_property

from gfgm_sim.margins.adapters import MarginLike, as_margin
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.profile import Profile
from gfgm_sim.margins.split import GFGMSplit
from gfgm_sim.margins.state_mixture import MixtureProfile, StateMixture
from gfgm_sim.margins.tails import Tail, Tails
from gfgm_sim.numerics.estimates import Estimate
from gfgm_sim.numerics.types import FloatArray, Probability
from gfgm_sim.support import inputs


def states(margin: MarginLike, p: Probability, survival: bool = False) -> tuple[Margin, Margin]:
    """``(Z0, Z1)``: the risk given that its indicator is 0, and given that it is 1. They mix to the margin.

    >>> from scipy import stats
    >>> [round(state.mean(), 9) for state in states(stats.expon(), "1/2")]
    [1.5, 0.5]
    """
    source = as_margin(margin)
    split = GFGMSplit(inputs.probability(p), inputs.flag(survival, "survival"))
    return OneState(source, split, 0), OneState(source, split, 1)


class OneState(StateMixture):
    """Each of its tails is a power of the source's, so it may have moments that the source lacks."""

    split: GFGMSplit

    def __init__(self, source: Margin, split: GFGMSplit, state: int) -> None:
        self.state = state
        super().__init__(source, split, weights=(1.0 - state, float(state)))

    def _tails(self) -> Tails:
        left, right = super()._tails()
        left_power, right_power = self.split.tail_powers(self.state)
        return Tails(_raised(left, left_power), _raised(right, right_power))

    @cached_property
    def profile(self) -> Profile:
        return _OneStateProfile(self)

    def __repr__(self) -> str:
        return f"<Z{self.state} of {self.source!r}, p={self.split.p:g}>"


def _raised(tail: Tail, power: float) -> Tail:
    """The tail whose probabilities are this power of another's."""
    return tail._replace(
        order=tail.order * power,
        rate=tail.rate * power,
        doubtful_orders=tail.doubtful_orders.times(power),
        doubtful_rates=tail.doubtful_rates.times(power),
    )


class _OneStateProfile(MixtureProfile):
    """The other state's moments may be infinite, so these are taken from the state's own quantiles."""

    margin: OneState

    def mixed_log_sf(self, log_sf: FloatArray) -> FloatArray:
        return self.margin.split.log_sf(log_sf)[self.margin.state].clip(max=0)

    def mean(self) -> Estimate:
        return Profile.mean(self)

    def variance(self) -> Estimate:
        return Profile.variance(self)

    def cumulant(self, gamma: float) -> Estimate:
        return Profile.cumulant(self, gamma)
