"""Books of compound lines with all allocations, against the ``aggregate`` package."""

from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

import gfgm_sim as gs
from experiments.benchmarks.timing import race
from experiments.common import print_table

LEVEL = 0.99


class Lines(NamedTuple):
    """Independent Poisson numbers of gamma claims, with whole shapes and a scale of 1."""

    claims: list[int]
    shapes: list[int]
    span: int
    """A power of 2 that holds the total, for aggregate's buckets."""


BOOKS = {
    "5 lines, 2 to 30 claims": Lines([2, 5, 10, 20, 30], [5, 4, 3, 2, 1], 512),
    "10 lines, 50 to 500 claims": Lines(list(range(50, 501, 50)), [1, 2, 3, 4, 5] * 2, 16384),
}


def truth(lines: Lines) -> np.ndarray:
    """VaR, ES and its allocations. Given the counts the total is a gamma, and a share adds one size-biased claim."""
    shapes, masses = np.arange(lines.span), np.ones(1)
    for claims, shape in zip(lines.claims, lines.shapes, strict=True):
        masses = np.convolve(masses, stats.poisson.pmf(shapes / shape, claims))[: lines.span]

    def sf(x: float, further_shape: int = 0) -> float:
        return masses[1:] @ stats.gamma.sf(x, shapes[1:] + further_shape)

    at = optimize.brentq(lambda x: sf(x) - (1 - LEVEL), 0, lines.span)
    shares = np.multiply(lines.claims, lines.shapes) * [sf(at, shape + 1) for shape in lines.shapes] / (1 - LEVEL)
    return np.array([at, shares.sum(), *shares])


def ours(lines: Lines) -> np.ndarray:
    margins = list(map(gs.Compound, map(stats.poisson, lines.claims), map(stats.gamma, lines.shapes)))
    book = gs.Portfolio(margins, gs.GFGM(gs.bernoulli.independent([0.5] * len(margins))))
    result = gs.evaluate(book, [gs.VaR(LEVEL), gs.ES(LEVEL)], allocate=True)
    return np.append(result["value"], result["allocation"][1])


def theirs(lines: Lines, log2: int) -> np.ndarray:
    from aggregate import build

    units = [f"agg R{k} {n} claims sev gamma {lines.shapes[k]} poisson" for k, n in enumerate(lines.claims)]
    book = build(f"port Book {' '.join(units)}", update=False)
    book.update(log2=log2, bs=lines.span / 2**log2)
    at = book.q(LEVEL)
    return np.array([at, book.tvar(LEVEL), *(book.density_df.loc[at, f"exgta_R{k}"] for k in range(len(units)))])


def main() -> None:
    for title, lines in BOOKS.items():
        tools = {"gfgm-sim": partial(ours, lines)}
        if find_spec("aggregate"):
            tools |= {f"aggregate, 2^{log2} buckets": partial(theirs, lines, log2) for log2 in (16, 18)}
        true = truth(lines)
        errors = [np.abs(tool() / true - 1) for tool in tools.values()]
        times = race(*tools.values(), rounds=5)
        rows = [
            [name, f"{time:.2f} s", f"{time / times[0]:.1f}", *(f"{e:.0e}" for e in (*error[:2], error[2:].max()))]
            for name, time, error in zip(tools, times, errors, strict=True)
        ]
        print_table(title, ["tool", "time", "ratio", "error of VaR", "of ES", "of allocations"], rows)
