"""What each method of simulation gains over plain draws."""

from functools import partial

from scipy import stats

import gfgm_sim as gs
from experiments.benchmarks.timing import timed
from experiments.common import print_table
from gfgm_sim import bernoulli


def main() -> None:
    rows = []
    for law in (bernoulli.comonotone(["1/3"] * 100), bernoulli.min_convex(100, "1/3")):
        book = gs.Portfolio([stats.expon(scale=10)] * 100, gs.GFGM(law, survival=True))
        for method in ("plain", "stratified", "sobol", "importance"):
            gs.simulate(book, "ES 0.9", 1000, method=method)
            seconds, result = timed(partial(gs.simulate, book, "ES 0.999", 2**21, rng=1, method=method))
            variance = result["stderr"].item() ** 2
            if method == "plain":
                plain_seconds, plain_variance = seconds, variance
            else:
                gain = plain_variance / variance
                rows.append(
                    [repr(law).split()[0][1:], method, f"{gain:,.1f}", f"{gain * plain_seconds / seconds:,.1f}"]
                )
    header = ["law", "method", "at equal n", "at equal time"]
    print_table("Plain variance over each method's: ES 0.999 of the paper's 100 exponentials", header, rows)
