"""The time that simulate takes for a loan book, over that of NumPy's uniforms for every loan and draw."""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import gfgm_sim as gs
from experiments.benchmarks.timing import race, timed
from experiments.books import loan_laws, loans
from experiments.common import print_table

D = 2000
TAILS = ["VaR 0.999", "ES 0.999"]
_ROWS_OF_UNIFORMS = 5000
"""Ten million, as in the benchmark of sampling. They go into memory that is in use, and their time is scaled up."""


def books() -> dict[str, gs.Portfolio]:
    margins, laws = loans(D), loan_laws(D)
    unlike_p = gs.bernoulli.comonotone(np.linspace(0.02, 0.5, D))
    comonotone = gs.GFGM(laws["comonotone"])
    with_gammas: list[Any] = [*(stats.gamma(k, scale=1e6) for k in range(1, 6)), *margins[5:]]
    return {name: gs.Portfolio(margins, gs.GFGM(law)) for name, law in laws.items()} | {
        "comonotone, unlike p, survival form": gs.Portfolio(margins, gs.GFGM(unlike_p, survival=True)),
        "comonotone, with five gammas": gs.Portfolio(with_gammas, comonotone),
    }


def ratios(book: gs.Portfolio) -> list[float]:
    run = partial(gs.simulate, book, TAILS, rng=1)
    uniforms = partial(np.random.default_rng(1).random, out=np.ones((_ROWS_OF_UNIFORMS, D)))
    first_call, _ = timed(partial(run, 10**6))
    others = [partial(run, 10**5), partial(run, 10**6), partial(run, 10**6, allocate=True)]
    seconds = race(*(each for other in others for each in (uniforms, other)), rounds=3)
    of_a_draw, (short, long, allocating) = np.median(seconds[::2]) / _ROWS_OF_UNIFORMS, seconds[1::2]
    return [short / 10**5 / of_a_draw, *(each / 10**6 / of_a_draw for each in (long, first_call, allocating))]


def main() -> None:
    for book in books().values():  # The kernels are loaded, for books that are then thrown away.
        gs.simulate(book, "VaR 0.5", 1000, rng=1, allocate=True)
    rows = [[name, *(f"{ratio:.2f}" for ratio in ratios(book))] for name, book in books().items()]
    header = ["law", "100,000 draws", "a million", "the same, as the first call", "the same, with shares"]
    print_table(f"VaR and ES 0.999 of {D:,} loans, over NumPy's uniforms", header, rows)
