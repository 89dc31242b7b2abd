"""A margin as atoms and stretches of density, and its two states as docs/model.md defines them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from experiments.audit.quadrature import Array
from experiments.audit.shapes import Shape

LOWER_DEPTH = 60.0
"""The log odds to which a lower tail is followed. No shape has heavy gains, so 1e-26 of the mass is no loss."""

PANEL_ENDS = np.array([-60.0, -30, -15, -7, -3, 0, 3, 7, 15, 30, 60, 120, 240, 480])
"""Log odds between which a shape is smooth enough for one panel."""


class Atom(NamedTuple):
    value: float
    below: float
    """The margin's mass below the atom."""
    mass: float
    above: float


class Level(NamedTuple):
    """A point on the uniform scale, measured from both ends."""

    cdf: Array
    sf: Array


@dataclass(frozen=True)
class Stretch:
    """The part of ``shift + scale * shape`` between ``low`` and ``high``.

    On it the margin's cdf is ``below + weight * cdf`` of the shape, and its sf is ``above + weight * sf``.
    """

    shape: Shape
    shift: float
    scale: float
    low: float
    high: float
    below: float = 0.0
    weight: float = 1.0
    above: float = 0.0

    @property
    def top(self) -> float:
        """The end of the whole shape. Scaling it back could round to just inside, and lose the mass at a pole."""
        return self.shift + self.scale * self.shape.high

    def quantile(self, z: Array) -> Array:
        return self.shift + self.scale * self.shape.quantile(z)

    def log_odds(self, x: Array) -> Array:
        """The shape's log odds at the point of the stretch that is nearest to ``x``."""
        x = x.clip(self.low, self.high)
        unit = (x - self.shift) / self.scale
        inside = (unit > self.shape.low) & (unit < self.shape.high) & (x < self.top)
        odds = np.where(unit <= self.shape.low, -np.inf, np.inf)
        odds[inside] = self.shape.log_odds(unit[inside])
        return odds

    def level(self, z: Array) -> Level:
        return Level(self.below + self.weight * expit(z), self.above + self.weight * expit(-z))

    def density(self, x: Array) -> Array:
        unit = (x - self.shift) / self.scale
        inside = (x > self.low) & (x < self.high) & (unit > self.shape.low) & (unit < self.shape.high)
        density = np.zeros_like(x)
        density[inside] = self.weight * self.shape.density(unit[inside]) / self.scale
        return density


@dataclass(frozen=True)
class Margin:
    source: str
    """The Python expression that gives this margin to the package."""
    atoms: tuple[Atom, ...] = ()
    stretches: tuple[Stretch, ...] = ()

    @property
    def order(self) -> float:
        return min((each.shape.order for each in self.stretches if each.high == math.inf), default=math.inf)

    @property
    def rate(self) -> float:
        return min((each.shape.rate / each.scale for each in self.stretches if each.high == math.inf), default=math.inf)


def continuous(source: str, shape: Shape, scale: float, shift: float = 0.0) -> Margin:
    ends = shift + scale * shape.low, shift + scale * shape.high
    return Margin(source, stretches=(Stretch(shape, shift, scale, *ends),))


def discrete(values: list[float], masses: list[float], source: str = "") -> Margin:
    """The values must increase."""
    atoms = [
        Atom(value, math.fsum(masses[:k]), masses[k], math.fsum(masses[k + 1 :])) for k, value in enumerate(values)
    ]
    return Margin(source or f"gs.Discrete({values}, {masses})", tuple(atom for atom in atoms if atom.mass))


def histogram(flat: Shape, edges: list[float], counts: list[int]) -> Margin:
    total = sum(counts)
    bins = [
        Stretch(flat, low, high - low, low, high, sum(counts[:k]) / total, count / total, sum(counts[k + 1 :]) / total)
        for k, (low, high, count) in enumerate(zip(edges, edges[1:], counts, strict=False))
        if count
    ]
    return Margin(f"stats.rv_histogram(({counts}, {edges}), density=False)", stretches=tuple(bins))


def zero_inflated(inner: Margin, no_loss: float, source: str = "") -> Margin:
    """The inner margin must be one stretch of losses."""
    (stretch,) = inner.stretches
    return Margin(
        source or f"gs.ZeroInflated({inner.source}, {no_loss})",
        (Atom(0.0, 0.0, no_loss, 1 - no_loss),),
        (replace(stretch, below=no_loss, weight=1 - no_loss),),
    )


