"""A margin times a multiplier, plus a shift: what ``1.1 * margin - 30`` makes."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from gfgm_sim.margins.adapters import as_margin
from gfgm_sim.margins.base import Margin, affine
from gfgm_sim.margins.discrete import Discrete, Empirical
from gfgm_sim.margins.expectations import far
from gfgm_sim.margins.profile import Profile
from gfgm_sim.margins.split import Split
from gfgm_sim.numerics.arrays import Interval
from gfgm_sim.numerics.decimals import without_noise
from gfgm_sim.numerics.estimates import Estimate, Estimates, Logs
from gfgm_sim.numerics.tolerances import EPS, SAME
from gfgm_sim.numerics.types import FloatArray
from gfgm_sim.support import inputs
from gfgm_sim.support.content import Content

_PAST_A_TIE = 3 * SAME
"""A level that is moved by this share is no longer taken for the one at which the cdf is flat."""
_SOUND_LEFT_TAIL = 1e-12
"""Every left tail is known this far, and that of a computed law, with its absolute round-off, no further."""
_ROOM_BEFORE_THE_END = 1e10
"""The last values that are known, up to this many times as likely, show whether more would matter."""
_DECISIVE = 0.01
"""Where those have more than this share in an integral, what lies past them may be any multiple of it."""


@affine.register
def scaled(margin: Margin, multiplier: float = 1.0, shift: float = 0.0) -> Margin:
    """``multiplier * margin + shift`` in its simplest form: a list of values stays one, and two maps make one."""
    multiplier, shift = inputs.number(multiplier, "multiplier"), inputs.number(shift, "shift") + 0.0
    if isinstance(margin, Affine):
        return scaled(margin.margin, multiplier * margin.multiplier, multiplier * margin.shift + shift)
    if multiplier == 1 and shift == 0:
        return margin
    if multiplier == 0:
        return Discrete([shift], [1])
    if isinstance(margin, Discrete) and type(margin) in (Discrete, Empirical) and not margin.years:
        return Discrete(_mapped(margin.values, multiplier, shift), margin.probabilities)
    return Affine(as_margin(margin), multiplier, shift)


def _mapped(values: FloatArray, multiplier: float, shift: float) -> FloatArray:
    """As people mean it: 1.1 times 100 is 110, so that values on a lattice stay on one."""
    products = multiplier * values
    return without_noise(products + shift, np.abs(products) + abs(shift)) + 0.0


class Affine(Margin):
    """``multiplier * margin + shift``. A negative multiplier swaps the tails.

    >>> from scipy import stats
    >>> round((30 - 2 * as_margin(stats.expon(scale=10))).mean(), 6)
    10.0
    """

    def __init__(self, margin: Margin, multiplier: float, shift: float) -> None:
        self.margin, self.multiplier, self.shift = margin, multiplier, shift
        self._direction = direction = 1 if multiplier > 0 else -1
        self.key = ("affine", margin.key, multiplier, shift)
        self.is_discrete, self.is_computed = margin.is_discrete, margin.is_computed
        tails = [tail.scaled(abs(multiplier)) for tail in (margin.left_tail, margin.right_tail)]
        self.left_tail, self.right_tail = tails[::direction]
        self._mapped_atoms = _mapped(margin.atoms, multiplier, shift)
        self.atoms = np.unique(self._mapped_atoms)
        self.support = Interval(*map(float, self.forward(np.array(margin.support, float))[::direction]))
        self.gaps = self.forward(margin.gaps)[::direction, ::direction]
        if direction > 0 and (tail := margin.assumed_tail):
            self.assumed_tail = tail._replace(start=multiplier * tail.start + shift, scale=multiplier * tail.scale)
        if direction > 0 and shift == 0 and margin.exponential_rate:
            self.exponential_rate = margin.exponential_rate / multiplier

    def forward(self, x: FloatArray) -> FloatArray:
        """From the inner margin's values to this one's. An atom goes to an atom."""
        with np.errstate(over="ignore"):
            y = self.multiplier * x + self.shift
        if not len(atoms := self.margin.atoms):
            return y
        nearest = np.searchsorted(atoms, x).clip(max=len(atoms) - 1)
        return np.where(atoms[nearest] == x, self._mapped_atoms[nearest], y)

    def _backward(self, y: FloatArray) -> FloatArray:
        """The inner value that parts the inner atoms as ``y`` parts this margin's, whatever the round-off."""
        with np.errstate(over="ignore"):
            x = (y - self.shift) / self.multiplier
        sign, jumps = self._direction, np.concatenate([[-np.inf], self.margin.atoms, [np.inf]])
        passed = np.searchsorted(sign * self._mapped_atoms, sign * y, side="right" if sign > 0 else "left")
        x = np.where(x == np.inf, x, np.minimum(x, np.nextafter(jumps[passed + 1], -np.inf)))
        x = np.where(y == self.support[sign > 0], sign * np.inf, x)
        return np.maximum(x, jumps[passed])

    def _inner_levels(self, cdf: FloatArray, sf: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The lower quantile of ``-X`` is minus the upper quantile of ``X``, which differs where the cdf is flat."""
        if self._direction > 0:
            return cdf, sf
        is_ever_flat = self.is_discrete or len(self.gaps) > 0
        nudge = _PAST_A_TIE * np.minimum(cdf, sf) * is_ever_flat
        return sf + nudge, cdf - nudge

    def cdf_and_sf(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        below, above = self.margin.cdf_and_sf(self._backward(x))
        return (below, above) if self._direction > 0 else (above, below)

    def quantile(self, cdf: FloatArray, sf: FloatArray) -> FloatArray:
        return self.forward(self.margin.quantile(*self._inner_levels(cdf, sf)))

    def quantile_error(self, cdf: FloatArray, sf: FloatArray, smoothing: float = 0.0) -> FloatArray:
        size = abs(self.multiplier)
        return size * self.margin.quantile_error(*self._inner_levels(cdf, sf), smoothing / size)

    def probabilities_between(self, edges: FloatArray) -> FloatArray:
        return self.margin.probabilities_between(self._backward(edges)[:: self._direction])[:: self._direction]

    def resolution_at(self, x: float) -> float:
        return self.margin.resolution_at((x - self.shift) / self.multiplier)

    def closed_cumulant(self, gamma: float) -> Estimate | None:
        inner = self.margin.closed_cumulant(gamma * self.multiplier) if self._direction > 0 else None
        if inner is None:
            return None
        return Estimate(inner.value + gamma * self.shift, inner.error + EPS * abs(gamma * self.shift))

    def content(self) -> Content:
        return "affine", self.margin, float(self.multiplier), float(self.shift)

    @cached_property
    def profile(self) -> Profile:
        return _RisingProfile(self) if self._direction > 0 else _FallingProfile(self)

    def __repr__(self) -> str:
        times = "" if self.multiplier == 1 else f"{self.multiplier:.6g} * "
        plus = f" {'+' if self.shift > 0 else '-'} {abs(self.shift):.6g}" if self.shift else ""
        return f"<{times}{self.margin!r}{plus}>"


class _AffineProfile(Profile):
    """The moments are the inner margin's, mapped."""

    margin: Affine

    def __init__(self, margin: Affine) -> None:
        super().__init__(margin)
        self._inner, self._multiplier, self._shift = margin.margin.profile, margin.multiplier, margin.shift

    @cached_property
    def bends(self) -> FloatArray:
        return self.margin.forward(self._inner.bends)

    def mean(self) -> Estimate:
        inner = self._inner.mean()
        error = abs(self._multiplier) * inner.error + EPS * abs(self._shift)
        return Estimate(self._multiplier * inner.value + self._shift, error)

    def variance(self) -> Estimate:
        inner = self._inner.variance()
        return Estimate(self._multiplier**2 * inner.value, self._multiplier**2 * inner.error)


class _FallingProfile(_AffineProfile):
    """The right tail is the inner margin's left one, which is known only as far as its quantiles are."""

    def mgf_part(self, part: far.Part) -> Logs:
        margin, found = self.margin, super().mgf_part(part)
        level = _SOUND_LEFT_TAIL if margin.is_computed else _ROOM_BEFORE_THE_END * margin.right_tail.depth
        last_sound = float(margin.isf(min(level, _SOUND_LEFT_TAIL)))
        if last_sound >= min(part.stop, margin.support.high):
            return found
        if margin.is_discrete:  # The last listed value may itself be past that level.
            last_sound = float(margin.atoms[margin.atoms < last_sound].max(initial=margin.atoms[0]))
        share = found.share(super().mgf_part(part._replace(start=max(part.start, last_sound))))
        return Logs(found.value, np.where(share > _DECISIVE, np.inf, found.error + share))


class _RisingProfile(_AffineProfile):
    """A positive multiplier keeps the ranks, and so each state is the inner margin's, mapped."""

    def offsets(self, split: Split) -> Estimates:
        inner = self._inner.offsets(split)
        return Estimates(self._multiplier * inner.value, self._multiplier * inner.error)

    def variances(self, split: Split) -> Estimates:
        inner = self._inner.variances(split)
        return Estimates(self._multiplier**2 * inner.value, self._multiplier**2 * inner.error)

    def log_expect(self, log_g: far.Curve, split: Split) -> Logs:
        return self._inner.log_expect(lambda x: log_g(self.margin.forward(x)), split)

    def numerical_cumulants(self, gamma: float, split: Split) -> Logs:
        return self._shifted(self._inner.numerical_cumulants(gamma * self._multiplier, split), gamma)

    def log_sf(self, x: FloatArray) -> FloatArray:
        if len(self.margin.atoms):
            return super().log_sf(x)
        return self._inner.log_sf((x - self._shift) / self._multiplier)

    def mgf_part(self, part: far.Part) -> Logs:
        start, stop = ((end - self._shift) / self._multiplier for end in (part.start, part.stop))
        of_inner = far.Part(part.gamma * self._multiplier, start, stop, part.states)
        return self._shifted(self._inner.mgf_part(of_inner), part.gamma)

    def _shifted(self, logs: Logs, gamma: float) -> Logs:
        return Logs(logs.value + gamma * self._shift, logs.error + EPS * abs(gamma * self._shift))
