"""Exact VaR and ES with all shares, under laws on trees."""

from functools import partial

import numpy as np
from scipy import stats

import gfgm_sim as gs
from experiments.benchmarks.timing import timed
from experiments.books import loans
from experiments.common import print_table


def main() -> None:
    book_of_loans, gammas = loans(10_000), [stats.gamma(1 + k / 300) for k in range(1000)]
    parents = np.random.default_rng(0).integers(np.arange(1, 1000))
    edges = [(int(parent), child, 0.7) for child, parent in enumerate(parents, start=1)]
    books = {
        "10,000 loans, comonotone": gs.Portfolio(book_of_loans, gs.GFGM(gs.bernoulli.comonotone([0.97] * 10_000))),
        "the same in 50 sectors": gs.Portfolio(
            book_of_loans, gs.GFGM(gs.bernoulli.sectors(0.97, np.arange(10_000) % 50, within=0.5, between=0.2))
        ),
        "1,000 unlike gammas on a tree": gs.Portfolio(gammas, gs.GFGM(gs.bernoulli.tree(0.6, edges))),
    }
    rows = []
    for name, book in books.items():
        seconds, _ = timed(partial(gs.evaluate, book, ["VaR 0.999", "ES 0.999"], allocate=True))
        rows.append([name, f"{seconds:.1f} s"])
    print_table("VaR and ES 0.999 with all shares", ["book", "time"], rows)
