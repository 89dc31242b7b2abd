"""Brackets for heavy tails and loan books, and how closely a call keeps its time limit."""

from collections.abc import Callable
from typing import Any

import gfgm_sim as gs
from experiments.benchmarks.bounds import HEADER, mixed_families, row
from experiments.benchmarks.timing import alone
from experiments.common import print_table

SIZES = {
    "unlike lognormals": (50, 100, 200, 1000),
    "unlike Paretos": (50, 200),
    "risks of four families": (100,),
    "loans": (50, 100, 200, 2000),
}


def limited(measure: str) -> Callable[[], Any]:
    risk_bounds, (margins, p) = gs.risk_bounds, mixed_families(300)
    return lambda: risk_bounds(margins, p, measure, time_limit=2)


def evaluated(measure: str) -> Callable[[], Any]:
    evaluate, (margins, p) = gs.evaluate, mixed_families(300)
    return lambda: evaluate(gs.Portfolio(margins, gs.GFGM(gs.bernoulli.comonotone(p))), measure)


def main() -> None:
    measures = ["VaR 0.995", "ES 0.95"]
    rows = [row(name, d, measures) for name, sizes in SIZES.items() for d in sizes]
    print_table("Both ends of VaR 0.995 and ES 0.95, and the width of each bracket", HEADER, rows)
    rows = [
        [measure, *(f"{alone(job, measure).seconds:.2g} s" for job in (limited, evaluated))] for measure in measures
    ]
    print_table("300 risks of four families", ["measure", "bounds, with a limit of 2 s", "one evaluation"], rows)
