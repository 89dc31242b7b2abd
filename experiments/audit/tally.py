"""Both sides of the promise, counted: an error covers the truth, and it is small."""

import math
from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from experiments.audit.checks import Comparison, Verdict
from experiments.common import print_table

LARGE = 1e-3
"""An error above this share of the value must come with a warning."""
OUTCOMES = ["refused", "crashed", "stopped", "not applicable"]


class Audited(NamedTuple):
    number: int
    kind: str
    verdict: Verdict


def _share(count: int, among: int) -> str:
    return f"{count} ({count / among:.1%})" if count else "0"


def _median_and_worst(values: Iterable[float], form: str) -> list[str]:
    known = [value for value in values if not math.isnan(value)]
    return [format(each, form) for each in (np.median(known), max(known))] if known else ["", ""]


def _of_calls(verdicts: list[Verdict]) -> list[object]:
    calls = sum(verdict.calls for verdict in verdicts)
    counts = Counter(finding.what for verdict in verdicts for finding in verdict.findings)
    seconds = _median_and_worst((verdict.seconds for verdict in verdicts if verdict.seconds), ".2f")
    return [len(verdicts), calls, *(_share(counts[what], calls) for what in OUTCOMES), *seconds]


def _of_figures(figures: list[Comparison]) -> list[object]:
    large = [each for each in figures if each.relative_error > LARGE]
    return [
        len(figures),
        sum(not each.sharp for each in figures),
        _share(sum(not each.covered for each in figures), len(figures)),
        *_median_and_worst((each.relative_error for each in figures), ".1e"),
        _share(len(large), len(figures)),
        sum(not each.warned for each in large),
    ]


def _print_worst(title: str, books: list[Audited], badness: Callable[[Comparison], float], count: int) -> None:
    """Each book's worst figure, if its badness is positive."""
    worst = [
        (book, max(bad, key=badness))
        for book in books
        if (bad := [each for each in book.verdict.comparisons if badness(each) > 0])
    ]
    worst.sort(key=lambda pair: -badness(pair[1]))
    rows = [[book.number, book.kind, f"{badness(each):.2g}", each.warned, each] for book, each in worst[:count]]
    if rows:
        print_table(title, ["book", "kind", "ratio", "warned", "figure"], rows)


def print_tally(books: list[Audited], worst: int) -> None:
    by_kind: dict[str, list[Verdict]] = {}
    for book in books:
        by_kind.setdefault(book.kind, []).append(book.verdict)
    by_kind["all"] = [book.verdict for book in books]
    header = ["kind", "books", "calls", *OUTCOMES, "median CPU s", "worst CPU s"]
    print_table("Calls", header, ([kind, *_of_calls(verdicts)] for kind, verdicts in by_kind.items()))

    figures = {kind: [each for one in verdicts for each in one.comparisons] for kind, verdicts in by_kind.items()}
    by_topic: dict[str, list[Comparison]] = {}
    for each in figures["all"]:
        by_topic.setdefault(each.topic, []).append(each)
    header = ["values", "blunt", "outside", "median error/value", "worst", f"above {LARGE:g}", "of them unwarned"]
    for by, groups in ("kind", figures), ("figure", dict(sorted(by_topic.items()))):
        print_table(f"Errors by {by}", [by, *header], ([name, *_of_figures(each)] for name, each in groups.items()))

    _print_worst("Farthest outside: miss over error", books, lambda each: 0 if each.covered else each.excess, worst)
    _print_worst("Largest errors: error over value", books, lambda each: each.relative_error, worst)
    slowest = sorted(books, key=lambda book: -book.verdict.seconds)[:worst]
    rows = [[book.number, book.kind, f"{book.verdict.seconds:.2f}"] for book in slowest]
    print_table("Slowest", ["book", "kind", "CPU s"], rows)
