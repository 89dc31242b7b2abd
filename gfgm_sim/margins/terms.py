"""Margins made from another by the terms of a cover."""

import math
from typing import Any

import numpy as np

from gfgm_sim.errors import InputError
from gfgm_sim.margins import gaps
from gfgm_sim.margins.adapters import as_margin
from gfgm_sim.margins.base import Estimate, Margin
from gfgm_sim.margins.expectations import far
from gfgm_sim.margins.tails import Tail
from gfgm_sim.support import inputs
from gfgm_sim.support.inputs import Array, Probability
from gfgm_sim.support.numerics import EPS, Interval, tidy


class Layer(Margin):
    """``min(max(X - attachment, 0), limit)``. The limit is the layer's width, and ``None`` means unlimited.

    >>> from scipy import stats
    >>> round(Layer(stats.uniform(0, 10), attachment=4, limit=2).mean(), 6)
    1.0
    """

    def __init__(self, margin: Any, attachment: float = 0, limit: float | None = None) -> None:
        self.margin = inner = as_margin(margin)
        self.attachment = inputs.number(attachment, "attachment")
        self.limit = math.inf if limit is None or limit == math.inf else inputs.positive(limit, "limit")
        if self.attachment < 0:
            raise InputError(f"attachment must not be negative; got {attachment}")
        self.key, self.is_discrete = ("layer", inner.key, self.attachment, self.limit), inner.is_discrete
        self.right_tail = inner.right_tail if math.isinf(self.limit) else Tail(depth=inner.right_tail.depth)
        self._images = tidy(inner.atoms - self.attachment, np.abs(inner.atoms) + self.attachment)
        low, high = np.clip(np.array(inner.support) - self.attachment, 0, self.limit)
        reached = [low == 0 and inner.cdf(self.attachment) > 0, inner.sf(self.attachment + self.limit) > 0]
        self.atoms = np.union1d(self._images.clip(0, self.limit), np.array([0, self.limit])[reached])
        # A list of values may stop where probabilities underflow, short of the support, and the mgf can still tell.
        listed = inner.is_discrete and inner.atoms[-1] >= min(inner.support[1], self.attachment + self.limit)
        self.support = Interval(self.atoms[0], self.atoms[-1]) if listed else Interval(float(low), float(high))
        if len(inner.gaps):
            stretches = (inner.stretches - self.attachment).clip(0, self.limit)
            self.gaps = gaps.between(stretches)
        if (tail := inner.assumed_tail) and (room := self.attachment + self.limit - tail.start) > 0:
            self.assumed_tail = tail._replace(start=max(tail.start - self.attachment, 0), scale=min(tail.scale, room))

    def cdf_and_sf(self, x: Array) -> tuple[Array, Array]:
        # Adding the attachment back must not carry a value across one of the margin's own jumps.
        jumps = np.concatenate([[-np.inf], self.margin.atoms, [np.inf]])
        passed = np.searchsorted(self._images, x, side="right")
        gross = np.clip(x + self.attachment, jumps[passed], np.nextafter(jumps[passed + 1], -np.inf))
        cdf, sf = self.margin.cdf_and_sf(gross)
        outside, over = (x < 0) | (x >= self.limit), x >= self.limit
        return np.where(outside, over, cdf), np.where(outside, ~over, sf)

    def quantile(self, cdf: Array, sf: Array) -> Array:
        gross = self.margin.quantile(cdf, sf)
        net = gross - self.attachment
        if len(self._images):
            nearest = np.searchsorted(self.margin.atoms, gross).clip(max=len(self._images) - 1)
            net = np.where(self.margin.atoms[nearest] == gross, self._images[nearest], net)
        return net.clip(0, self.limit)

    def _mgf_part(self, part: far.Part) -> far.Logs:
        gross = part._replace(start=part.start + self.attachment, stop=min(part.stop, self.limit) + self.attachment)
        value, error = self.margin._mgf_part(gross)
        return far.Logs(value - part.gamma * self.attachment, error)

    def blur(self, top: float) -> float:
        return self.margin.blur(self.attachment + min(top, self.limit))

    def content(self) -> tuple[object, ...]:
        return "layer", self.margin, float(self.attachment), float(self.limit)

    def __repr__(self) -> str:
        width = "unlimited" if math.isinf(self.limit) else f"{self.limit:.6g}"
        return f"<Layer {width} xs {self.attachment:.6g} of {self.margin!r}>"


