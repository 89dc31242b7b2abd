"""The total on an evenly spaced lattice: the FFT of each state of each kind of risk."""

import copy
import math
from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import fft

from gfgm_sim.exact.core.rounding_error import RoundedScheme, Rounding
from gfgm_sim.exact.core.scheme import Fourier
from gfgm_sim.exact.fourier.sieve import Transforms, transforms_by_size, transforms_of
from gfgm_sim.exact.fourier.windows import index_window
from gfgm_sim.margins.discretise import RoundedRisk, rounded_atoms
from gfgm_sim.margins.risks import Risks
from gfgm_sim.numerics.arrays import chunks
from gfgm_sim.numerics.decimals import tidy, without_noise
from gfgm_sim.numerics.tolerances import CELLS_IN_CACHE
from gfgm_sim.numerics.types import ComplexArray, FloatArray, IntArray
from gfgm_sim.support import limits

_FINEST_TIDY_STEP = 1e-10
"""Relative to the totals. Rounding the points of a finer lattice to short decimals would make it uneven."""
_MOST_KINDS_WITH_RATIOS = 2**12
"""With more, the ratios are not kept. Their few frequencies are summed directly, so a run costs only its share."""


class OnLattice(RoundedScheme):
    """A scheme that keeps every frequency that has weight, and so can part a total's atoms from its density."""

    rounded: Sequence[RoundedRisk]
    spacing: float

    @abstractmethod
    def atoms_only(self, risks: Risks) -> RoundedScheme:
        """The same points, for the outcomes in which every risk is on an atom. These masses stand for no cell."""

    @property
    def floors(self) -> FloatArray:
        """Each risk's first point."""
        return np.array([risk.origin for risk in self.rounded])[self.kinds]

    @property
    def caps(self) -> FloatArray:
        """Each risk's last point."""
        return np.array([risk.last_point(self.spacing) for risk in self.rounded])[self.kinds]


class Lattice(Fourier, OnLattice):
    """The sum of risks on lattices of one spacing. Its window holds it under any rule, so nothing wraps around.

    Attributes:
        rounded: Each kind's masses.
        spacing: That of the points. It is also the ``step``, unless the risks' true values lie on them.
    """

    def __init__(
        self, rounded: Sequence[RoundedRisk], kinds: IntArray, spacing: float, start: int, transforms: Transforms
    ) -> None:
        self.name, self.step = "refined lattice", spacing
        self.rounded, self.kinds, self.spacing, self.start = rounded, kinds, spacing, start
        self.size, self.frequencies, self.logs, self.headroom = transforms
        self.excess, self.cells = np.zeros(len(kinds)), len(rounded) * self.size
        self.points = math.fsum(self.floors) + spacing * np.arange(start, start + self.size)
        self._ratios: ComplexArray | None = None

    @classmethod
    def of(cls, rounded: Sequence[RoundedRisk], kinds: IntArray, step: float, *, exact: bool = False) -> "Lattice":
        """``kinds`` has each risk's position in ``rounded``. If ``exact``, no value was moved by the rounding."""
        sizes = np.bincount(kinds)
        first, last = index_window(rounded, sizes)
        limits.LATTICE_POINTS.check(last - first)
        transforms = transforms_of(rounded, sizes, period=fft.next_fast_len(last - first + 1, real=True))
        lattice = cls(rounded, kinds, step, first, transforms)
        if exact:
            lattice._hold_true_values()
        return lattice

    def _hold_true_values(self) -> None:
        """They come as short decimals, where they are such."""
        self.name, self.step, self.discrete = "exact lattice", 0.0, True
        magnitude = np.abs(self.floors).sum() + self.spacing * (self.start + self.size)
        if self.spacing > _FINEST_TIDY_STEP * magnitude:
            self.points = without_noise(self.points, magnitude)

    @property
    def ratios(self) -> ComplexArray:  # type: ignore[override]
        """Made when they are first needed, by when the frequencies are few."""
        if self._ratios is None:
            self._ratios = self._new_ratios(slice(None))
        return self._ratios

    def _ratios_at(self, points: slice) -> ComplexArray:
        return self._new_ratios(points) if len(self.rounded) > _MOST_KINDS_WITH_RATIOS else self.ratios[..., points]

    def _new_ratios(self, points: slice) -> ComplexArray:
        sizes, frequencies = np.bincount(self.kinds), self.frequencies[points]
        ratios = transforms_by_size(self.rounded, self.spacing, sizes, self.size, frequencies)
        for kinds in chunks(len(ratios), ratios[0].size, CELLS_IN_CACHE):
            ratios[kinds] *= np.exp(-self.logs[kinds, :, points])
        return ratios

    @property
    def nbytes(self) -> int:
        return self.logs.nbytes + self.points.nbytes + sum(risk.nbytes for risk in self.rounded)

    def rounding(self, risks: Risks, masses: FloatArray) -> Rounding:
        return Rounding(risks, self, masses, dict(enumerate(self.rounded)))

    def rounded_atoms(self, risks: Risks) -> list[RoundedRisk]:
        """The part of each kind's masses that comes from its atoms."""
        return [rounded_atoms(kind, like, self.spacing) for kind, like in zip(risks.kinds, self.rounded, strict=True)]

    def atoms_only(self, risks: Risks) -> "Lattice":
        return self.part(self.rounded_atoms(risks))

    def part(self, rounded: Sequence[RoundedRisk]) -> "Lattice":
        """The same points for a part of each risk's masses, such as its atoms. These masses stand for no cell."""
        twin = copy.copy(self)
        transforms = transforms_of(rounded, np.bincount(self.kinds), self.size)
        twin.rounded, twin.frequencies, twin.logs = rounded, transforms.frequencies, transforms.logs
        twin.step, twin.points = 0.0, tidy(self.points, np.abs(self.points).max())
        twin._ratios = twin._last_mixed = None  # noqa: SLF001
        return twin
