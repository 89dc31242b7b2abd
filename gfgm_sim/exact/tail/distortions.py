"""Distortion measures of one book: stretch after stretch, until the remainder of each is known well enough."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from gfgm_sim.bernoulli.base import Law
from gfgm_sim.errors import LimitError
from gfgm_sim.exact.core.refinement import refine
from gfgm_sim.exact.schemes import outcomes
from gfgm_sim.exact.tail.kinks import Kinks
from gfgm_sim.exact.tail.ranges import Stretch, Stretches
from gfgm_sim.exact.tail.reader import Part, StretchReader, chord_slopes
from gfgm_sim.exact.tail.remainder import Remainder, Remainders
from gfgm_sim.exact.tail.tilted import tilted_schemes
from gfgm_sim.margins.risks import Risks
from gfgm_sim.margins.tabulated.asymptote import Point
from gfgm_sim.model.measures import Distortion
from gfgm_sim.model.results import MeasureEstimate
from gfgm_sim.numerics.arrays import from_each
from gfgm_sim.numerics.tolerances import TINY
from gfgm_sim.numerics.types import FloatArray

_MOST_STRETCHES = 60
_BODY_PART = 0.4
_STRETCH_PART = 0.05
"""The parts of the tolerance that the body, and each later stretch, may use up."""
_PART_OF_ALL_STRETCHES, _PART_OF_THE_UNUSED = 0.8, 0.7
"""A stretch may also take most of what those before it have left. The first weigh most, and cost most."""
_MOST_PART = 0.8
"""What a stretch with an atom or a kink may use up, where its own part is out of reach."""
_ORDER_OF_A_TAIL = 4
"""A usual one. Moving a power tail by a small part of its distance changes it by this many times that part."""
_LEAST_SHIFT = 0.02
_NO_CHANCE = 1e-9
_NO_GAIN = 1.1
"""A best error within this factor of what the stretches so far have already cannot fall much."""
_ROUND_OFF = 1e-13
_ERROR_OF_CELL_MEANS = 2e-8


class DistortedFigures:
    """Maps each of the distortions, which are finite, to its figure. They share their lattices."""

    def __init__(self, risks: Risks, law: Law, distortions: Sequence[Distortion], rtol: float, allocate: bool) -> None:
        self._risks, self._law, self._distortions, self._rtol, self._allocate = risks, law, distortions, rtol, allocate
        self.method: str | None = None

    def __getitem__(self, distortion: Distortion) -> MeasureEstimate:
        return self._figures[distortion]

    @cached_property
    def _figures(self) -> dict[Distortion, MeasureEstimate]:
        if self._risks.discrete and outcomes.cells_to_list(self._risks) < outcomes.MOST_CELLS and self._is_listed_whole:
            return self._by_enumeration()
        return self._by_stretches()

    @property
    def _is_listed_whole(self) -> bool:
        return all(margin.atoms[-1] == margin.support.high for margin in self._risks.kind_margins)

    def _by_enumeration(self) -> dict[Distortion, MeasureEstimate]:
        """Sums of positive terms keep their digits, so nothing needs a tilt."""
        listed = outcomes.Outcomes(self._risks)
        self.method, masses = listed.name, listed.masses(self._law)
        sf = np.append(from_each(masses)[1:], 0).clip(max=1)
        figures = {}
        for distortion in self._distortions:
            value = float(listed.lowest + np.diff(listed.points) @ distortion.g(sf[:-1]))
            wider = distortion.g((sf[:-1] * (1 + _ROUND_OFF)).clip(max=1)) - distortion.g(sf[:-1] * (1 - _ROUND_OFF))
            error = float(np.diff(listed.points) @ wider) + _ROUND_OFF * (abs(listed.lowest) + 100 * abs(value))
            figures[distortion] = MeasureEstimate(value, error)
            if self._allocate:
                (shares,) = listed.allocate(self._law, [chord_slopes(distortion, sf, masses)])
                figures[distortion] = with_shares(figures[distortion], shares, np.zeros(len(shares)))
        return figures

    def _by_stretches(self) -> dict[Distortion, MeasureEstimate]:
        risks = self._risks
        stretches = Stretches(risks, self._law, self._distortions, self._rtol)
        remainders, stretch = Remainders(risks, stretches.median, self._law), stretches.body()
        sums = [_Sum(risks, each, stretches.gains_cut_off(stretch.truncation, each)) for each in self._distortions]
        unsettled = sums
        for _ in range(_MOST_STRETCHES):
            part = self._part(stretch, unsettled)
            for row, each in enumerate(unsettled):
                each.add(part, row, stretch.end, remainders)
            unsettled = [each for each in unsettled if not each.is_settled(self._rtol)]
            if not unsettled or stretch.end >= risks.support.high:
                break
            stretch = stretches.after(stretch.end, part.sf + part.sf_error)
        return {each.distortion: each.figure(self._rtol) for each in sums}

    def _part(self, stretch: Stretch, sums: list["_Sum"]) -> Part:
        risks, law = self._risks, self._law
        unused = _PART_OF_ALL_STRETCHES * self._rtol - max(each.relative_error for each in sums)
        rtol = (
            _BODY_PART * self._rtol
            if math.isinf(stretch.start)
            else max(_STRETCH_PART * self._rtol, _PART_OF_THE_UNUSED * unused)
        )
        distortions, sizes = [each.distortion for each in sums], np.array([each.size for each in sums])
        weight = max(each.weight_left for each in sums)
        finer = tilted_schemes(
            risks, law, stretch.truncation, stretch.tilt, min(rtol / max(weight, TINY), 1), self._allocate
        )
        read = StretchReader(risks, law, distortions, [each.kinks for each in sums], stretch, sizes, self._allocate)
        try:
            refined = refine(finer, read, rtol, risks.smooth, settle_for=_MOST_PART * self._rtol)
        except LimitError:
            names = " or ".join(map(str, distortions))
            raise LimitError(
                f"{names} is out of reach at rtol = {self._rtol:g}: the limits on the lattice's size keep the error "
                "from falling that far. Ask for a larger rtol"
            ) from None
        self.method = self.method or refined.scheme.name
        return Part.of(refined)


class _Sum:
    """One distortion's value and shares over the stretches so far, and the best whole figure that they have led to."""

    def __init__(self, risks: Risks, distortion: Distortion, error: float) -> None:
        self._risks, self.distortion = risks, distortion
        self.kinks = Kinks.of(distortion)
        self._values: FloatArray = np.zeros(1)
        self._errors: FloatArray = np.array([error])
        self._last: Point | None = None
        self._best = MeasureEstimate(math.nan, math.inf)
        self.weight_left = 1.0

    @property
    def size(self) -> float:
        return max(abs(float(self._values[0])), self._risks.spread, TINY)

    @property
    def relative_error(self) -> float:
        """Of the stretches so far."""
        return float(self._errors[0]) / self.size

    def add(self, part: Part, row: int, end: float, remainders: Remainders) -> None:
        self._values, self._errors = self._values + part.values[row], self._errors + part.errors[row]
        before, self._last = self._last, Point(end, part.sf, part.sf_error)
        is_at_the_top = end >= self._risks.support.high
        weight = 0.0 if is_at_the_top else float(self.distortion.g(np.array([min(part.sf, 1)]))[0])
        self.weight_left = weight

        remainder = Remainder(0.0, 0.0) if is_at_the_top else remainders.enclosed(self.distortion, self._last)
        asymptote = before and remainder.error and remainders.along_asymptote(self.distortion, before, self._last)
        if asymptote and asymptote.error < remainder.error:
            remainder = asymptote
        whole = MeasureEstimate(float(self._values[0]) + remainder.value, float(self._errors[0]) + remainder.error)
        if len(self._values) > 1:
            whole = self._allocated(whole, remainder, part.means_at_end, end)
        if whole.error <= self._best.error:
            self._best = whole

    def is_settled(self, rtol: float) -> bool:
        """Also where further stretches could only add to the error."""
        has_met_rtol = self._best.error <= rtol * max(abs(self._best.value), self._risks.spread)
        return has_met_rtol or self._best.error <= _NO_GAIN * self._errors[0]

    def figure(self, rtol: float) -> MeasureEstimate:
        value, error, shares, share_errors = self._best
        if not error <= rtol * max(abs(value), self._risks.spread):
            raise LimitError(
                f"{self.distortion} is out of reach at rtol = {rtol:g}: it comes to {value:.6g} with an error of "
                f"{error:.1e}. Ask for a larger rtol"
            )
        lasting = (_ROUND_OFF if self._risks.discrete else _ERROR_OF_CELL_MEANS) * abs(value)
        return MeasureEstimate(value, error + lasting, shares, None if share_errors is None else share_errors + lasting)

    def _allocated(
        self, whole: MeasureEstimate, remainder: Remainder, means_at_end: FloatArray, end: float
    ) -> MeasureEstimate:
        """Beyond the end, the risks keep the means that they have there, apart from the one large loss."""
        risks, shares = self._risks, self._values[1:] + self.weight_left * means_at_end
        if remainder.parts is None or remainder.chances is None:
            doubt = remainder.error + self.weight_left * (abs(end) + np.abs(means_at_end).sum())
        else:
            large_loss = (means_at_end.sum() - remainder.rest) * remainder.chances
            shares = shares + (remainder.parts - self.weight_left * large_loss)[risks.kind_of]
            doubt = remainder.error + self._doubt_of_the_split(remainder, remainder.chances, end)
        return with_shares(whole, shares, self._errors[1:] + doubt)

    def _doubt_of_the_split(self, remainder: Remainder, chances: FloatArray, end: float) -> float:
        """The asymptote gives every kind the same rest, which shifts their chances by about the rest over the loss."""
        risks, large_loss = self._risks, end - remainder.rest
        unusual = abs(remainder.rest - float(risks.sizes @ risks.medians)) + risks.spread
        shift = _ORDER_OF_A_TAIL * unusual / large_loss + _LEAST_SHIFT
        is_shared = np.count_nonzero(chances > _NO_CHANCE) > 1
        of_the_large_loss = remainder.value + self.weight_left * large_loss if is_shared else 0.0
        return shift * (of_the_large_loss + self.weight_left * unusual)


def with_shares(figure: MeasureEstimate, shares: FloatArray, errors: FloatArray) -> MeasureEstimate:
    """What the shares leave of the value is spread over them by their size, and counts as error in each."""
    left_over = figure.value - shares.sum()
    sizes = np.abs(shares) + TINY
    return figure._replace(
        shares=shares + left_over * sizes / sizes.sum(), share_errors=errors + abs(left_over) + _ROUND_OFF * sizes
    )
