"""Hold exact values and their errors against an independent route, on random hostile or ordinary books.

    python -m experiments.audit [--ordinary [--factors]] [--books N] [--first K] [--kind NAME] [--jobs N] [--cache DIR]
    python -m experiments.audit [--ordinary [--factors]] --book K [--code]

The first form prints each fault and then the tally; the second replays one book as Python.
In the tally, "blunt" counts the values at which the independent route is not ten times as accurate as the error
checked. A share's error is taken over the value of the whole measure. Times are those of the package, for a whole book.
The exit status is 1 if a value lies outside its error, or a call is refused, crashes or has to be stopped; on ordinary
books, also if an error exceeds 1e-3 of its value.

To audit another version of the package, put it on PYTHONPATH, and run from a folder that holds only `experiments`.
"""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from joblib import Parallel, delayed

import gfgm_sim as gs
from experiments.audit import books, cases
from experiments.audit.cases import Case
from experiments.audit.checks import TIME_LIMIT, check
from experiments.audit.ordinary import books as ordinary_books
from experiments.audit.ordinary import cases as ordinary_cases
from experiments.audit.tally import LARGE, Audited, print_tally


def audited(draw: Callable[[int], Case], number: int, time_limit: float) -> Audited:
    case = draw(number)
    return Audited(number, case.kind, check(case, time_limit))


def print_code(case: Case) -> None:
    print(f"import gfgm_sim as gs\nfrom scipy import stats\n\nbook = {case.book}")
    print(*(f"print({call.source})" for call in case.calls), sep="\n")


def replay(case: Case, time_limit: float) -> Audited:
    print_code(case)
    verdict = check(case, time_limit)
    print(*(f"# {comparison}" for comparison in verdict.comparisons), sep="\n")
    for finding in verdict.findings:
        print(f"# {finding.what.upper()}: {finding.call}: {finding.detail}")
    return Audited(case.number, case.kind, verdict)


def survey(draw: Callable[[int], Case], numbers: list[int], jobs: int, time_limit: float) -> list[Audited]:
    print(f"The package is {Path(gs.__file__).parent}", flush=True)
    done = []
    for book in Parallel(jobs, return_as="generator")(delayed(audited)(draw, k, time_limit) for k in numbers):
        done.append(book)
        for each in book.verdict.faults:
            print(f"book {book.number} ({book.kind}): {each.what}: {each.call}: {each.detail}", flush=True)
    return done


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--ordinary", action="store_true", help="draw ordinary books, not hostile ones")
    parser.add_argument("--factors", action="store_true", help="with --ordinary: put them under factor copulas")
    parser.add_argument("--books", type=int, help="how many books to draw: 2,000 hostile or 120 ordinary ones")
    parser.add_argument("--first", type=int, default=0, help="the number of the first")
    parser.add_argument("--kind", choices=[*books.KINDS, *ordinary_books.KINDS], help="check only those of this kind")
    parser.add_argument("--book", type=int, help="replay the book of this number")
    parser.add_argument("--code", action="store_true", help="with --book: print its code, and do not run it")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--time-limit", type=float, default=TIME_LIMIT, help="CPU seconds for a book")
    parser.add_argument("--cache", type=Path, help="a folder that keeps the true figures of ordinary books")
    parser.add_argument("--worst", type=int, default=10, help="how many books each list of the worst has")
    return parser


def main(arguments: list[str] | None = None) -> bool:
    parser = _parser()
    options = parser.parse_args(arguments)
    draw: Callable[[int], Case] = cases.draw_case
    kind_of, count = cases.kind_of, 2000
    if options.factors and not options.ordinary:
        parser.error("--factors needs --ordinary")
    if options.ordinary:
        draw = partial(ordinary_cases.draw_case, cache=options.cache, factors=options.factors)
        kind_of, count = ordinary_books.kind_of, 120
    if options.book is not None and options.code:
        print_code(draw(options.book))
        return True
    if options.book is not None:
        done = [replay(draw(options.book), options.time_limit)]
    else:
        drawn = range(options.first, options.first + (count if options.books is None else options.books))
        numbers = [number for number in drawn if options.kind in (None, kind_of(number))]
        if not numbers:
            parser.error("no book is of that kind and among those numbers")
        done = survey(draw, numbers, options.jobs, options.time_limit)
        print_tally(done, options.worst)
    is_loose = any(each.relative_error > LARGE for book in done for each in book.verdict.comparisons)
    return not any(book.verdict.faults for book in done) and not (options.ordinary and is_loose)


if __name__ == "__main__":
    sys.exit(not main())
