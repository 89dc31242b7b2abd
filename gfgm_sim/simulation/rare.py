"""Outcomes that a run draws too rarely for its standard errors to know of them.

Their chances follow from the model. There are three sorts: the far tails of the margins, rare states of the
indicators, and losses that are each drawn often enough but seldom together.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from gfgm_sim.margins.split import Split
from gfgm_sim.sampling.sampler import Sampler
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import chunks

MOST_UNSEEN = {0.5: 0.4, 3.0: 1.0, 10.0: 2.5}
"""The outcomes that a run expects so many times may make up so many standard errors.

What is never drawn is a bias, and one of 0.4 standard errors takes a 95% interval to 93%. What is drawn a few
times is partly in the standard error already.
"""

_TAILS = 0.5 ** np.arange(1, 50.1, 0.25)
"""The tail probabilities that cut each side of a margin into cells."""
_MIDDLES = np.sqrt(_TAILS[1:] * _TAILS[:-1])
_CDF, _SF = np.append(_TAILS[:0:-1], 1 - _TAILS), np.append(1 - _TAILS[:0:-1], _TAILS)
_CELL_CHANCES = np.append(np.diff(_TAILS[::-1]), -np.diff(_TAILS))

_HUGE = 1e100
"""Its square is still finite."""
_ROUND_OFF = 1e-13
"""A smaller chance is noise of the Fourier transform."""
_BLUR_REACH = float(-ndtri(1e-16))
"""A normal density, and its transform, vanish this many standard deviations out."""
_FINEST_BLUR = 1 / 400
"""As a share of the range of ``E[S | I]``. It keeps the transform to about 500 frequencies."""
_MOST_UNLIKE = 200
"""With more risks, an exchangeable law is mixed over their average, since the cost grows with ``d^2``."""


class Outcomes(NamedTuple):
    """Rows of discrete laws, of the amounts by which something moves the total from its usual value."""

    shifts: Array
    chances: Array
    copies: Array
    """How many risks each row stands for."""
    blur: float = 0.0
    """Shifts that differ by less than this cannot be told apart."""
    boosts: Array | float = 1.0
    """How many times more often than its chance each outcome is drawn."""

    def rows(self, chosen: Array | list[int]) -> "Outcomes":
        boosts = np.broadcast_to(self.boosts, self.shifts.shape)[chosen]
        return Outcomes(self.shifts[chosen], self.chances[chosen], self.copies[chosen], self.blur, boosts)


Effect = Callable[[Outcomes], Array]
"""How far each outcome moves an estimate, for each unit of its chance."""


class RareOutcomes:
    """The model's own account of what draws may miss."""

    def __init__(self, sampler: Sampler) -> None:
        self._sampler, self._risks = sampler, sampler.risks

    @cached_property
    def medians(self) -> Array:
        return self._risks.medians

    @cached_property
    def losses(self) -> Outcomes:
        """For each kind of risk, its quantiles less its median, in rising order."""
        quantiles = np.array(
            [np.append(kind.margin.ppf(_MIDDLES[::-1]), kind.margin.isf(_MIDDLES)) for kind in self._risks.kinds]
        )
        shifts = np.nan_to_num(quantiles - self.medians[:, None], posinf=0, neginf=0).clip(-_HUGE, _HUGE)
        gains, losses = np.hsplit(shifts, 2)
        # A quantile that SciPy cannot compute repeats the last one that it can.
        gains = np.minimum.accumulate(gains[:, ::-1], axis=1)[:, ::-1]
        shifts = np.hstack([gains, np.maximum.accumulate(losses, axis=1)])
        return Outcomes(shifts, np.broadcast_to(_CELL_CHANCES, shifts.shape), self._risks.sizes)

    @cached_property
    def states(self) -> Outcomes:
        """The law of ``E[S | I] - E[S]``, from its characteristic function and under a slight normal blur."""
        law, gaps = self._sampler.law, self._gaps()
        if law.d > _MOST_UNLIKE:
            gaps = law.nearest_tiltable(gaps)
        extent = np.abs(gaps).sum()
        if extent == 0:
            return Outcomes(np.zeros((1, 1)), np.ones((1, 1)), np.ones(1))
        blur = max(self._risks.spread / 4, _FINEST_BLUR * extent)
        start, period = gaps.clip(max=0).sum() - _BLUR_REACH * blur, extent + 2 * _BLUR_REACH * blur
        frequencies = np.arange(0, _BLUR_REACH / blur, 2 * math.pi / period)
        distinct, kinds = np.unique(gaps, return_inverse=True)
        phases = -1j * np.outer(distinct, [0, 1])[:, :, None]
        logs = np.concatenate(
            [law.log_mix(phases * frequencies[part], kinds) for part in chunks(len(frequencies), law.d)]
        )
        points = 4 * len(frequencies)
        chances = np.fft.irfft(np.exp(logs + 1j * start * frequencies - (blur * frequencies) ** 2 / 2), points)
        chances[chances < _ROUND_OFF] = 0
        shifts = start + period * np.arange(points) / points - gaps @ law.p
        return Outcomes(shifts[None], chances[None], np.ones(1), blur=3 * blur)

    def _gaps(self) -> Array:
        """``E[Z1] - E[Z0]`` for each risk. Where there is no mean, the cells' last quantiles stand for the tails."""
        if self._risks.has_moment(1):
            return self._risks.gaps.value
        chances = np.array([self._cell_chances[kind.split] for kind in self._risks.kinds])
        means = np.einsum("ksc,kc->ks", chances, self.losses.shifts)
        return (means[:, 1] - means[:, 0])[self._risks.kind_of]

    @cached_property
    def _cell_chances(self) -> dict[Split, Array]:
        """The chance of each cell in both states."""
        return {split: split.masses(_CDF, _SF) for split in {kind.split for kind in self._risks.kinds}}

    def excess_of_states(self, total: float) -> float:
        """About ``E[(S - total)+]``, as far as states of the indicators alone lead there."""
        states = self.states
        mean = self._risks.sizes @ (self.medians + self.losses.shifts @ _CELL_CHANCES)
        return float(np.sum(states.chances * (mean + states.shifts - 2 * states.blur - total).clip(min=0)))

    def excess_of_losses(self, total: float, seed: int, draws: int) -> float:
        """``E[(S - total)+]`` by conditional Monte Carlo, which sees one large loss further than the draws do.

        In each draw, each risk in turn is integrated over the values at which it is the largest one
        (Asmussen and Kroese, 2006).
        """
        risks, draws = self._risks, min(draws, self._sampler.block_size)
        totals, shifts = np.empty(draws), np.empty((risks.d, draws))
        states = self._sampler.draw(seed, 0, totals, shifts)
        shifts -= self.medians[risks.kind_of, None]
        largest = shifts.max(axis=0)
        is_largest = np.arange(risks.d)[:, None] == shifts.argmax(axis=0)
        largest_other = np.where(is_largest, np.where(is_largest, -np.inf, shifts).max(axis=0), largest)
        needed = total - (totals - shifts)
        least = np.maximum(needed, largest_other - 1e-7 * np.abs(largest_other))  # Equal losses count.
        excess = np.zeros(draws)
        members = np.split(np.argsort(risks.kind_of, kind="stable"), np.cumsum(risks.sizes)[:-1])
        for own, values, kind in zip(members, self.losses.shifts, risks.kinds, strict=True):
            chances = self._cell_chances[kind.split]
            cells = states[own], np.searchsorted(values, least[own])
            excess += (_sums_from(chances * values)[cells] - needed[own] * _sums_from(chances)[cells]).sum(axis=0)
        # A draw that is itself next to the total says that such totals are drawn, not that they are missed.
        return float((excess.sum() - excess.max()) / draws)


