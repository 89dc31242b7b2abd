"""Random books that are hostile to a numerical method, and yet ordinary to an actuary."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from random import Random

import numpy as np
from scipy import stats

from experiments.audit import margins, shapes
from experiments.audit.laws import Law, draw_law, draw_p, independent
from experiments.audit.margins import Level, Margin, States
from experiments.audit.oracle import Oracle


@dataclass(frozen=True)
class Book:
    source: str
    """The Python expression that gives this book to the package."""
    oracle: Oracle
    unit: float
    """The size of an everyday loss."""
    copies: int = 1
    """The oracle's first risk stands for the sum of so many like risks of the book."""


def short(number: float, digits: int = 4) -> float:
    return float(f"{number:.{digits}g}")


def bounded(rng: Random, unit: float) -> Margin:
    shift = short(unit * rng.choice([0, 0, 0, 0.4, 20, -0.5]))
    if rng.random() < 0.55:
        return margins.continuous(f"stats.uniform({shift}, {unit})", shapes.uniform(), unit, shift)
    a, b = rng.choice([0.5, 0.8, 1, 2, 3.5]), rng.choice([0.5, 1, 2, 5])
    return margins.continuous(f"stats.beta({a}, {b}, {shift}, {unit})", shapes.beta(a, b), unit, shift)


def light(rng: Random, unit: float) -> Margin:
    if rng.random() < 0.25:
        return margins.continuous(f"stats.expon(scale={unit})", shapes.gamma(1), unit)
    a = rng.choice([0.3, 0.5, 0.8, 1.5, 2, 7, 50])
    return margins.continuous(f"stats.gamma({a}, scale={unit})", shapes.gamma(a), unit)


def heavy(rng: Random, unit: float) -> Margin:
    if rng.random() < 0.5:
        sigma = rng.choice([0.03, 0.25, 0.75, 1, 1.5, 2])
        return margins.continuous(f"stats.lognorm({sigma}, scale={unit})", shapes.lognormal(sigma), unit)
    order = rng.choice([0.8, 1.2, 1.5, 2, 2.5, 3, 4.5])
    family, shift = rng.choice([("pareto", unit), ("lomax", 0.0)])
    return margins.continuous(f"stats.{family}({order}, scale={unit})", shapes.lomax(order), unit, shift)


def normal(rng: Random, unit: float) -> Margin:
    mean = short(unit * rng.choice([0, -1, 3, 100]))
    return margins.continuous(f"stats.norm({mean}, {unit})", shapes.normal(), unit, mean)


def smooth(rng: Random, unit: float) -> Margin:
    return rng.choice([bounded, light, light, heavy, heavy, normal])(rng, unit)


def zero_inflated(rng: Random, unit: float) -> Margin:
    inner = rng.choice([bounded, light, heavy])(rng, unit)
    if inner.stretches[0].low < 0:
        return zero_inflated(rng, unit)
    return margins.zero_inflated(inner, rng.choice([0.1, 0.5, 0.8, 0.95, 0.99, 0.995, 0.9999]))


def layer(rng: Random, unit: float) -> Margin:
    inner = smooth(rng, unit)
    foot = rng.choice([-4.0, -1, 0, 2, 4])
    start, end = inner.stretches[0].quantile(np.array([foot, foot + rng.choice([1, 3, 6])]))
    attachment = max(short(start, 6), 0.0) if rng.random() < 0.75 else 0.0
    limit = short(end - attachment)
    if limit <= 0 or attachment + limit <= inner.stretches[0].low:
        return layer(rng, unit)
    return margins.layer(inner, attachment, limit if rng.random() < 0.8 else None)


def histogram(rng: Random, unit: float) -> Margin:
    counts = rng.choice([[1, 0, 1], [9, 0, 1], [199, 0, 1], [5, 3, 0, 2], [0, 3, 0, 1], [60, 0, 39, 1, 0]])
    widths = [rng.choice([1, 1, 0.5, 2.3, 10]) for _ in counts]
    edges = [short(unit * edge, 8) for edge in itertools.accumulate(widths, initial=0)]
    return margins.histogram(shapes.uniform(), edges, counts)


FREQUENCIES = [("poisson", (0.05,)), ("poisson", (1,)), ("poisson", (3,)), ("poisson", (20,)), ("nbinom", (2, 0.5))]


def compound(rng: Random, unit: float) -> Margin:
    family, parameters = rng.choice([*FREQUENCIES, ("binom", (5, 0.2))])
    a = rng.choice([0.5, 1, 1, 2])
    source = f"gs.Compound(stats.{family}({', '.join(map(str, parameters))}), stats.gamma({a}, scale={unit}))"
    some_claims = margins.continuous("", shapes.gamma_sum(family, parameters, a), unit)
    return margins.zero_inflated(some_claims, float(getattr(stats, family).pmf(0, *parameters)), source)


def scenario(rng: Random, unit: float) -> Margin:
    """A rare loss, far larger than the everyday ones."""
    chance = rng.choice([0.05, 0.01, 0.01, 0.005, 0.005, 0.004, 0.001, 1e-4, 1e-6])
    size = short(unit * rng.choice([10, 30, 100, 1000, 2e4, 1e6]) * rng.choice([1, 1, rng.uniform(1, 3)]), 7)
    return margins.discrete([0.0, size], [short(1 - chance, 12), chance])