def layer(inner: Margin, attachment: float, limit: float | None) -> Margin:
    """The inner margin must be one stretch, which overlaps the layer."""
    (stretch,) = inner.stretches
    width = math.inf if limit is None else limit
    foot, top = (stretch.level(z) for z in stretch.log_odds(np.array([attachment, attachment + width])))
    ends = Atom(0.0, 0.0, float(foot.cdf), float(foot.sf)), Atom(width, float(top.cdf), float(top.sf), 0.0)
    moved = replace(stretch, shift=stretch.shift - attachment)
    return Margin(
        f"gs.Layer({inner.source}, {attachment}, {limit})",
        tuple(atom for atom in ends if atom.mass),
        (replace(moved, low=max(stretch.low - attachment, 0.0), high=min(moved.top, width)),),
    )


@dataclass(frozen=True)
class States:
    """The laws of ``Z0`` and ``Z1`` on the uniform scale. Results have the state on their first axis."""

    p: float
    not_p: float
    survival: bool

    def between(self, start: Level, end: Level) -> Array:
        """The mass between two levels, measured from the end that loses fewer digits."""
        first, last = self._levels(start), self._levels(end)
        return np.where(last.cdf < first.sf, last.cdf - first.cdf, first.sf - last.sf).clip(min=0)

    def of_atom(self, atom: Atom) -> Array:
        start = Level(np.array(atom.below), np.array(atom.above + atom.mass))
        return self.between(start, Level(np.array(atom.below + atom.mass), np.array(atom.above)))

    def density(self, level: Level) -> Array:
        exponent = self._exponent(level)
        return np.stack([np.exp(exponent) / self.not_p, -np.expm1(exponent) / self.p])

    def _exponent(self, level: Level) -> Array:
        """The logarithm of ``u^(q - 1)``."""
        u, rest = reversed(level) if self.survival else level
        return self.p / self.not_p * np.where(u < 0.5, np.log(u), np.log1p(-rest))

    def _levels(self, level: Level) -> Level:
        u, rest = reversed(level) if self.survival else level
        exponent = self._exponent(level)
        moved = -u * np.expm1(exponent)  # u - u^q
        odds = self.not_p / self.p
        under, over = np.stack([u * np.exp(exponent), u + odds * moved]), np.stack([rest + moved, rest - odds * moved])
        return Level(over, under) if self.survival else Level(under, over)


@dataclass(frozen=True)
class Part:
    """A stretch of one risk, in both its states."""

    risk: int
    stretch: Stretch
    states: States

    @cached_property
    def ends(self) -> Array:
        return self.stretch.log_odds(np.array([self.stretch.low, self.stretch.high]))

    @cached_property
    def cuts(self) -> Array:
        """The ends of the panels, in log odds. With ``p`` near 1, ``Z0`` lives within ``1 - p`` of one end."""
        stretch, survival = self.stretch, self.states.survival
        near_end = self.states.not_p * np.array([0.1, 1, 5, 30] if self.states.p > 0.8 else [])
        share = (near_end - (stretch.below if survival else stretch.above)) / stretch.weight
        bends = logit(share.clip(0, 1)) * (1 if survival else -1)
        reach = self.ends.clip(-LOWER_DEPTH, stretch.shape.depth)
        return np.unique(np.concatenate([PANEL_ENDS, bends, reach]).clip(*reach))

    @cached_property
    def landmarks(self) -> Array:
        """The values at which the part's cdf has a kink, or changes its pace."""
        points = np.append(
            self.stretch.quantile(self.cuts[np.abs(self.cuts) < 31]), [self.stretch.low, self.stretch.high]
        )
        return np.unique(points[np.isfinite(points)])

    @cached_property
    def mass(self) -> Array:
        return self.states.between(*map(self.stretch.level, self.ends))

    def sides(self, x: Array) -> Level:
        """The part's mass up to ``x`` and beyond it."""
        start, end = (self.stretch.level(np.full((1,) * x.ndim, z)) for z in self.ends)
        here = self.stretch.level(self.stretch.log_odds(x))
        return Level(self.states.between(start, here), self.states.between(here, end))

    def density(self, x: Array) -> Array:
        return self.stretch.density(x) * self.states.density(self.stretch.level(self.stretch.log_odds(x)))

    def density_of_log_odds(self, z: Array) -> Array:
        return self.stretch.weight * expit(z) * expit(-z) * self.states.density(self.stretch.level(z))
