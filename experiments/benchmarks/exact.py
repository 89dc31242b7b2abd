"""Exact results with all allocations, against the ``aggregate`` package and on a large book."""

from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy import stats

import gfgm_sim as gs
from experiments.benchmarks.timing import race, timed
from experiments.common import print_table

LEVEL, SCALE = 0.99, 2.0
SHAPES = 1 + np.arange(20) / 4


def truth() -> np.ndarray:
    """VaR, ES and its allocations: with one scale the total is a gamma, and shares go by shape."""
    shape = SHAPES.sum()
    at = stats.gamma(shape, scale=SCALE).ppf(LEVEL)
    shortfall = shape * SCALE * stats.gamma(shape + 1, scale=SCALE).sf(at) / (1 - LEVEL)
    return np.array([at, shortfall, *(shortfall * SHAPES / shape)])


def ours() -> np.ndarray:
    margins = [stats.gamma(shape, scale=SCALE) for shape in SHAPES]
    book = gs.Portfolio(margins, gs.GFGM(gs.bernoulli.independent([0.5] * 20)))
    result = gs.evaluate(book, [gs.VaR(LEVEL), gs.ES(LEVEL)], allocate=True)
    return np.append(result["value"], result["allocation"][1])


def theirs(log2: int) -> np.ndarray:
    from aggregate import build

    units = " ".join(f"agg R{k} 1 claim sev {SCALE} * gamma {shape} fixed" for k, shape in enumerate(SHAPES))
    book = build(f"port Book {units}", update=False)
    book.update(log2=log2, bs=512 / 2**log2)
    at = book.q(LEVEL)
    return np.array([at, book.tvar(LEVEL), *(book.density_df.loc[at, f"exgta_R{k}"] for k in range(20))])


def main() -> None:
    tools = {"gfgm-sim": ours}
    if find_spec("aggregate"):
        tools |= {"aggregate, 2^16 buckets": lambda: theirs(16), "aggregate, 2^13 buckets": lambda: theirs(13)}
    else:
        print("\naggregate is not installed: pip install '.[benchmark]'")
    errors = [np.abs(tool() / truth() - 1) for tool in tools.values()]
    times = race(*tools.values(), rounds=5)
    rows = [
        [name, f"{time:.3f} s", f"{time / times[0]:.1f}", *(f"{e:.0e}" for e in (error[0], error[1], error[2:].max()))]
        for name, time, error in zip(tools, times, errors, strict=True)
    ]
    header = ["tool", "time", "ratio", "error of VaR", "of ES", "of allocations"]
    print_table("20 independent gammas: VaR, ES and all ES allocations at 0.99", header, rows)

    rows = []
    for name, family in {
        "gammas": lambda k: stats.gamma(0.5 + k / 10),
        "lognormals": lambda k: stats.lognorm(0.3 + k / 100),
    }.items():
        book = gs.Portfolio(list(map(family, range(100))), gs.GFGM(gs.bernoulli.comonotone(np.linspace(0.2, 0.8, 100))))
        seconds = timed(partial(gs.evaluate, book, ["VaR 0.99", "ES 0.99"], allocate=True))[0]
        rows.append([name, f"{seconds:.2f} s"])
    print_table("100 unlike risks under the comonotone law, with allocations", ["margins", "time"], rows)
