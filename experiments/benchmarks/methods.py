"""What each method of simulation gains over plain draws: the variance, and the variance times the time."""

from functools import partial

import numpy as np
from scipy import stats

import gfgm_sim as gs
from experiments.benchmarks.timing import race
from experiments.books import far_tail_books, smooth_books
from experiments.common import print_table
from gfgm_sim import bernoulli

SMOOTH_MEASURES = ["mean", "std", "ES 0.9", "VaR 0.9", "ES 0.999"]
_SEEDS = 3


def gains(book: gs.Portfolio, measure: str, method: str) -> tuple[float, float]:
    """At equal ``n`` and at equal time. Every run pays for the method's own set-up, and none for the book's tables."""
    n = 2**20 if book.d <= 100 else 2**18
    variances: dict[str, list[float]] = {"plain": [], method: []}

    def run(name: str) -> None:
        seed = len(variances[name])
        # A level that differs from the last run's makes importance sampling tune itself anew.
        nudged = gs.ES(float(measure.split()[1]) + 1e-12 * seed) if method == "importance" else measure
        variances[name].append(gs.simulate(book, nudged, n, rng=seed, method=name)["stderr"].item() ** 2)

    gs.simulate(book, "VaR 0.9", 1000, method=method)
    plain_seconds, seconds = race(partial(run, "plain"), partial(run, method), rounds=_SEEDS)
    gain = float(np.mean(variances["plain"]) / np.mean(variances[method]))
    return gain, gain * plain_seconds / seconds


def shown(gain: float) -> str:
    return f"{gain:.1f}" if gain < 10 else f"{float(f'{gain:.2g}'):,.0f}"


def far_tails() -> None:
    exponentials = gs.Portfolio([stats.expon(scale=10)] * 100, gs.GFGM(bernoulli.comonotone(["1/3"] * 100), True))
    books = {"100 exponentials": exponentials} | far_tail_books(loan_counts=(500, 2000))
    rows = [[name, *map(shown, gains(book, "ES 0.999", "importance"))] for name, book in books.items()]
    print_table("Importance sampling of ES 0.999", ["book", "at equal n", "at equal time"], rows)


def even_draws() -> None:
    rows = [
        [name, method, *(shown(gains(book, measure, method)[1]) for measure in SMOOTH_MEASURES)]
        for name, book in smooth_books().items()
        for method in ("stratified", "sobol")
    ]
    print_table("Stratified and Sobol' draws, at equal time", ["book", "method", *SMOOTH_MEASURES], rows)


def main() -> None:
    far_tails()
    even_draws()
