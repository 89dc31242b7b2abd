"""The total on an evenly spaced lattice, by FFT."""

import copy
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from gfgm_sim.exact.core.fourier import Fourier, Sieve
from gfgm_sim.exact.core.points import OnPoints
from gfgm_sim.exact.core.stacks import stacks
from gfgm_sim.exact.core.transformer import Transformer
from gfgm_sim.exact.core.windows import index_window
from gfgm_sim.margins.discretise import RoundedRisk, spread
from gfgm_sim.margins.risks import Risks
from gfgm_sim.numerics.decimals import tidy, without_noise
from gfgm_sim.numerics.types import ComplexArray, FloatArray, IntArray
from gfgm_sim.support import limits

_FINEST_TIDY_STEP = 1e-10
"""Relative to the totals. Rounding the points of a finer lattice to short decimals would make it uneven."""
_KINDS_TO_SUM = 16
"""Direct sums have a few times the round-off of an FFT. Over this many kinds it averages out to within ``noise``."""
_WORK_ON_TRIAL = 2**27
"""In points of an FFT: about a second. By then it shows whether the frequencies die out, and so what the rest costs."""


class Lattice(Fourier, OnPoints):
    """The sum of risks on lattices of one spacing. Its window holds it under any law, so nothing wraps around.

    Args:
        pieces: One for each kind of risk.
        kinds: Each risk's position in ``pieces``.
        step: The spacing of the pieces.
        exact: Whether the risks' true values lie on the points, so that nothing was rounded.

    The other arguments set the attributes of ``Scheme``; by default nothing was cut off.
    """

    _ratios: ComplexArray | None

    def __init__(
        self,
        pieces: Sequence[RoundedRisk],
        kinds: IntArray,
        step: float,
        *,
        exact: bool = False,
        excess: FloatArray | None = None,
        excess_error: float = 0.0,
    ) -> None:
        self.name = "exact lattice" if exact else "refined lattice"
        self.pieces, self.kinds, self.spacing = pieces, kinds, step
        self.discrete = exact
        self.step = 0.0 if exact else step
        self.excess = np.zeros(len(kinds)) if excess is None else excess
        self.excess_error = excess_error

        self._origins = np.array([piece.origin for piece in pieces])
        self._mean_length = sum(piece.cells + 1 for piece in pieces) // len(pieces)
        self._sizes = sizes = np.bincount(kinds)
        window = index_window(self._pmfs, sizes)
        cells = window.last - window.first
        limits.LATTICE_POINTS.check(cells)
        self.start, self.size = window.first, fft.next_fast_len(cells + 1, real=True)
        self.points = self._totals(sizes)
        self.take_transforms(pieces)
        self.headroom = self._room_within_limits()
        self.nbytes = self.logs.nbytes + self.points.nbytes + sum(pmfs.nbytes for pmfs in self._pmfs)

    @property
    def ratios(self) -> ComplexArray:  # type: ignore[override]
        """Made when they are first needed, by when the frequencies are few."""
        if self._ratios is None:
            ratios = np.empty(self.logs.shape, complex)
            transformer, origins = self._transformer(self.frequencies), self._origins[:, None, None]
            for kinds, pmfs in stacks(self._pmfs, transformer.cost):
                points = origins[kinds] + self.spacing * np.arange(pmfs.shape[-1])
                ratios[kinds] = transformer(pmfs * points) * np.exp(-self.logs[kinds])
            self._ratios = ratios
        return self._ratios

    @property
    def floors(self) -> FloatArray:
        """Each risk's first point."""
        return self._origins[self.kinds]

    @property
    def caps(self) -> FloatArray:
        """Each risk's last point."""
        return np.array([piece.last_point(self.spacing) for piece in self.pieces])[self.kinds]

    def atoms(self, risks: Risks, reweighted: Callable[[int, RoundedRisk], RoundedRisk] | None = None) -> "Lattice":
        """The part of the total in which every risk is on one of its jumps. Its masses stand for no cell.

        ``reweighted`` does to each kind's jumps what was done to this lattice's own piece, such as a tilt.
        """
        pieces = []
        for piece, kind in zip(self.pieces, risks.kinds, strict=True):
            places = (kind.margin.atoms - piece.origin) / self.spacing
            pieces.append(RoundedRisk(piece.origin, spread(places, kind.atom_masses, piece.cells)))
        if reweighted:
            pieces = [reweighted(kind, piece) for kind, piece in enumerate(pieces)]
        twin = copy.copy(self)
        twin.step = 0.0
        twin.points = tidy(self.points, np.abs(self.points).max())
        twin.take_transforms(pieces)
        return twin

    @property
    def _pmfs(self) -> list[FloatArray]:
        return [piece.pmfs for piece in self.pieces]

    def take_transforms(self, pieces: Sequence[RoundedRisk]) -> None:
        """Stand for these pieces. Each leaves fewer frequencies, and so makes the next cheaper."""
        self.pieces = pieces
        sieve, spent = Sieve(self.size, self._sizes), 0.0
        transformer = self._transformer(sieve.frequencies)

        def cost(length: int) -> float:
            return transformer.cost(length)

        for kinds, pmfs in stacks(self._pmfs, cost):
            if spent > _WORK_ON_TRIAL:
                limits.FFT_CELLS.check(self._work(transformer))
            spent += len(kinds) * cost(pmfs.shape[-1])
            sieve.add(kinds, transformer(pmfs))
            if len(sieve.frequencies) < len(transformer.frequencies):
                transformer = self._transformer(sieve.frequencies)
        self.frequencies, self.logs = sieve.frequencies, sieve.logs()
        self._ratios = self._last_mixed = None

    def _transformer(self, frequencies: IntArray) -> Transformer:
        effective_kinds = self._sizes.sum() ** 2 / (self._sizes @ self._sizes)
        return Transformer(self.size, frequencies, may_sum=effective_kinds >= _KINDS_TO_SUM)

    def _work(self, transformer: Transformer) -> float:
        """Of transforming every kind, in points of an FFT."""
        return len(self.pieces) * transformer.cost(self._mean_length)

    def _totals(self, sizes: IntArray) -> FloatArray:
        """The total at each index of the window. True values come as short decimals, where they are such."""
        origins = self._origins
        end = self.start + self.size
        totals = math.fsum(sizes * origins) + self.spacing * np.arange(self.start, end)
        magnitude = sizes @ np.abs(origins) + self.spacing * end
        if self.discrete and self.spacing > _FINEST_TIDY_STEP * magnitude:
            return without_noise(totals, magnitude)
        return totals

    def _room_within_limits(self) -> float:
        work = self._work(self._transformer(self.frequencies))
        rooms = [limits.LATTICE_POINTS.most / self.size, limits.FFT_CELLS.most / work]
        spectrum_grows_with_lattice = len(self.frequencies) > self.size / 4
        if spectrum_grows_with_lattice:
            rooms.append(limits.SPECTRUM_CELLS.most / (len(self.pieces) * len(self.frequencies)))
        return min(rooms)