def few_values(rng: Random, unit: float) -> Margin:
    masses = rng.choice([[0.5, 0.5], [0.9, 0.1], [0.25, 0.5, 0.25], [0.7, 0.2, 0.1], [0.991, 0.004, 0.004, 0.001]])
    steps = sorted(rng.sample(range(rng.choice([0, 0, 0, -5]), 12), len(masses)))
    off_lattice = rng.random() < 0.4
    return margins.discrete([short(unit * (k + off_lattice * rng.random()), 10) for k in steps], masses)


def atomic(rng: Random, unit: float) -> Margin:
    return rng.choice([few_values, few_values, scenario])(rng, unit)


def any_density(rng: Random, unit: float) -> Margin:
    return rng.choice([smooth, smooth, zero_inflated, layer])(rng, unit)


Draw = Callable[[Random, float], Margin]


@dataclass(frozen=True)
class Recipe:
    """The risks that a book always has, and those that it has half of the time."""

    always: list[Draw]
    sometimes: list[Draw]
    scales: tuple[float, ...] = (1, 1, 0.37, 2, 5)

    def __call__(self, rng: Random, unit: float) -> Book:
        draws = self.always + [each for each in self.sometimes if rng.random() < 0.5]
        risks = [draw(rng, short(unit * rng.choice(self.scales))) for draw in draws]
        rng.shuffle(risks)
        law, survival = draw_law(rng, len(risks)), rng.random() < 0.5
        listed = ", ".join(risk.source for risk in risks)
        return Book(_source(f"[{listed}]", law.source, survival), _oracle(risks, law, survival), unit)


def _source(risks: str, law: str, survival: bool) -> str:
    return f"gs.Portfolio({risks}, gs.GFGM({law}, survival={survival}))"


def _oracle(risks: list[Margin], law: Law, survival: bool) -> Oracle:
    return Oracle(risks, law.outcomes, law.chances, survival)


def many_independent(rng: Random, unit: float) -> Book:
    """Independent gammas or normals sum to one of their kind, which then meets one risk of another kind."""
    d, p, survival = rng.choice([5, 20, 100, 1000]), draw_p(rng), rng.random() < 0.5
    if rng.random() < 0.7:
        a = rng.choice([0.1, 0.5, 1, 2])
        each, summed = f"stats.gamma({a}, scale={unit})", margins.continuous("", shapes.gamma(a * d), unit)
    else:
        each = f"stats.norm({unit}, {unit})"
        summed = margins.continuous("", shapes.normal(), unit * math.sqrt(d), unit * d)
    other = rng.choice([scenario, few_values, any_density])(rng, unit)
    source = _source(f"[{each}] * {d} + [{other.source}]", f"gs.bernoulli.independent([{p}] * {d + 1})", survival)
    return Book(source, _oracle([summed, other], independent([0.5, 0.5]), survival), unit, d)


def many_policies(rng: Random, unit: float) -> Book:
    """Like policies under an exchangeable law: given the sum of ``I``, the claims are two binomial counts."""
    d, survival = rng.choice([10, 50, 200]), rng.random() < 0.5
    chance, rare = rng.choice([0.3, 0.02, 0.001]), rng.choice([0.5, 0.1, 0.005, 1e-4])
    first, second = rng.choice([(0, d), (d, 0), tuple(rng.sample(range(d + 1), 2))])
    counts = {first: short(1 - rare, 12), second: rare}
    p = sum(count * weight for count, weight in counts.items()) / d
    not_p = sum((d - count) * weight for count, weight in counts.items()) / d
    no_claim, top = Level(np.array(1 - chance), np.array(chance)), Level(np.array(1.0), np.array(0.0))
    given_0, given_1 = States(p, not_p, survival).between(no_claim, top).clip(0, 1)
    pmf = sum(
        weight * np.convolve(_binomial(count, given_1), _binomial(d - count, given_0))
        for count, weight in counts.items()
    )
    summed = margins.discrete([short(k * unit, 12) for k in range(d + 1)], np.asarray(pmf).tolist())
    policies = f"[gs.Discrete([0, {unit}], [{short(1 - chance)}, {chance}])] * {d}"
    law = f"gs.bernoulli.exchangeable([{counts}.get(k, 0) for k in range({d + 1})])"
    return Book(_source(policies, law, survival), _oracle([summed], independent([0.5]), survival), unit, d)


def _binomial(n: int, chance: float) -> list[float]:
    return [math.comb(n, k) * chance**k * (1 - chance) ** (n - k) for k in range(n + 1)]


KINDS: dict[str, Callable[[Random, float], Book]] = {
    "discrete": Recipe([atomic, atomic], [atomic, atomic, atomic]),
    "two densities": Recipe([smooth, smooth], []),
    "bounded": Recipe([bounded, atomic], [bounded]),
    "scenario": Recipe([smooth, scenario], [scenario, any_density]),
    "atoms and density": Recipe([smooth, few_values], [atomic]),
    "zero-inflated": Recipe([zero_inflated, any_density], [atomic]),
    "layer": Recipe([layer, any_density], [atomic]),
    "histogram": Recipe([histogram], [any_density, atomic]),
    "compound": Recipe([compound], [any_density, atomic]),
    "unlike scales": Recipe([any_density, any_density], [few_values], scales=(1e-3, 0.03, 1, 100, 1e4)),
    "many independent": many_independent,
    "many policies": many_policies,
}


def draw_book(kind: str, rng: Random) -> Book:
    return KINDS[kind](rng, rng.choice([1.0, 1.0, 1.0, 0.1, 10.0, 50.0, 1e-6, 1e6]))
