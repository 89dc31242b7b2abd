"""``book.sample`` against NumPy's uniforms, plain NumPy, OpenTURNS and itself on two threads."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import stats

import gfgm_sim as gs
from experiments.benchmarks.processor import processor
from experiments.benchmarks.timing import race
from experiments.books import power_law
from experiments.common import print_table
from gfgm_sim import bernoulli

P = 1 / 3
LAWS = ["comonotone", "min-convex", "independent", "tree", "sectors", "exchangeable"]
UNLIKE: dict[str, Callable[[int], Any]] = {
    "gamma": lambda k: stats.gamma(1 + k / 10),
    "lognormal": lambda k: stats.lognorm(0.3 + k / 100),
    "Pareto": lambda k: stats.pareto(2 + k / 10),
    "Weibull": lambda k: stats.weibull_min(0.5 + k / 50),
    "Burr": lambda k: stats.burr12(2, 2 + k / 10),
    "inverse gamma": lambda k: stats.invgamma(3 + k / 10),
    "beta": lambda k: stats.beta(2, 2 + k / 10),
    "Student": lambda k: stats.t(3 + k / 10),
}


def laws(d: int) -> list[bernoulli.Law]:
    """Those that ``LAWS`` names."""
    path, sector = [(k, k + 1, 0.7) for k in range(d - 1)], np.arange(d) % (1 + d // 20)
    return [
        bernoulli.comonotone([P] * d),
        bernoulli.min_convex(d, P),
        bernoulli.independent([P] * d),
        bernoulli.tree(P, path),
        bernoulli.sectors(P, sector, within=0.5, between=0.2),
        bernoulli.exchangeable(np.diff(stats.beta(2, 4).cdf(np.linspace(0, 1, d + 2)))),
    ]


def uniforms(n: int, d: int) -> np.ndarray:
    return np.random.default_rng().random((n, d))


def plain(margin: Any, n: int, d: int) -> np.ndarray:
    """The comonotone law, straight from the stochastic representation."""
    rng = np.random.default_rng()
    return margin.ppf(rng.random((n, d)) ** (1 - P) * np.where(rng.random((n, 1)) < P, rng.random((n, d)), 1))


def later_calls() -> None:
    margins = {
        "exponential": stats.expon(scale=10),
        "lognormal": stats.lognorm(1),
        "gamma": stats.gamma(2),
        "discrete": power_law(100, 0.2, 3),
    }
    cases = {f"{name}, d = 100": [margin] * 100 for name, margin in margins.items()}
    cases["100 unlike gammas"] = list(map(UNLIKE["gamma"], range(100)))
    cases["100 unlike counts"] = [stats.nbinom(2 + k / 10, 0.1) for k in range(100)]
    cases |= {f"gamma, d = {d:,}": [margins["gamma"]] * d for d in (2, 10_000)}
    rows = []
    for name, each in cases.items():
        d, n = len(each), 10**7 // len(each)
        books = [gs.Portfolio(each, gs.GFGM(law)) for law in laws(d)]
        for book in books:  # Builds the tables.
            book.sample(1)
        base, *times = race(partial(uniforms, n, d), *(partial(book.sample, n) for book in books))
        slow, own_base = race(partial(plain, each[0], n // 10, d), partial(uniforms, n, d), rounds=3)
        ratios = [f"{time / base:.2f}" for time in times]
        rows.append([name, *ratios, f"{10 * slow / own_base:.0f}", f"{1e3 * base:.0f} ms"])
    title = f"Time for 10 million losses on one thread, over that for as many uniforms: {processor()}"
    print_table(title, ["margins", *LAWS, "NumPy and ppf", "uniforms"], rows)


def first_calls() -> None:
    def first_call(margins: list[Any], unlike_p: bool) -> None:
        # New each time, as work on a p is kept for later books.
        p = np.random.default_rng().uniform(0.1, 0.6, len(margins) if unlike_p else 1)
        gs.Portfolio(margins, gs.GFGM(bernoulli.comonotone(np.resize(p, len(margins))))).sample(10**5)

    rows = []
    for name, family in UNLIKE.items():
        calls = [partial(first_call, list(map(family, range(100))), unlike_p) for unlike_p in (False, True)]
        base, *times = race(partial(uniforms, 10**5, 100), *calls, rounds=5)
        rows.append([name, *(f"{time / base:.1f}" for time in times)])
    title = "A new book of 100 unlike risks, its tables and 100,000 draws, over as many uniforms"
    print_table(title, ["family", "one p", "unlike p"], rows)


def two_threads() -> None:
    """Beside it, NumPy's uniforms in two halves, which show what the machine itself allows."""

    def uniforms_on_two_threads(n: int) -> None:
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(uniforms, [n // 2] * 2, [100] * 2))

    rows = []
    for n, rounds in ((10**5, 41), (10**6, 7)):
        books = [gs.Portfolio([stats.gamma(2)] * 100, gs.GFGM(law)) for law in laws(100)]
        pairs = [race(partial(book.sample, n), partial(book.sample, n, n_jobs=2), rounds=rounds) for book in books]
        pairs.append(race(partial(uniforms, n, 100), partial(uniforms_on_two_threads, n), rounds=rounds))
        rows.append([f"{n:,}", *(f"{one / two:.2f}" for one, two in pairs)])
    print_table("Two threads over one, d = 100", ["draws", *LAWS, "NumPy's uniforms"], rows)


def against_openturns() -> None:
    if not find_spec("openturns"):
        print("\nOpenTURNS is not installed: pip install '.[benchmark]'")
        return
    import openturns as ot

    theirs = ot.JointDistribution([ot.Exponential(0.1)] * 2, ot.FarlieGumbelMorgensternCopula(0.5))
    ours = gs.Portfolio([stats.expon(scale=10)] * 2, gs.GFGM(bernoulli.from_nu(0.5, [0.5])))
    both = race(partial(ours.sample, 10**6), partial(theirs.getSample, 10**6), rounds=5)
    rows = [[name, f"{1e3 * time:.0f} ms"] for name, time in zip(("gfgm-sim", "OpenTURNS"), both, strict=True)]
    print_table("A million FGM pairs of exponentials", ["tool", "time"], rows)


def main() -> None:
    later_calls()
    first_calls()
    two_threads()
    against_openturns()
