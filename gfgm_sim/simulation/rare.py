"""Outcomes that a run draws too rarely for its standard errors to know of them.

Their chances follow from the model. There are three sorts: the far tails of the margins, rare states of the
indicators, and losses that are each drawn often enough but seldom together.
"""

import math
from collections.abc import Hashable
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import ndtri

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.risks import Risks
from gfgm_sim.sampling.sampler import BlockSampler, Sampler
from gfgm_sim.simulation.outcomes import HUGE, Outcomes
from gfgm_sim.simulation.per_book import once_per_book
from gfgm_sim.support.numerics import chunks
from gfgm_sim.support.types import ComplexArray, FloatArray

_TAILS = 0.5 ** np.arange(1, 50.1, 0.25)
"""The tail probabilities that cut each side of a margin into cells, four to an octave."""
_MIDDLES = np.sqrt(_TAILS[1:] * _TAILS[:-1])
_EDGE_CDF = np.append(_TAILS[:0:-1], 1 - _TAILS)
_EDGE_SF = np.append(1 - _TAILS[:0:-1], _TAILS)
_CELL_CHANCES = np.append(np.diff(_TAILS[::-1]), -np.diff(_TAILS))

_ROUND_OFF = 1e-13
"""A smaller chance is noise of the Fourier transform."""
_BLUR_REACH = float(-ndtri(1e-16))
"""A normal density, and its transform, vanish this many standard deviations out."""
_USUAL_BLUR = 1 / 4
"""As a share of the total's spread, beside which a smaller shift is of no account."""
_FINEST_BLUR = 1 / 400
"""As a share of the range of ``E[S | I]``. It keeps the transform to about 500 frequencies."""
_BLUR_DOUBT = 3
"""The blur hardly ever moves a shift by more standard deviations than this."""
_POINTS_PER_FREQUENCY = 4
"""Twice the fewest that the transform needs."""
_MOST_UNLIKE = 200
"""With more risks, an exchangeable law is mixed over their average, since the cost grows with ``d^2``."""
_EQUAL_LOSSES = 1e-7
"""A drawn loss and a quantile that differ by less than this share are the same value."""

_losses_of: WeakKeyDictionary[Risks, Outcomes] = WeakKeyDictionary()
"""The same risks under several copulas share these."""


@once_per_book
def rare_outcomes(sampler: BlockSampler) -> "RareOutcomes":
    return RareOutcomes(sampler.risks, sampler.law if isinstance(sampler, Sampler) else None)