class Allowance(NamedTuple):
    stderr: float
    """The least standard error beside which the rarest outcomes, taken together, do not matter."""
    blame: Array
    """For one risk of each row, the mean square of what the draws miss."""


def allowance(outcomes: Outcomes, effect: Effect, draws: float) -> Allowance:
    # An outcome that is drawn more often than its due counts for less each time.
    chances = outcomes.chances * outcomes.boosts * outcomes.copies[:, None]
    sizes = certain_sizes = np.abs(effect(outcomes)) / outcomes.boosts
    if outcomes.blur:
        nearer = np.sign(outcomes.shifts) * (np.abs(outcomes.shifts) - outcomes.blur).clip(min=0)
        certain_sizes = np.abs(effect(outcomes._replace(shifts=nearer))) / outcomes.boosts
    largest_first = np.argsort(-sizes, axis=None, kind="stable")  # The rows are sorted runs, which this merges.
    expected = draws * np.cumsum(chances.ravel()[largest_first])
    allowances = []
    for times, most in MOST_UNSEEN.items():
        reached = sizes.ravel()[largest_first[min(int(np.searchsorted(expected, times)), sizes.size - 1)]]
        missed = (certain_sizes - reached).clip(0, _HUGE)
        blame = (chances * missed**2).sum(axis=1) / outcomes.copies
        allowances.append(Allowance(float(np.sum(chances * missed)) / most, blame))
    return max(allowances, key=lambda each: each.stderr)


def _sums_from(cells: Array) -> Array:
    """Along each row, the sum from each cell on; and a last column of zeros."""
    return np.cumsum(np.hstack([cells, np.zeros((len(cells), 1))])[:, ::-1], axis=1)[:, ::-1]
