"""The total on an evenly spaced lattice, by FFT."""

import copy
import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from gfgm_sim.exact.schemes.fourier import Fourier
from gfgm_sim.exact.schemes.points import OnPoints
from gfgm_sim.margins.discretise import Piece, spread
from gfgm_sim.margins.risks import Risks
from gfgm_sim.support import limits
from gfgm_sim.support.inputs import Array
from gfgm_sim.support.numerics import NEGLIGIBLE, safe_log, tidy, without_noise

_EVEN = np.linspace(0, 1, 40)


class Lattice(Fourier, OnPoints):
    """The window is wide enough for any law of the indicators, so nothing wraps around."""

    def __init__(
        self,
        pieces: Sequence[Piece],
        kinds: Array,
        step: float,
        *,
        exact: bool = False,
        allocate: bool = False,
        excess: Array,
        doubt: float = 0.0,
        excess_error: float = 0.0,
    ) -> None:
        self.name = "exact lattice" if exact else "refined lattice"
        self.kinds, self.excess, self.excess_error, self.doubt = kinds, excess, excess_error, doubt
        self.discrete, self.step = exact, 0.0 if exact else step
        self.pieces, self.spacing = pieces, step
        sizes = np.bincount(kinds)
        self.start, end = window([piece.pmfs for piece in pieces], sizes)
        limits.LATTICE_POINTS.check(end - self.start)
        limits.FFT_CELLS.check((end - self.start) * len(pieces))
        self.size = fft.next_fast_len(end - self.start + 1, real=True)
        origins = np.array([piece.origin for piece in pieces])
        points = math.fsum(sizes * origins) + step * np.arange(self.start, self.start + self.size)
        size = sizes @ np.abs(origins) + step * (self.start + self.size)
        self.points = without_noise(points, size) if exact and step > 1e-10 * size else points
        self.keep_spectra((self.transform(piece, step, allocate) for piece in pieces), sizes)
        rooms = [limits.LATTICE_POINTS.most / self.size, limits.FFT_CELLS.most / (self.size * len(pieces))]
        if len(self.frequencies) > self.size / 4:  # A spectrum that does not die out grows with the lattice.
            rooms.append(2 * limits.SPECTRUM_CELLS.most / self.logs.size)
        self.headroom = min(rooms)

    @property
    def floors(self) -> Array:
        """Each risk's first point."""
        return np.array([piece.origin for piece in self.pieces])[self.kinds]

    @property
    def caps(self) -> Array:
        """Each risk's last point."""
        return self.floors + self.spacing * np.array([piece.pmfs.shape[1] - 1 for piece in self.pieces])[self.kinds]

    def atoms(self, risks: Risks) -> "Lattice":
        """The part of the total in which every risk is on one of its jumps. Its masses stand for no cell."""
        pieces = []
        for (origin, pmfs), kind in zip(self.pieces, risks.kinds, strict=True):
            places = (kind.margin.atoms - origin) / self.spacing
            pieces.append(Piece(origin, spread(places, kind.atom_masses, pmfs.shape[1] - 1)))
        other = copy.copy(self)
        other._last_masses = None
        other.step, other.points = 0.0, tidy(self.points, np.abs(self.points).max())
        other.keep_spectra((other.transform(piece, self.spacing, False) for piece in pieces), risks.sizes)
        return other


def window(pmfs: list[Array], sizes: Array) -> tuple[int, int]:
    """Chernoff's bounds on the sum of the indices, with every risk in its worse state for each end."""
    longest = max(rows.shape[1] for rows in pmfs)
    span = int(sizes @ [rows.shape[1] - 1 for rows in pmfs])
    theta = np.geomspace(10 / span, max(100 / longest, 1), 28)
    cumulants = np.zeros((2, len(theta)))
    for size, rows in zip(sizes, pmfs, strict=True):
        # Sharing the mass of wide bins between their edges keeps the bound valid, by convexity, and cheap.
        last = rows.shape[1] - 1
        edges = np.unique(np.rint(np.append(_EVEN * last, last**_EVEN))).astype(int)
        masses = np.add.reduceat(rows, edges, axis=1)
        raised = (np.add.reduceat(rows * np.arange(last + 1), edges, axis=1) - masses * edges)[:, :-1] / np.diff(edges)
        masses[:, :-1] -= raised
        masses[:, 1:] += raised
        logs = safe_log(masses.clip(min=0))[:, None]
        for side, places in enumerate([-edges, edges]):
            terms = logs + theta[:, None] * places
            top = terms.max(axis=-1)
            cumulants[side] += size * (top + np.log(np.exp(terms - top[..., None]).sum(axis=-1))).max(axis=0)
    below, above = np.min((cumulants - math.log(NEGLIGIBLE)) / theta, axis=1)
    return max(0, math.floor(-below)), min(span, math.ceil(above))
