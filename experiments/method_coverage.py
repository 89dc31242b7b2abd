"""How often the 95% intervals of each method cover the exact values, on the books where that method gains most.

    python -m experiments.method_coverage [--runs N] [--draws N] [METHOD ...]

Plain draws are tried on the loan books, where they skip from loss to loss. A run that warns claims nothing.
"""

import argparse
import sys
from collections.abc import Iterator

import gfgm_sim as gs
from experiments.books import far_tail_books, smooth_books
from experiments.common import print_table
from experiments.coverage import LEAST_COVERAGE, METHODS, coverage, row, runs_of

RUNS, DRAWS = 40, 2**13
_MORE_FOR_LOANS = 8
"""Times the draws. Without importance sampling, the safest loans would default too seldom for their shares."""


def cases(method: str) -> Iterator[tuple[str, gs.Portfolio, str]]:
    if method == "importance":
        books, measures = far_tail_books(loan_counts=(200,)), ["VaR 0.999", "ES 0.999"]
    elif method == "plain":
        books = {name: book for name, book in far_tail_books(loan_counts=(500,)).items() if "loans" in name}
        measures = ["VaR 0.95", "ES 0.95"]
    else:
        books, measures = smooth_books(), ["mean", "std", "VaR 0.9", "ES 0.9"]
    return ((name, book, measure) for name, book in books.items() for measure in measures)


def draws_for(name: str, method: str, draws: int) -> int:
    return draws * (_MORE_FOR_LOANS if "loans" in name and method != "importance" else 1)


def study(method: str, runs: int, draws: int) -> bool:
    """Print the table, and return whether values and allocations are covered often enough over all."""
    by_case = {
        f"{name}: {measure}": list(
            runs_of(name, book, measure, {method: runs}, draws_for(name, method, draws), rtol=1e-5)
        )
        for name, book, measure in cases(method)
    }
    results = [run for own in by_case.values() for run in own]
    rows = [row(label, own) for label, own in by_case.items()]
    for kind in dict.fromkeys(run.measure for run in results):
        rows.append(row(f"all, {kind}", [run for run in results if run.measure == kind]))
    header = ["case", "runs", "warned", "values", "allocations"]
    print_table(f"Coverage of 95% intervals: {method}, {draws:,} draws", header, [*rows, row("all", results)])
    return min(coverage(results)) >= LEAST_COVERAGE


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("methods", nargs="*", metavar="METHOD", help=", ".join(METHODS))
    parser.add_argument("--runs", type=int, default=RUNS, help="for each book and measure")
    parser.add_argument("--draws", type=int, default=DRAWS)
    options = parser.parse_args()
    passed = [study(method, options.runs, options.draws) for method in options.methods or METHODS]
    sys.exit(0 if all(passed) else 1)
