"""How time and memory grow, at the usual size and at ten times it."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import gfgm_sim as gs
from experiments.benchmarks.scale import TAILS, gammas, streamed
from experiments.benchmarks.timing import alone
from experiments.books import power_law, unlike_family
from experiments.common import print_table
from gfgm_sim import bernoulli


def sampled(n: int, d: int) -> Callable[[], Any]:
    (book := gammas(d)).sample(n)  # A virtual machine is slow to hand over memory for the first time.
    return lambda: book.sample(n).sizes["draw"]


def evaluated(margins: str, size: int) -> Callable[[], Any]:
    books: dict[str, Callable[[], tuple[Any, Any]]] = {
        "identical": lambda: ([stats.gamma(2)] * size, [0.5] * size),
        "unlike continuous": lambda: ([stats.gamma(1 + k / size) for k in range(size)], np.linspace(0.2, 0.8, size)),
        "unlike discrete": lambda: unlike_family(size),
        "lattice": lambda: ([power_law(size, 0.1 * k, k) for k in (1, 2, 3)], [0.3, 0.5, 0.7]),
    }
    gs.evaluate(gammas(2), TAILS)
    each, p = books[margins]()
    return partial(gs.evaluate, gs.Portfolio(each, gs.GFGM(bernoulli.comonotone(p))), TAILS, allocate=True)


def main() -> None:
    jobs: list[tuple[str, int, Callable[[int], tuple[Any, ...]]]] = [
        ("sample, d = 100: draws", 10**5, lambda n: (sampled, n, 100)),
        ("sample, 10,000 draws: d", 1000, lambda d: (sampled, 10_000, d)),
        ("simulate, d = 10: draws", 10**7, lambda n: (streamed, n)),
        ("simulate, 100,000 draws: d", 1000, lambda d: (streamed, 10**5, d)),
        ("evaluate, identical risks: d", 1000, lambda d: (evaluated, "identical", d)),
        ("evaluate, unlike discrete risks: d", 100, lambda d: (evaluated, "unlike discrete", d)),
        ("evaluate, unlike continuous risks: d", 100, lambda d: (evaluated, "unlike continuous", d)),
        ("evaluate, d = 3: values of a risk", 10**5, lambda n: (evaluated, "lattice", n)),
    ]
    rows = []
    for name, size, job in jobs:
        small, large = alone(*job(size)), alone(*job(10 * size))
        rows.append([name, f"{size:,}", *small.cells(), *large.cells(), f"{large.seconds / small.seconds:.1f}"])
    header = ["job: what grows", "usual size", "time", "memory", "time at 10x", "memory at 10x", "time ratio"]
    print_table("Growth; evaluate includes all allocations", header, rows)
