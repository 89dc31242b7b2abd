"""The states of a risk on which a stress has put new weights."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from gfgm_sim.margins.base import Margin
from gfgm_sim.margins.states import SplitStates, StateLevels, States
from gfgm_sim.margins.stressed_margins import WEIGHTS_ROUND_OFF, Blended, BlendedList
from gfgm_sim.margins.stressed_split import Blend
from gfgm_sim.numerics.estimates import Moments
from gfgm_sim.numerics.types import FloatArray


class BlendedStates(States):
    """Each state keeps its distribution. Their weights are new, and so is the margin that they mix to."""

    margin: Blended

    def __init__(self, inner: SplitStates, margin: Blended) -> None:
        self._inner, self.margin = inner, margin
        self.weights, self.high = np.array(margin.blend.weights), inner.high

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        return self._inner.cdf_and_sf(x)

    def quantile(self, state: int, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        return self._inner.quantile(state, cdf, sf)

    def quantiles(self, levels: StateLevels) -> FloatArray:
        return self._inner.quantiles(levels)

    def offsets(self) -> Moments:
        value, error = self._inner.offsets()
        shift = self._inner.margin.profile.median - self.margin.profile.median
        return Moments(value + shift, error + WEIGHTS_ROUND_OFF * (abs(shift) + np.ptp(value)))

    def variances(self) -> Moments:
        return self._inner.variances()

    def cumulants(self, gamma: float) -> Moments:
        return self._inner.cumulants(gamma)

    def masses_between_levels(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        return self._inner.masses_between_levels(*self.margin.blend.levels(cdf, sf))

    @property
    def levels_key(self) -> Hashable:
        return self.margin.blend

    def log_masses_between(self, edges: FloatArray) -> FloatArray:
        return self._inner.log_masses_between(edges)

    @property
    def phase_rates(self) -> FloatArray | None:
        return self._inner.phase_rates


class _ListedStates(BlendedStates):
    """The same for a list of values, with each state's cdf and sf given before the first value and at each."""

    def __init__(self, inner: SplitStates, margin: Blended, cdfs: FloatArray, sfs: FloatArray) -> None:
        super().__init__(inner, margin)
        self._cdfs, self._sfs = cdfs, sfs

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        passed = np.searchsorted(self.margin.atoms, x, side="right")
        return self._cdfs[:, passed], self._sfs[:, passed]

    @cached_property
    def atom_masses(self) -> FloatArray:
        cdfs, sfs = self._cdfs, self._sfs
        return np.where(cdfs[:, 1:] < 0.5, cdfs[:, 1:] - cdfs[:, :-1], sfs[:, :-1] - sfs[:, 1:]).clip(min=0)


def reweighted(kinds: Sequence[SplitStates], weights: FloatArray, score_error: float) -> list[States]:
    """Each kind with a row of new weights. Lists of values that are blended alike are worked out in one call.

    An error in the log odds of the conditions moves a weight by that times the covariance of two indicators.
    """
    result: dict[int, States] = {}
    lists: dict[Blend, list[int]] = defaultdict(list)
    for k, (kind, (off, on)) in enumerate(zip(kinds, weights.tolist(), strict=True)):
        blend = Blend(kind.split, (off, on), error=score_error * (off * on) ** 0.5 / 2)
        if _is_complete_list(kind.margin):
            lists[blend].append(k)
        else:
            result[k] = BlendedStates(kind, Blended(kind.margin, blend))
    for blend, alike in lists.items():
        result.update(zip(alike, _blend_lists([kinds[k] for k in alike], blend), strict=True))
    return [result[k] for k in range(len(kinds))]


def _is_complete_list(margin: Margin) -> bool:
    return margin.is_discrete and (margin.atoms[0], margin.atoms[-1]) == tuple(margin.support)


def _blend_lists(kinds: list[SplitStates], blend: Blend) -> list[States]:
    own_levels = [kind.margin.cdf_and_sf(np.concatenate([[-np.inf], kind.margin.atoms])) for kind in kinds]
    cdfs, sfs = blend.split.tails(*map(np.concatenate, zip(*own_levels, strict=True)))
    cdf, sf = blend.mixed(cdfs, sfs)
    result: list[States] = []
    start = 0
    for kind in kinds:
        own = slice(start, start + 1 + len(kind.margin.atoms))
        margin = BlendedList(kind.margin, blend, cdf[own], sf[own])
        result.append(_ListedStates(kind, margin, cdfs[:, own], sfs[:, own]))
        start = own.stop
    return result
