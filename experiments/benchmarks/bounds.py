"""Bounds: the paper's example, many identical risks, and unlike risks."""

from collections.abc import Callable
from typing import Any

from scipy import stats

import gfgm_sim as gs
from experiments.benchmarks.timing import alone
from experiments.books import power_law, unlike_family
from experiments.common import print_table
from experiments.paper import hundred_classes

TAILS = ["VaR 0.95", "ES 0.95"]


def paper() -> Callable[[], Any]:
    risk_bounds, classes = gs.risk_bounds, list(hundred_classes())
    measures = [*TAILS, "entropic 0.001"]
    return lambda: [risk_bounds(margins, p, m, survival) for _, margins, survival, _, p in classes for m in measures]


def both_tails(name: str, d: int) -> Callable[[], list[gs.Bounds]]:
    books: dict[str, Callable[[], tuple[Any, Any]]] = {
        "identical exponentials": lambda: ([stats.expon(scale=10)] * d, "1/3"),
        "identical discrete risks": lambda: ([power_law(100, 0.2, 3)] * d, "1/3"),
        "identical lognormals": lambda: ([stats.lognorm(1)] * d, "1/3"),
        "risks in three groups": lambda: (
            [stats.gamma(2), stats.lognorm(0.5), stats.expon()] * (d // 3),
            [0.3, 0.5, 0.6] * (d // 3),
        ),
        "unlike discrete risks": lambda: unlike_family(d),
        "unlike lognormals": lambda: ([stats.lognorm(0.3 + k / d) for k in range(d)], 0.4),
    }
    risk_bounds, (margins, p) = gs.risk_bounds, books[name]()
    return lambda: [risk_bounds(margins, p, measure) for measure in TAILS]


def width(end: gs.Bound) -> str:
    return "sharp" if end.sharp else f"{abs(end.limit / end.value - 1):.2%}"


def main() -> None:
    rows = [["the paper's six classes of 100, three measures", *alone(paper).cells(), *["sharp"] * 3]]
    cases = [(f"identical {name}", 10_000) for name in ("exponentials", "discrete risks", "lognormals")]
    cases += [("risks in three groups", 150), *(("unlike discrete risks", d) for d in (20, 100, 1000))]
    for name, d in [*cases, ("unlike lognormals", 20), ("unlike lognormals", 100)]:
        cost = alone(both_tails, name, d)
        var, es = cost.result
        rows.append([f"{d:,} {name}", *cost.cells(), *map(width, (var.lower, var.upper, es.lower))])
    header = ["book", "time", "peak memory", "least VaR", "greatest VaR", "least ES"]
    print_table("Both ends of VaR and ES at 0.95, and the width of each bracket", header, rows)
