"""The laws of lines and of totals, by the fast Fourier transform on lattices over successive ranges.

Losses are never negative, so what lies beyond a lattice changes nothing on it. Exponential tilting keeps sums from
wrapping around.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from experiments.audit.ordinary import lines
from experiments.audit.ordinary.curves import Curve
from experiments.audit.ordinary.factors import FactorCopula
from experiments.audit.quadrature import Array

Spectrum = NDArray[np.complex128]

TILT = 6.0
"""Over a lattice, masses are damped by ``exp(-TILT)``. Round-off grows by its inverse; wrapping falls by its square."""
FIRST_RANGE = 15.0
"""In standard deviations above the mean. By Cantelli's inequality it holds the quantile at 0.995."""
WIDENING = 4
"""Each further range is so many times as wide."""
MANY_CLAIMS = 100
"""From here on, the variance that rounding adds to each claim would show in the year's total."""
SCORES = (-7.0, 14.0)
"""The normal scores between which a size is tabulated. They hold all but 1e-8 of a Pareto's variance at shape 2.5."""


class Resolution(NamedTuple):
    points: int
    """Of the first lattice, and of the table of a size."""
    least_tail: float
    """The probability down to which a tail is followed."""
    spacing: float = 1.0
    """Of the nodes of a factor copula."""


class Law(NamedTuple):
    curve: Curve
    variance: float
    """From its parts, since a computed curve ends too early for the variance of a heavy tail."""


@dataclass(frozen=True)
class Lattice:
    """``points`` multiples of ``step`` from 0. Transforms have twice that length."""

    step: float
    points: int

    @cached_property
    def x(self) -> Array:
        return self.step * np.arange(self.points, dtype=float)

    @cached_property
    def _damping(self) -> Array:
        return np.exp(-TILT * np.arange(self.points) / self.points)

    @cached_property
    def log_shift(self) -> Spectrum:
        """The logarithm of the transform of a loss of one step."""
        return np.asarray(-(TILT + 1j * np.pi * np.arange(self.points + 1)) / self.points, complex)

    def transform(self, masses: Array) -> Spectrum:
        return fft.rfft(masses * self._damping[: len(masses)], 2 * self.points)

    def masses(self, spectrum: Spectrum) -> Array:
        return fft.irfft(spectrum)[: self.points] / self._damping


def _first_lattice(mean: float, variance: float, resolution: Resolution) -> Lattice:
    return Lattice((mean + FIRST_RANGE * math.sqrt(variance)) / resolution.points, resolution.points)


