"""An event loss table, and the year's total that it describes."""

from typing import NamedTuple

import numpy as np
from scipy import stats

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.compound import Compound
from gfgm_sim.margins.discrete import Discrete
from gfgm_sim.margins.event_losses.beta_mixture import BetaMixture
from gfgm_sim.margins.event_losses.beta_table import Betas
from gfgm_sim.numerics.types import BoolArray, FloatArray

_CERTAIN = 1e-6
"""An sd below this share of the mean is finer than any lattice of the annual loss, and counts as 0."""
_ALL_OR_NOTHING = 1e-9
"""A variance this close to the greatest possible, in relative terms, is the greatest."""


class Events(NamedTuple):
    """Each event's annual rate, and its loss: the mean, the standard deviation and the greatest possible."""

    rate: FloatArray
    mean: FloatArray
    sd: FloatArray
    exposure: FloatArray

    def take(self, chosen: BoolArray) -> "Events":
        return Events(*(column[chosen] for column in self))

    @property
    def greatest_variance(self) -> FloatArray:
        """That of a loss that is either 0 or the whole exposure."""
        return self.mean * (self.exposure - self.mean).clip(min=0)

    @property
    def certain(self) -> BoolArray:
        """Which events always cost their mean."""
        return (self.sd <= _CERTAIN * self.mean) | (self.greatest_variance == 0)

    @property
    def all_or_nothing(self) -> BoolArray:
        """Which events have an sd too large for a beta. They get the betas' limit, which keeps the mean."""
        return ~self.certain & (self.sd**2 >= self.greatest_variance * (1 - _ALL_OR_NOTHING))


def annual_loss(events: Events) -> Margin:
    """The year's total, where each event occurs as a Poisson process at its rate.

    >>> annual = annual_loss(Events(*np.array([[2.0], [30.0], [40.0], [1000.0]])))
    >>> round(annual.mean(), 6), round(annual.std() ** 2, 6)
    (60.0, 5000.0)
    """
    events = events.take((events.rate > 0) & (events.mean > 0))
    if not len(events.rate):
        return Discrete([0], [1])
    weight = events.rate / events.rate.sum()
    certain, extreme = events.certain, events.all_or_nothing
    hit = events.mean[extreme] / events.exposure[extreme]  # The chance of all, and not nothing.
    values = np.concatenate([events.mean[certain], events.exposure[extreme], np.zeros(len(hit))])
    masses = np.concatenate([weight[certain], weight[extreme] * hit, weight[extreme] * (1 - hit)])
    if (certain | extreme).all():
        return Compound(stats.poisson(events.rate.sum()), Discrete(values, masses))
    spread = events._replace(rate=weight).take(~(certain | extreme))
    concentration = spread.greatest_variance / spread.sd**2 - 1
    ratio = spread.mean / spread.exposure
    betas = Betas(weight=spread.rate, a=concentration * ratio, b=concentration * (1 - ratio), exposure=spread.exposure)
    return Compound(stats.poisson(events.rate.sum()), BetaMixture(betas, values, masses))
