"""``gs.analyse`` with its defaults on one of the audit's ordinary books of each kind."""

import statistics
import time

from scipy import stats

import gfgm_sim as gs
from experiments.audit.ordinary.books import draw_book, kind_of
from experiments.common import print_table

BOOKS = range(2, 8)


def whole_run(number: int) -> tuple[int, float, str]:
    """The number of risks, the CPU seconds with the making of the margins, and the verdict."""
    source = draw_book(number).source
    start = time.process_time()
    book = eval(source, {"gs": gs, "stats": stats})
    results = gs.analyse(book, rng=1)
    return book.d, time.process_time() - start, results.attrs["verdict"]


def main() -> None:
    gs.analyse(gs.Portfolio([stats.expon()] * 2, gs.GFGM(gs.bernoulli.independent([0.5] * 2))), rng=1)  # The imports.
    runs = {number: whole_run(number) for number in BOOKS}
    rows = [[number, kind_of(number), d, f"{seconds:.1f} s", verdict] for number, (d, seconds, verdict) in runs.items()]
    median = statistics.median(seconds for _, seconds, _ in runs.values())
    print_table(f"Whole runs, with a median of {median:.1f} s", ["book", "kind", "risks", "CPU time", "verdict"], rows)
