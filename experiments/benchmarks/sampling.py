"""``book.sample`` against NumPy's uniforms, plain NumPy, OpenTURNS and itself on two threads."""

from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import stats

import gfgm_sim as gs
from experiments.benchmarks.timing import race, timed
from experiments.books import power_law
from experiments.common import print_table
from gfgm_sim import bernoulli

P = 1 / 3


def laws(d: int) -> list[bernoulli.Law]:
    path, sector = [(k, k + 1, 0.7) for k in range(d - 1)], np.arange(d) % (1 + d // 20)
    unstructured = [bernoulli.comonotone([P] * d), bernoulli.min_convex(d, P), bernoulli.independent([P] * d)]
    return [*unstructured, bernoulli.tree(P, path), bernoulli.sectors(P, sector, within=0.5, between=0.2)]


def uniforms(n: int, d: int) -> np.ndarray:
    return np.random.default_rng().random((n, d))


def plain(margin: Any, n: int, d: int) -> np.ndarray:
    """The comonotone law, straight from the stochastic representation."""
    rng = np.random.default_rng()
    return margin.ppf(rng.random((n, d)) ** (1 - P) * np.where(rng.random((n, 1)) < P, rng.random((n, d)), 1))


def main() -> None:
    margins = {
        "exponential": stats.expon(scale=10),
        "lognormal": stats.lognorm(1),
        "gamma": stats.gamma(2),
        "discrete": power_law(100, 0.2, 3),
    }
    cases = {f"{name}, d = 100": [margin] * 100 for name, margin in margins.items()}
    cases["100 unlike gammas"] = [stats.gamma(1 + k / 10) for k in range(100)]
    cases |= {f"gamma, d = {d:,}": [margins["gamma"]] * d for d in (2, 10_000)}
    for law in laws(2):  # Loads the compiled code.
        gs.Portfolio([stats.expon(), power_law(2, 0.5, 1)], gs.GFGM(law)).sample(1)
    rows = []
    for name, each in cases.items():
        d, n = len(each), 10**7 // len(each)
        books = [gs.Portfolio(each, gs.GFGM(law)) for law in laws(d)]
        build = np.median([timed(partial(book.sample, 1))[0] for book in books])
        base, *times = race(partial(uniforms, n, d), *(partial(book.sample, n) for book in books))
        slow, own_base = race(partial(plain, each[0], n // 10, d), partial(uniforms, n, d), rounds=3)
        ratios = [f"{time / base:.2f}" for time in times]
        rows.append([name, *ratios, f"{10 * slow / own_base:.0f}", f"{1e3 * build:.0f} ms", f"{1e3 * base:.0f} ms"])
    header = [
        "margins",
        "comonotone",
        "min-convex",
        "independent",
        "tree",
        "sectors",
        "NumPy and ppf",
        "tables",
        "uniforms",
    ]
    print_table("Time for 10 million losses on one thread, over that for as many uniforms", header, rows)

    rows = []
    for n, rounds in ((10**5, 41), (10**6, 9)):
        books = [gs.Portfolio([margins["gamma"]] * 100, gs.GFGM(law)) for law in laws(100)]
        pairs = [race(partial(book.sample, n), partial(book.sample, n, n_jobs=2), rounds=rounds) for book in books]
        rows.append([f"{n:,}", *(f"{one / two:.2f}" for one, two in pairs)])
    print_table("Two threads over one, d = 100", ["draws", *header[1:6]], rows)

    if not find_spec("openturns"):
        print("\nOpenTURNS is not installed: pip install '.[benchmark]'")
        return
    import openturns as ot

    theirs = ot.JointDistribution([ot.Exponential(0.1)] * 2, ot.FarlieGumbelMorgensternCopula(0.5))
    ours = gs.Portfolio([margins["exponential"]] * 2, gs.GFGM(bernoulli.from_nu(0.5, [0.5])))
    both = race(partial(ours.sample, 10**6), partial(theirs.getSample, 10**6), rounds=5)
    rows = [[name, f"{1e3 * time:.0f} ms"] for name, time in zip(("gfgm-sim", "OpenTURNS"), both, strict=True)]
    print_table("A million FGM pairs of exponentials", ["tool", "time"], rows)