class RareOutcomes:
    """The model's own account of what draws may miss. Without a law of indicators, only the margins are known."""

    def __init__(self, risks: Risks, law: Law | None) -> None:
        self._risks, self._law = risks, law

    @cached_property
    def losses(self) -> Outcomes:
        """For each kind of risk, its quantiles less its median, in rising order."""
        if self._risks not in _losses_of:
            _losses_of[self._risks] = _losses(self._risks)
        return _losses_of[self._risks]

    @cached_property
    def least_total(self) -> float:
        """With every risk in its lowest cell."""
        return float(self._risks.sizes @ (self._risks.medians + self.losses.shifts[:, 0]))

    @cached_property
    def usual_total(self) -> float:
        """The mean, as far as the cells go."""
        return float(self._risks.sizes @ (self._risks.medians + self.losses.shifts @ _CELL_CHANCES))

    @cached_property
    def states(self) -> Outcomes:
        """The law of ``E[S | I] - E[S]``, from its characteristic function and under a slight normal blur."""
        law, whole_book = self._law, np.ones(1, int)
        no_shift = Outcomes(np.zeros((1, 1)), np.ones((1, 1)), whole_book)
        if law is None:
            return no_shift
        gaps = self._gaps()
        if law.d > _MOST_UNLIKE:
            gaps = law.nearest_tiltable(gaps)
        extent = np.abs(gaps).sum()
        if extent == 0:
            return no_shift

        blur = max(_USUAL_BLUR * self._risks.spread, _FINEST_BLUR * extent)
        start = gaps.clip(max=0).sum() - _BLUR_REACH * blur
        period = extent + 2 * _BLUR_REACH * blur
        frequencies = np.arange(0, _BLUR_REACH / blur, 2 * math.pi / period)
        logs = self._log_transform(law, gaps, frequencies) + 1j * start * frequencies - (blur * frequencies) ** 2 / 2

        points = _POINTS_PER_FREQUENCY * len(frequencies)
        chances = np.fft.irfft(np.exp(logs), points)
        chances[chances < _ROUND_OFF] = 0
        shifts = start + period * np.arange(points) / points - gaps @ law.p
        return Outcomes(shifts[None], chances[None], whole_book, blur=_BLUR_DOUBT * blur)

    def excess_of_states(self, total: float) -> float:
        """About ``E[(S - total)+]``, as far as states of the indicators alone lead there."""
        states = self.states
        # The blur has moved mass outwards, so only what lies well beyond it counts.
        certain_totals = self.usual_total + states.shifts - 2 * states.blur
        return float(np.sum(states.chances * (certain_totals - total).clip(min=0)))

    def excess_of_losses(self, total: float, sampler: BlockSampler, seed: int, draws: int) -> float:
        """``E[(S - total)+]`` by conditional Monte Carlo, which sees one large loss further than the draws do.

        In each draw, each risk in turn is integrated over the values at which it is the largest one
        (Asmussen and Kroese, 2006).
        """
        risks, draws = self._risks, min(draws, sampler.block_size)
        totals, shifts = np.empty(draws), np.empty((risks.d, draws))
        states = sampler.draw(seed, 0, totals, shifts)
        shifts -= risks.medians[risks.kind_of, None]

        to_reach_total = total - (totals - shifts)
        rivals = _largest_of_others(shifts)
        to_be_largest = rivals - _EQUAL_LOSSES * np.abs(rivals)
        least = np.maximum(to_reach_total, to_be_largest)

        excess = np.zeros(draws)
        members = np.split(np.argsort(risks.kind_of, kind="stable"), np.cumsum(risks.sizes)[:-1])
        for own, values, chances in zip(members, self.losses.shifts, self._cell_chances, strict=True):
            state, first_cell = states[own], values.searchsorted(least[own])
            chance_beyond = _sums_from(chances)[state, first_cell]
            shift_beyond = _sums_from(chances * values)[state, first_cell]
            excess += (shift_beyond - to_reach_total[own] * chance_beyond).sum(axis=0)
        # A draw that is itself next to the total says that such totals are drawn, not that they are missed.
        return float((excess.sum() - excess.max()) / draws)

    @staticmethod
    def _log_transform(law: Law, gaps: FloatArray, frequencies: FloatArray) -> ComplexArray:
        """``log E[exp(-i t gaps @ I)]`` at each frequency ``t``."""
        distinct, kind_of = np.unique(gaps, return_inverse=True)
        phases = -1j * np.outer(distinct, [0, 1])[:, :, None]
        parts = chunks(len(frequencies), law.d)
        return np.concatenate([law.log_mix(phases * frequencies[part], kind_of) for part in parts])

    def _gaps(self) -> FloatArray:
        """``E[Z1] - E[Z0]`` for each risk. Where there is no mean, the cells' last quantiles stand for the tails."""
        if self._risks.has_moment(1):
            return self._risks.gaps.value
        off, on = np.einsum("ksc,kc->ks", np.array(self._cell_chances), self.losses.shifts).T
        return (on - off)[self._risks.kind_of]

    @cached_property
    def _cell_chances(self) -> list[FloatArray]:
        """For each kind, the chance of each cell in each state."""
        if self._law is None:
            return [_CELL_CHANCES[None]] * len(self._risks.kinds)
        shared: dict[Hashable, FloatArray] = {}
        for kind in self._risks.kinds:
            if kind.levels_key not in shared:
                shared[kind.levels_key] = kind.masses_between_levels(_EDGE_CDF, _EDGE_SF)
        return [shared[kind.levels_key] for kind in self._risks.kinds]


def _losses(risks: Risks) -> Outcomes:
    quantiles = np.array([_cell_quantiles(kind.margin) for kind in risks.kinds])
    shifts = np.nan_to_num(quantiles - risks.medians[:, None], posinf=0, neginf=0).clip(-HUGE, HUGE)
    gains, losses = np.hsplit(shifts, 2)
    # A quantile that SciPy cannot compute repeats the last one that it can.
    gains = np.minimum.accumulate(gains[:, ::-1], axis=1)[:, ::-1]
    losses = np.maximum.accumulate(losses, axis=1)
    shifts = np.hstack([gains, losses])
    return Outcomes(shifts, np.broadcast_to(_CELL_CHANCES, shifts.shape), risks.sizes)


def _cell_quantiles(margin: Margin) -> FloatArray:
    return np.append(margin.ppf(_MIDDLES[::-1]), margin.isf(_MIDDLES))


def _largest_of_others(rows: FloatArray) -> FloatArray:
    """For each entry, the largest of the others in its column."""
    is_largest = np.arange(len(rows))[:, None] == rows.argmax(axis=0)
    second_largest = np.where(is_largest, -np.inf, rows).max(axis=0)
    return np.where(is_largest, second_largest, rows.max(axis=0))


def _sums_from(cells: FloatArray) -> FloatArray:
    """Along each row, the sum from each cell on; and a last column of zeros."""
    padded = np.hstack([cells, np.zeros((len(cells), 1))])
    return np.cumsum(padded[:, ::-1], axis=1)[:, ::-1]
