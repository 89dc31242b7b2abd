"""Distortions with their allocations, and an aggregate cover, side by side with the ``aggregate`` package.

The risks are independent, which is the case that both can compute. Each is given to ``aggregate`` as one fixed claim.
"""

from importlib.util import find_spec

import numpy as np
from scipy import stats

import gfgm_sim as gs
from experiments.benchmarks.timing import timed
from experiments.common import print_table

RISKS = {
    "A": (stats.gamma(2, scale=10), "10 * gamma 2"),
    "B": (stats.lognorm(0.5, scale=8), "8 * lognorm 0.5"),
    "C": (stats.gamma(4, scale=3), "3 * gamma 4"),
}
DISTORTIONS = {"PH 0.5": ("ph", 0.5), "Wang 0.672": ("wang", 0.672), "dual 2": ("dual", 2)}
ATTACHMENT, LIMIT = 60, 40
BUCKET, LOG2_BUCKETS = 1 / 128, 16


def ours() -> list[float]:
    margins = {name: margin for name, (margin, _) in RISKS.items()}
    book = gs.Portfolio(margins, gs.GFGM(gs.bernoulli.independent([0.5] * len(margins))))
    found = gs.evaluate(book, list(DISTORTIONS), allocate=True)
    by_distortion = np.column_stack([found["allocation"], found["value"]])
    return [*by_distortion.ravel(), gs.Layer(gs.total(book), ATTACHMENT, LIMIT).mean()]


def theirs() -> list[float]:
    from aggregate import Distortion, build

    units = " ".join(f"agg {name} 1 claim sev {severity} fixed" for name, (_, severity) in RISKS.items())
    book = build(f"port Book {units}", bs=BUCKET, log2=LOG2_BUCKETS)
    prices = [book.price(1, Distortion(*each), allocation="linear").df["P"] for each in DISTORTIONS.values()]
    limited_means = book.density_df["lev_total"]
    return [*np.concatenate(prices), limited_means[ATTACHMENT + LIMIT] - limited_means[ATTACHMENT]]


def main() -> None:
    if not find_spec("aggregate"):
        print("This benchmark needs the extra `benchmark`.")
        return
    for warm_up in (ours, theirs):
        warm_up()
    (own_time, own), (other_time, other) = timed(ours), timed(theirs)
    labels = [f"{measure}, {name}" for measure in DISTORTIONS for name in [*RISKS, "total"]]
    labels.append(f"mean of {LIMIT} xs {ATTACHMENT}")
    rows = [
        [label, f"{a:.6f}", f"{b:.6f}", f"{abs(b / a - 1):.0e}"] for label, a, b in zip(labels, own, other, strict=True)
    ]
    rows.append(["time", f"{own_time:.2g} s", f"{other_time:.2g} s", ""])
    print_table("Three independent risks", ["figure", "gfgm-sim", "aggregate", "relative difference"], rows)