def _spliced(masses_on: Callable[[Lattice], Array], lattice: Lattice, resolution: Resolution) -> Curve:
    """Each lattice gives the part of the curve beyond the one before. A point's mass is spread over its cell."""
    x, sf = np.zeros(0), np.zeros(0)
    while not len(sf) or sf[-1] > resolution.least_tail:
        cell_ends, tail = lattice.x + lattice.step / 2, 1 - np.cumsum(masses_on(lattice))
        if not len(x):
            x, sf = np.zeros(1), tail[:1]  # No loss is an atom.
        new = cell_ends > x[-1]
        x, sf = np.append(x, cell_ends[new]), np.append(sf, tail[new])
        points = max(lattice.points // 4, resolution.points // 16)
        lattice = Lattice(WIDENING * lattice.step * lattice.points / points, points)
    end = np.argmax(sf <= resolution.least_tail) + 1
    return Curve.through(x[:end], np.minimum.accumulate(sf[:end]).clip(0, 1))


def _four_point_masses(size: Curve, lattice: Lattice) -> Array:
    """Lagrange's cubic weights, which keep three moments. The first mass is that of minus one step."""
    cell, t = np.divmod(size.middles / lattice.step, 1)
    cell = cell.clip(max=lattice.points + 1).astype(int)
    weights = [
        -t * (t - 1) * (t - 2) / 6,
        (t + 1) * (t - 1) * (t - 2) / 2,
        -(t + 1) * t * (t - 2) / 2,
        (t + 1) * t * (t - 1) / 6,
    ]
    return np.sum([np.bincount(cell + k, size.masses * each, lattice.points + 5) for k, each in enumerate(weights)], 0)


def _claim_transform_less_one(size: Curve, lattice: Lattice, claims: float) -> Spectrum:
    """From the tail sums, so that no digits are lost before it is multiplied by the number of claims."""
    if claims < MANY_CLAIMS:
        edges = np.append(lattice.x, lattice.points * lattice.step)
        below_zero, sf = 0.0, -np.diff(size.stop_loss(edges)) / lattice.step
    else:
        masses = _four_point_masses(size, lattice)
        below_zero, sf = masses[0], np.cumsum(masses[::-1])[::-1][2 : lattice.points + 2]
    # Claims beyond the lattice are dropped, rather than heaped on its end.
    dropped = sf[-1] * np.exp(lattice.points * lattice.log_shift)
    return np.expm1(lattice.log_shift) * lattice.transform(sf) + below_zero * np.expm1(-lattice.log_shift) - dropped


def _compound(line: lines.Compound, resolution: Resolution) -> Law:
    size = law_of(line.size, resolution)
    mean = line.claims * size.curve.mean
    variance = line.claims * (size.variance + size.curve.mean**2) + mean**2 / line.shape

    def masses_on(lattice: Lattice) -> Array:
        exponent = line.claims * _claim_transform_less_one(size.curve, lattice, line.claims)
        if math.isfinite(line.shape):
            exponent = -line.shape * special.log1p(-exponent / line.shape)
        return lattice.masses(np.exp(exponent))

    return Law(_spliced(masses_on, _first_lattice(mean, variance, resolution), resolution), variance)


def law_of(line: lines.Line, resolution: Resolution) -> Law:
    match line:
        case lines.Compound():
            return _compound(line, resolution)
        case lines.Module(book):
            total = total_of(book, resolution)
            return Law(total.curve, total.variance)
        case lines.Layer(gross, attachment, limit):
            curve = law_of(gross, resolution).curve.layer(attachment, limit)
        case lines.Table(losses, weights):
            curve = Curve.of_atoms(np.array(losses), np.array(weights))
        case lines.Years(losses):
            curve = Curve.of_atoms(np.array(losses), np.ones(len(losses)))
        case lines.Lognormal(mean, cv):
            scores, sigma = np.linspace(*SCORES, resolution.points), math.sqrt(math.log1p(cv**2))
            curve = Curve.through(mean * np.exp(sigma * scores - sigma**2 / 2), special.ndtr(-scores))
        case lines.Pareto(shape, scale):
            sf = special.ndtr(-np.linspace(*SCORES, resolution.points))
            curve = Curve.through(scale * sf ** (-1 / shape), sf)
    return Law(curve, curve.variance)


def _states(margin: Curve, p: float, survival: bool) -> tuple[Curve, Curve]:
    """``Z0`` and ``Z1``, as docs/model.md defines them."""
    with np.errstate(divide="ignore"):
        sf = margin.sf ** (1 / (1 - p)) if survival else -np.expm1(np.log1p(-margin.sf) / (1 - p))
    return Curve(margin.x, sf), Curve(margin.x, (margin.sf - (1 - p) * sf) / p)


def _factor_model(dependence: lines.Dependence) -> tuple[Array, Array]:
    """The probabilities of a common factor's values, and given each, the independent indicators' chances."""
    p = np.array(dependence.p)
    cuts = np.unique([0, *p, 1])
    weights = np.append(dependence.together * np.diff(cuts), 1 - dependence.together)
    chances = np.vstack([cuts[:-1, None] < p, p])
    return weights[weights > 0], chances[weights > 0]


@dataclass(frozen=True)
class Total(ABC):
    """With probability ``weights[k]`` a common factor has its value ``k``, and then the risks are independent."""

    margins: list[Law]
    """Before any stress."""
    resolution: Resolution
    weights: Array

    @abstractmethod
    def above(self, j: int, value: float) -> "Total":
        """Given that risk ``j`` exceeds the value. The variance of the result is only rough."""

    @cached_property
    @abstractmethod
    def _means_by_factor(self) -> Array: ...

    @abstractmethod
    def _spectra(self, j: int, lattice: Lattice, sized: bool = False) -> Spectrum:
        """By value of the factor, the transform of a risk's masses, or of its masses times its losses."""

    @cached_property
    def means(self) -> Array:
        return self.weights @ self._means_by_factor

    @cached_property
    def covariances(self) -> Array:
        """Of each risk with the total."""
        drifts = self._means_by_factor - self.means
        with_others = self.weights @ (drifts * (drifts.sum(axis=1, keepdims=True) - drifts))
        return with_others + np.array([margin.variance for margin in self.margins])

    @property
    def variance(self) -> float:
        return float(self.covariances.sum())

    @cached_property
    def lattice(self) -> Lattice:
        return _first_lattice(self.means.sum(), self.variance, self.resolution)

    def _product(self, risks: list[int], lattice: Lattice) -> Spectrum:
        product = np.ones((len(self.weights), lattice.points + 1), complex)
        for j in risks:
            product *= self._spectra(j, lattice)
        return product

    @cached_property
    def allocated(self) -> list[int]:
        """The risks whose shares are computed: the first four and the last."""
        return sorted({*range(min(len(self.margins), 4)), len(self.margins) - 1})

    @cached_property
    def _first_spectra(self) -> tuple[Spectrum, Spectrum]:
        """Those of the allocated risks, and the product of all the others'."""
        others = [j for j in range(len(self.margins)) if j not in self.allocated]
        return np.array([self._spectra(j, self.lattice) for j in self.allocated]), self._product(others, self.lattice)

    @cached_property
    def masses(self) -> Array:
        """On the first lattice."""
        allocated, others = self._first_spectra
        return self.lattice.masses(self.weights @ (others * allocated.prod(axis=0)))

    @cached_property
    def expected_allocations(self) -> Array:
        """``E[X_j 1{S = x}]`` on the first lattice, for the allocated risks."""
        allocated, others = self._first_spectra
        rows = []
        for k, j in enumerate(self.allocated):
            rest = others * np.delete(allocated, k, axis=0).prod(axis=0)
            rows.append(self.lattice.masses(self.weights @ (rest * self._spectra(j, self.lattice, sized=True))))
        return np.array(rows)

    @cached_property
    def curve(self) -> Curve:
        def masses_on(lattice: Lattice) -> Array:
            if lattice == self.lattice:
                return self.masses
            return lattice.masses(self.weights @ self._product(list(range(len(self.margins))), lattice))

        return _spliced(masses_on, self.lattice, self.resolution)


@dataclass(frozen=True)
class GFGMTotal(Total):
    """Given the factor's value ``k``, risk ``j`` is in state 1 with ``chances[k, j]``."""

    chances: Array
    states: list[tuple[Curve, Curve]]

    def above(self, j: int, value: float) -> "Total":
        off, on = self.states[j]
        met_off, met_on = (1 - self.chances[:, j]) * off.sf_at(value), self.chances[:, j] * on.sf_at(value)
        weights, chances, states = self.weights * (met_off + met_on), self.chances.copy(), self.states.copy()
        chances[:, j], states[j] = met_on / (met_off + met_on), (off.above(value), on.above(value))
        return replace(self, states=states, weights=weights / weights.sum(), chances=chances)

    @cached_property
    def _means_by_factor(self) -> Array:
        off, on = np.array([[state.mean for state in pair] for pair in self.states]).T
        return off + self.chances * (on - off)

    def _spectra(self, j: int, lattice: Lattice, sized: bool = False) -> Spectrum:
        masses = [state.on_lattice(lattice.step, lattice.points) for state in self.states[j]]
        off, on = (lattice.transform(each * lattice.x[: len(each)] if sized else each) for each in masses)
        return off + self.chances[:, j, None] * (on - off)


@dataclass(frozen=True)
class FactorTotal(Total):
    copula: FactorCopula
    nodes: Array
    floors: dict[int, float]
    """The value that each stressed risk exceeds."""

    def _curves(self, j: int) -> Iterator[Curve]:
        margin = self.margins[j].curve
        curves = (Curve(margin.x, sf) for sf in self.copula.given(self.nodes, j, margin.sf))
        return (curve.above(self.floors[j]) for curve in curves) if j in self.floors else curves

    def above(self, j: int, value: float) -> "Total":
        weights = self.weights * np.array([curve.sf_at(value) for curve in self._curves(j)])
        met = weights > np.finfo(float).eps * weights.max()
        floors = self.floors | {j: value}
        return replace(self, weights=weights[met] / weights.sum(), nodes=self.nodes[met], floors=floors)

    @cached_property
    def _means_by_factor(self) -> Array:
        return np.array([[curve.mean for curve in self._curves(j)] for j in range(len(self.margins))]).T

    def _spectra(self, j: int, lattice: Lattice, sized: bool = False) -> Spectrum:
        masses = (curve.on_lattice(lattice.step, lattice.points) for curve in self._curves(j))
        return np.array([lattice.transform(each * lattice.x[: len(each)] if sized else each) for each in masses])


def total_of(book: lines.Book, resolution: Resolution) -> Total:
    dependence, margins = book.dependence, [law_of(line, resolution) for line in book.lines]
    if not isinstance(dependence, lines.Dependence):
        nodes, weights = dependence.rule(resolution.spacing)
        return FactorTotal(margins, resolution, weights, dependence, nodes, {})
    states = [_states(margin.curve, p, dependence.survival) for margin, p in zip(margins, dependence.p, strict=True)]
    return GFGMTotal(margins, resolution, *_factor_model(dependence), states)
