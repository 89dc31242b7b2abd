"""The total on an evenly spaced lattice, by FFT."""

import copy
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from gfgm_sim.exact.schemes.fourier import Fourier
from gfgm_sim.exact.schemes.points import OnPoints
from gfgm_sim.exact.schemes.windows import index_window
from gfgm_sim.margins.discretise import Piece, spread
from gfgm_sim.margins.risks import Risks
from gfgm_sim.support import limits
from gfgm_sim.support.numerics import tidy, without_noise
from gfgm_sim.support.types import FloatArray, IntArray

_FINEST_TIDY_STEP = 1e-10
"""Relative to the totals. Rounding the points of a finer lattice to short decimals would make it uneven."""


class Lattice(Fourier, OnPoints):
    """The sum of risks on lattices of one spacing. Its window holds it under any law, so nothing wraps around.

    Args:
        pieces: One for each kind of risk.
        kinds: Each risk's position in ``pieces``.
        step: The spacing of the pieces.
        exact: Whether the risks' true values lie on the points, so that nothing was rounded.
        allocate: Whether to make the transforms that allocations need.

    The other arguments set the attributes of ``Scheme``; by default nothing was cut off.
    """

    def __init__(
        self,
        pieces: Sequence[Piece],
        kinds: IntArray,
        step: float,
        *,
        exact: bool = False,
        allocate: bool = False,
        excess: FloatArray | None = None,
        excess_error: float = 0.0,
        top: float = math.inf,
        doubt: float = 0.0,
    ) -> None:
        self.name = "exact lattice" if exact else "refined lattice"
        self.pieces, self.kinds, self.spacing = pieces, kinds, step
        self.discrete = exact
        self.step = 0.0 if exact else step
        self.excess = np.zeros(len(kinds)) if excess is None else excess
        self.excess_error, self.top, self.doubt = excess_error, top, doubt

        sizes = np.bincount(kinds)
        window = index_window([piece.pmfs for piece in pieces], sizes)
        cells = window.last - window.first
        limits.LATTICE_POINTS.check(cells)
        limits.FFT_CELLS.check(cells * len(pieces))
        self.start, self.size = window.first, fft.next_fast_len(cells + 1, real=True)
        self.points = self._totals(sizes)
        self.keep_spectra((self.transform(piece, step, allocate) for piece in pieces), sizes)
        self.headroom = self._room_within_limits()

    @property
    def floors(self) -> FloatArray:
        """Each risk's first point."""
        return np.array([piece.origin for piece in self.pieces])[self.kinds]

    @property
    def caps(self) -> FloatArray:
        """Each risk's last point."""
        return np.array([piece.last_point(self.spacing) for piece in self.pieces])[self.kinds]

    def atoms(self, risks: Risks, reweighted: Callable[[int, Piece], Piece] | None = None) -> "Lattice":
        """The part of the total in which every risk is on one of its jumps. Its masses stand for no cell.

        ``reweighted`` does to each kind's jumps what was done to this lattice's own piece, such as a tilt.
        """
        pieces = []
        for piece, kind in zip(self.pieces, risks.kinds, strict=True):
            places = (kind.margin.atoms - piece.origin) / self.spacing
            pieces.append(Piece(piece.origin, spread(places, kind.atom_masses, piece.cells)))
        if reweighted:
            pieces = [reweighted(kind, piece) for kind, piece in enumerate(pieces)]
        twin = copy.copy(self)
        twin.step = 0.0
        twin.points = tidy(self.points, np.abs(self.points).max())
        twin.keep_spectra((twin.transform(piece, self.spacing, by_size=False) for piece in pieces), risks.sizes)
        return twin

    def _totals(self, sizes: IntArray) -> FloatArray:
        """The total at each index of the window. True values come as short decimals, where they are such."""
        origins = np.array([piece.origin for piece in self.pieces])
        end = self.start + self.size
        totals = math.fsum(sizes * origins) + self.spacing * np.arange(self.start, end)
        magnitude = sizes @ np.abs(origins) + self.spacing * end
        if self.discrete and self.spacing > _FINEST_TIDY_STEP * magnitude:
            return without_noise(totals, magnitude)
        return totals

    def _room_within_limits(self) -> float:
        rooms = [limits.LATTICE_POINTS.most / self.size, limits.FFT_CELLS.most / (self.size * len(self.pieces))]
        spectrum_grows_with_lattice = len(self.frequencies) > self.size / 4
        if spectrum_grows_with_lattice:
            rooms.append(limits.SPECTRUM_CELLS.most / (len(self.pieces) * len(self.frequencies)))
        return min(rooms)
