"""The law of greatest entropy for many correlations: its cost, and its distance from the full solution."""

import time
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats

import gfgm_sim as gs
from experiments.benchmarks.timing import alone
from experiments.common import print_table

P = 0.5
SECTORS = 5


class Found(NamedTuple):
    cpu_seconds: float
    atoms: int
    miss: float


def within_reach(d: int) -> np.ndarray:
    """One common factor, which counts twice within a sector: correlations from 0.005 to 0.245."""
    k = np.arange(d)
    loadings = 0.07 + 0.28 * (37 * k % 101) / 100
    same_sector = k[:, None] % SECTORS == k % SECTORS
    return np.where(np.eye(d), 1, np.outer(loadings, loadings) * (1 + same_sector))


def beyond_reach(d: int) -> np.ndarray:
    """As in a standard formula: 0.5 for two pairs in five, and 0.25 for the rest."""
    upper = np.triu(np.random.default_rng(1).choice([0.25, 0.5], (d, d), p=[0.6, 0.4]), 1)
    return upper + upper.T + np.eye(d)


def solution(make: Callable[[int], np.ndarray], d: int) -> Callable[[], Found]:
    matrix, from_correlations = make(d), gs.from_correlations

    def solve() -> Found:
        start = time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gs.ModelWarning)
            law = from_correlations(P, matrix)
        seconds = time.process_time() - start
        return Found(seconds, len(law.atoms()[1]), np.abs(gs.GFGM(law).spearman() - matrix).max())

    return solve


def against_the_full_solution() -> float:
    """The relative gap in ES 0.99 of 16 lognormals. A 17th risk, whose pairs are free, brings in the drawn support."""
    matrix, margins = within_reach(16), [stats.lognorm(0.5 + k / 30) for k in range(16)]
    support, weights = gs.from_correlations(P, np.pad(matrix, (0, 1), constant_values=np.nan)).atoms()
    laws = gs.bernoulli.from_atoms(support[:, :16], weights), gs.from_correlations(P, matrix)
    drawn, full = (gs.evaluate(gs.Portfolio(margins, gs.GFGM(law)), ["ES 0.99"])["value"].item() for law in laws)
    return abs(drawn / full - 1)


def main() -> None:
    rows = []
    for make in (within_reach, beyond_reach):
        for d in (50, 100):
            cost = alone(solution, make, d)
            found = cost.result
            figures = [f"{found.cpu_seconds:.3g} s", f"{found.atoms:,}", f"{found.miss:.1e}"]
            rows.append([make.__name__.replace("_", " "), str(d), *cost.cells(), *figures])
    print_table("from_correlations at p = 1/2", ["matrix", "risks", "time", "memory", "CPU", "atoms", "miss"], rows)
    print(f"At 16 risks, ES 0.99 is within {against_the_full_solution():.3%} of the full solution's.")
