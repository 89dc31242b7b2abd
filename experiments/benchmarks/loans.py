"""Exact VaR and ES with every loan's share, for exposures to the cent."""

from collections.abc import Callable
from typing import Any

import numpy as np

import gfgm_sim as gs
from experiments.benchmarks.timing import alone
from experiments.books import loans
from experiments.common import print_table

REFERENCES = {500: [139062602.34128147, 142438201.73506844], 10_000: [2971407704.8697414, 2987726307.2272563]}
"""VaR and ES at 0.999, computed apart from this project to a relative 1e-5."""


def evaluation(d: int) -> Callable[[], Any]:
    evaluate = gs.evaluate
    book = gs.Portfolio(loans(d), gs.GFGM(gs.bernoulli.comonotone([0.97] * d)))
    return lambda: evaluate(book, ["VaR 0.999", "ES 0.999"], allocate=True)


def main() -> None:
    rows = []
    for d, reference in REFERENCES.items():
        cost = alone(evaluation, d)
        miss = np.abs(cost.result["value"] / reference - 1).max()
        share_error = (cost.result["allocation_error"] / cost.result["allocation"]).max()
        rows.append([f"{d:,}", *cost.cells(), f"{miss:.0e}", f"{share_error:.0e}"])
    header = ["loans", "time", "memory", "off the reference", "largest error of a share"]
    print_table("VaR and ES 0.999 with all shares, comonotone at p = 0.97", header, rows)
