"""Hold exact values and their errors against an independent oracle, on random hostile books.

    python -m experiments.audit [--books N] [--first K] [--kind NAME] [--jobs N]
    python -m experiments.audit --book K

The first form prints each fault and then a table by kind of book; the second replays one book as Python.
In the table, "blunt" counts the values at which the oracle is not ten times as accurate as the error checked.
The exit status is 1 if a value lies outside its error, or a call is refused, crashes or has to be stopped.
"""

import argparse
import sys
from collections import Counter

from joblib import Parallel, delayed

from experiments.audit.books import KINDS
from experiments.audit.cases import Case, draw_case, kind_of
from experiments.audit.checks import FAULTS, Verdict, check
from experiments.common import print_table

COLUMNS = ["books", "values", "blunt", *FAULTS, "warned", "slow"]


def audited(number: int) -> tuple[Case, Verdict]:
    case = draw_case(number)
    return case, check(case)


def replay(number: int) -> bool:
    case, verdict = audited(number)
    print(f"import gfgm_sim as gs\nfrom scipy import stats\n\nbook = {case.book}")
    print(*(f"print({call.source})" for call in case.calls), sep="\n")
    print(*(f"# {comparison}" for comparison in verdict.comparisons), sep="\n")
    for finding in verdict.findings:
        print(f"# {finding.what.upper()}: {finding.call}: {finding.detail}")
    return not verdict.faults


def survey(numbers: list[int], jobs: int) -> bool:
    counts: dict[str, Counter[str]] = {kind: Counter() for kind in KINDS}
    for case, verdict in Parallel(jobs, return_as="generator")(map(delayed(audited), numbers)):
        counts[case.kind] += verdict.counts
        if findings := [finding for finding in verdict.findings if finding.what != "warned"]:
            print(f"book {case.number} ({case.kind}): {case.book}")
            print(*(f"    {each.what}: {each.call}: {each.detail}" for each in findings), sep="\n", flush=True)
    counts["all"] = sum(counts.values(), Counter())
    rows = [[kind, *(found[column] for column in COLUMNS)] for kind, found in counts.items() if found]
    print_table("Exact values against the oracle", ["kind", *COLUMNS], rows)
    return not any(counts["all"][fault] for fault in FAULTS)


def main(arguments: list[str] | None = None) -> bool:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--books", type=int, default=2000, help="how many books to draw")
    parser.add_argument("--first", type=int, default=0, help="the number of the first")
    parser.add_argument("--kind", choices=KINDS, help="check only those of them that are of this kind")
    parser.add_argument("--book", type=int, help="replay the book of this number")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args(arguments)
    if options.book is not None:
        return replay(options.book)
    numbers = range(options.first, options.first + options.books)
    return survey([number for number in numbers if options.kind in (None, kind_of(number))], options.jobs)


if __name__ == "__main__":
    sys.exit(not main())
