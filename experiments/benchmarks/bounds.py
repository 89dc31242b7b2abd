"""Bounds: the paper's example, many identical risks, and unlike risks."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

import gfgm_sim as gs
from experiments.benchmarks.timing import alone
from experiments.books import power_law, scenario, unlike_family
from experiments.common import print_table
from experiments.paper import hundred_classes

TAILS = ["VaR 0.95", "ES 0.95"]
HEADER = ["book", "time", "peak memory", "least VaR", "greatest VaR", "least ES"]


def paper() -> Callable[[], Any]:
    risk_bounds, classes = gs.risk_bounds, list(hundred_classes())
    measures = [*TAILS, "entropic 0.001"]
    return lambda: [risk_bounds(margins, p, m, survival) for _, margins, survival, _, p in classes for m in measures]


def unlike_lognormals(d: int) -> list[Any]:
    return [stats.lognorm(0.3 + k / d) for k in range(d)]


def unlike_paretos(d: int) -> list[Any]:
    return [stats.pareto(1.5 + 2 * k / d) for k in range(d)]


def mixed_families(d: int) -> tuple[list[Any], list[float]]:
    """Four families, with scales and ``p`` that have nothing to do with the tails."""
    rng = np.random.default_rng(1)
    families = [(stats.lognorm, 0.5, 1.3), (stats.lomax, 2, 4), (stats.gamma, 0.5, 4), (stats.weibull_min, 0.5, 1)]
    margins = [make(rng.uniform(low, high), scale=rng.uniform(0.5, 3)) for make, low, high in families * (d // 4)]
    return margins, rng.uniform(0.2, 0.7, d).round(2).tolist()


def loans(d: int) -> list[gs.Discrete]:
    rng = np.random.default_rng(1)
    return list(map(scenario, rng.lognormal(11, 0.9, d).round(2), rng.uniform(0.003, 0.05, d)))


BOOKS: dict[str, Callable[[int], tuple[Any, Any]]] = {
    "identical exponentials": lambda d: ([stats.expon(scale=10)] * d, "1/3"),
    "identical discrete risks": lambda d: ([power_law(100, 0.2, 3)] * d, "1/3"),
    "identical lognormals": lambda d: ([stats.lognorm(1)] * d, "1/3"),
    "risks in three groups": lambda d: (
        [stats.gamma(2), stats.lognorm(0.5), stats.expon()] * (d // 3),
        [0.3, 0.5, 0.6] * (d // 3),
    ),
    "unlike discrete risks": unlike_family,
    "unlike lognormals": lambda d: (unlike_lognormals(d), 0.4),
    "unlike Paretos": lambda d: (unlike_paretos(d), 0.4),
    "risks of four families": mixed_families,
    "loans": lambda d: (loans(d), 0.4),
}


def both_tails(name: str, d: int, measures: list[str]) -> Callable[[], list[gs.Bounds]]:
    risk_bounds, (margins, p) = gs.risk_bounds, BOOKS[name](d)
    return lambda: [risk_bounds(margins, p, measure) for measure in measures]


def width(end: gs.Bound) -> str:
    return "sharp" if end.sharp else f"{abs(end.limit / end.value - 1):.2%}"


def row(name: str, d: int, measures: list[str]) -> list[str]:
    cost = alone(both_tails, name, d, measures)
    var, es = cost.result
    return [f"{d:,} {name}", *cost.cells(), *map(width, (var.lower, var.upper, es.lower))]


def main() -> None:
    rows = [["the paper's six classes of 100, three measures", *alone(paper).cells(), *["sharp"] * 3]]
    cases = [(f"identical {name}", 10_000) for name in ("exponentials", "discrete risks", "lognormals")]
    cases += [("risks in three groups", 150), *(("unlike discrete risks", d) for d in (20, 100, 1000))]
    rows += [row(name, d, TAILS) for name, d in [*cases, ("unlike lognormals", 20)]]
    print_table("Both ends of VaR and ES at 0.95, and the width of each bracket", HEADER, rows)
