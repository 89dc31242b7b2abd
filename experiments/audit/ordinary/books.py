"""Numbered ordinary books, in real money. A line is drawn to have about a given ``mean`` loss a year."""

import math
from collections.abc import Callable
from random import Random

from experiments.audit.books import short
from experiments.audit.ordinary.factors import Archimedean, FactorCopula, Gaussian, Student, TwoSectors
from experiments.audit.ordinary.lines import (
    Book,
    Compound,
    Dependence,
    Layer,
    Line,
    Lognormal,
    Module,
    Pareto,
    Table,
    Years,
)

Draw = Callable[[Random, float], Line]


def _log_uniform(rng: Random, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()


def _skewed(rng: Random, mean: float, sigma: float) -> float:
    """A lognormal amount, to the cent."""
    return round(mean * rng.lognormvariate(-(sigma**2) / 2, sigma), 2)


def reserve(rng: Random, mean: float) -> Line:
    return Lognormal(short(mean, 3), rng.choice([0.05, 0.1, 0.2, 0.3, 0.5, 1.0]))


def _claim_size(rng: Random, mean: float) -> Line:
    """Half of them have a limit, and most of those a deductible. Without a limit, the variance is finite."""
    is_limited = rng.random() < 0.5
    size: Line = Lognormal(short(mean, 3), rng.choice([0.5, 1.0, 2.0, 4.0]))
    if rng.random() < 0.4:
        shape = rng.choice([1.2, 1.5, 1.8, 2.5] if is_limited else [2.5, 3.0, 4.0])
        size = Pareto(shape, short(mean * (shape - 1) / shape, 2))
    if not is_limited:
        return size
    return Layer(size, short(mean * rng.choice([0, 0.1, 0.5]), 1), short(mean * rng.choice([5, 20, 100, 1000]), 1))


def compound(rng: Random, mean: float) -> Line:
    claims = short(_log_uniform(rng, 10, 100_000), 2)
    return Compound(claims, _claim_size(rng, mean / claims), rng.choice([math.inf, math.inf, math.inf, 10, 25, 100]))


def year_loss_table(rng: Random, mean: float) -> Line:
    years, chance, sigma = rng.choice([1000, 5000, 10_000]), rng.choice([0.2, 0.5, 0.9]), rng.uniform(0.8, 1.6)
    return Years(tuple(_skewed(rng, mean / chance, sigma) if rng.random() < chance else 0.0 for _ in range(years)))


def event_loss_table(rng: Random, mean: float) -> Line:
    events, rate, sigma = rng.choice([100, 500, 3000]), _log_uniform(rng, 0.3, 5), rng.uniform(1, 1.8)
    losses = sorted({_skewed(rng, mean / rate, sigma) for _ in range(events)})
    rates = [short(rate / events * rng.lognormvariate(-0.5, 1)) for _ in losses]
    return Compound(math.fsum(rates), Table(tuple(losses), tuple(rates)))


def catastrophe(rng: Random, mean: float) -> Line:
    """One in four is a layer on the year's loss."""
    gross = rng.choice([year_loss_table, event_loss_table])(rng, mean)
    return Layer(gross, short(mean, 1), short(10 * mean, 1)) if rng.random() < 0.25 else gross


def _dependence(rng: Random, d: int) -> Dependence:
    survival = rng.random() < 0.5
    usual = [0.1, 0.2, 0.3, 0.5] if survival else [0.9, 0.8, 0.7, 0.5]
    p = [rng.choice(usual)] * d if rng.random() < 0.75 else [rng.choice(usual) for _ in range(d)]
    return Dependence(tuple(p), rng.choice([1.0, 1.0, 1.0, 0.5, 0.25, 0.0]), survival)


def _book(rng: Random, mean: float, draws: list[Draw]) -> Book:
    """The lines differ in size by up to thirty times."""
    lines = [draw(rng, mean / len(draws) * _log_uniform(rng, 0.1, 3)) for draw in draws]
    rng.shuffle(lines)
    return Book(tuple(lines), _dependence(rng, len(lines)))


def _some(rng: Random, draws: list[Draw], most: int) -> list[Draw]:
    """From one to ``most`` of the draws, and more often few than many."""
    return rng.choices(draws, k=int(_log_uniform(rng, 1, most + 1)))


def reserves(rng: Random, mean: float, most: int = 30) -> Book:
    return _book(rng, mean, [reserve, *_some(rng, [reserve], most - 1)])


def casualty(rng: Random, mean: float, most: int = 30) -> Book:
    return _book(rng, mean, [compound, *_some(rng, [compound, compound, reserve], most - 1)])


def catastrophes(rng: Random, mean: float, most: int = 6) -> Book:
    return _book(rng, mean, [catastrophe, *_some(rng, [catastrophe], most - 1)])


def insurer(rng: Random, mean: float) -> Book:
    return _book(rng, mean, [compound, catastrophe, *_some(rng, [compound, compound, reserve, catastrophe], 28)])


def loans(rng: Random, mean: float) -> Book:
    count, sigma = round(_log_uniform(rng, 30, 500)), rng.uniform(0.5, 1.3)
    chances = [rng.choice([0.001, 0.003, 0.008, 0.02, 0.05]) for _ in range(count)]
    lines = tuple(Table((0.0, _skewed(rng, mean / sum(chances), sigma)), (1 - pd, pd)) for pd in chances)
    return Book(lines, Dependence((rng.choice([0.05, 0.1, 0.2]),) * count, rng.choice([1.0, 1.0, 0.5]), survival=True))


def module(rng: Random, mean: float) -> Line:
    draw = rng.choice([reserves, casualty, casualty, catastrophes, None])
    return Module(draw(rng, mean, 5) if draw else loans(rng, mean))


def group(rng: Random, mean: float) -> Book:
    return _book(rng, mean, [module, *_some(rng, [module, module, reserve], 3)])


KINDS: dict[str, Callable[[Random, float], Book]] = {
    "casualty": casualty,
    "catastrophes": catastrophes,
    "loans": loans,
    "group": group,
    "insurer": insurer,
    "reserves": reserves,
}


def kind_of(number: int) -> str:
    """The kinds of book take turns."""
    return list(KINDS)[number % len(KINDS)]


def draw_book(number: int) -> Book:
    rng = Random(number)
    return KINDS[kind_of(number)](rng, _log_uniform(rng, 1e6, 1e9))


MOST_LINES, MOST_LOANS = 4, 20
"""Under a factor copula, where the independent route pays for each risk at each node."""


def _factor_copulas(rng: Random, d: int) -> list[FactorCopula]:
    """Their number has no factor in common with that of the kinds, so each meets every kind."""
    loadings = tuple(rng.choice([-0.3, 0.2, 0.4, 0.5, 0.7, 0.9]) for _ in range(d))
    return [
        Gaussian(loadings),
        Archimedean("Clayton", d, rng.choice([0.2, 0.5, 1.0, 2.0]), survival=rng.random() < 0.75),
        Archimedean("Gumbel", d, rng.choice([1.25, 1.5, 2.0, 3.0]), survival=rng.random() < 0.25),
        TwoSectors(d, rng.choice([0.3, 0.5]), rng.choice([0.05, 0.1, 0.2])),
        Student(loadings, rng.choice([3, 4, 8, 15])),
    ]


def draw_factor_book(number: int) -> Book:
    """The first lines of the book of that number, under the factor copulas in turn."""
    lines = draw_book(number).lines[: MOST_LOANS if kind_of(number) == "loans" else MOST_LINES]
    copulas = _factor_copulas(Random(f"copula {number}"), len(lines))
    return Book(lines, copulas[number % len(copulas)])