class ZeroInflated(Margin):
    """A risk that is 0 with probability ``no_loss``, and otherwise follows ``margin``.

    >>> from scipy import stats
    >>> round(ZeroInflated(stats.expon(scale=10), no_loss=0.8).mean(), 6)
    2.0
    """

    def __init__(self, margin: Any, no_loss: Probability) -> None:
        self.margin = inner = as_margin(margin)
        self.no_loss = inputs.probability(no_loss, "no_loss")
        self.key, self.is_discrete = ("zero-inflated", inner.key, self.no_loss), inner.is_discrete
        self.left_tail, self.right_tail = inner.left_tail, inner.right_tail
        self.support = Interval(min(inner.support[0], 0.0), max(inner.support[1], 0.0))
        self.atoms = np.union1d(inner.atoms, [0.0])
        if tail := inner.assumed_tail:
            self.assumed_tail = tail._replace(chance=tail.chance * (1 - self.no_loss))
        self._gains, self._losses = inner.cdf(-5e-324), inner.sf(0.0)
        if not inner.is_discrete:
            self.gaps = gaps.between(np.vstack([inner.stretches, [0.0, 0.0]]))

    def cdf_and_sf(self, x: Array) -> tuple[Array, Array]:
        cdf, sf = self.margin.cdf_and_sf(x)
        loss = 1 - self.no_loss
        return loss * cdf + self.no_loss * (x >= 0), loss * sf + self.no_loss * (x < 0)

    def quantile(self, cdf: Array, sf: Array) -> Array:
        below, above = cdf / (1 - self.no_loss), sf / (1 - self.no_loss)
        down, up = (
            (below <= self._gains * (1 + gaps.ON_THE_JUMP)) & (self._gains > 0),
            above < self._losses * (1 - gaps.ON_THE_JUMP),
        )
        x = np.zeros(cdf.shape)
        below = below.clip(max=self._gains)
        x[down] = self.margin.quantile(below[down], 1 - below[down])
        x[up] = self.margin.quantile(1 - above[up], above[up])
        return x

    def _closed_cumulant(self, gamma: float) -> Estimate | None:
        if (inner := self.margin._closed_cumulant(gamma)) is None:
            return None
        value = np.logaddexp(math.log(self.no_loss), math.log1p(-self.no_loss) + inner.value)
        return Estimate(float(value), inner.error + 4 * EPS)

    def _mgf_part(self, part: far.Part) -> far.Logs:
        log_loss, log_no_loss = math.log1p(-self.no_loss), math.log(self.no_loss)

        def below_zero(log_sf: Array) -> Array:
            return part.states(np.logaddexp(log_sf + log_loss, log_no_loss).clip(max=0))

        losses = part._replace(start=max(part.start, 0), states=lambda log_sf: part.states(log_sf + log_loss))
        gains = part._replace(stop=min(part.stop, 0), states=below_zero)
        # Above the inner support only the chance of no loss is left, which the inner margin does not count.
        empty = gains._replace(start=max(gains.start, self.margin.support[1]))
        total = far.NONE
        for piece in (gains, losses):
            if piece.start < piece.stop:
                total = total.plus(self.margin._mgf_part(piece))
        if empty.start < empty.stop:
            total = total.plus(far.over_steps(empty, np.array([empty.start, empty.stop]), np.full(2, -np.inf)))
        return total

    def probabilities_between(self, edges: Array) -> Array:
        holds_zero = np.diff(edges >= 0)
        return (1 - self.no_loss) * self.margin.probabilities_between(edges) + self.no_loss * holds_zero

    def resolution_at(self, x: float) -> float:
        return self.margin.resolution_at(x)

    def blur(self, top: float) -> float:
        return self.margin.blur(top)

    def content(self) -> tuple[object, ...]:
        return "zero-inflated", self.margin, float(self.no_loss)

    def __repr__(self) -> str:
        return f"<{self.margin!r}, or no loss with probability {self.no_loss:.6g}>"
