"""What is asked of an ordinary book, with the true answers."""

import hashlib
from pathlib import Path

from joblib import Memory

from experiments.audit.books import short
from experiments.audit.cases import Case, Evaluation, Reading
from experiments.audit.ordinary import lines
from experiments.audit.ordinary.books import draw_book, draw_factor_book, kind_of
from experiments.audit.ordinary.reference import Reference

RTOL = 1e-5
"""The package's default."""
TAIL_MEASURES = ["VaR 0.99", "ES 0.99", "VaR 0.995", "SCR 0.995"]
DISTORTIONS = ["Wang 0.5", "dual 3", "PH 0.8", "RVaR 0.9 0.99", "Wang 0.25"]
"""They take turns. Their number has no factor in common with that of the kinds, so each meets every kind."""


def _has_density(line: lines.Line) -> bool:
    match line:
        case lines.Module(book):
            return any(map(_has_density, book.lines))
        case lines.Compound(size=inner) | lines.Layer(gross=inner):
            return _has_density(inner)
    return isinstance(line, lines.Lognormal | lines.Pareto)


def _tails(book: lines.Book, reference: Reference) -> Evaluation:
    """Where the total is countless atoms, the shares at one of them are an accident, so only those of ES count."""
    truths = {label: reference.truth(label) for label in TAIL_MEASURES}
    if not any(map(_has_density, book.lines)):
        truths |= {label: truth._replace(shares=None) for label, truth in truths.items() if not label.startswith("ES")}
    return Evaluation(truths, True, RTOL)


def _cover(reference: Reference) -> Evaluation:
    """From about 1-in-10 to about 1-in-200."""
    foot, top = (float(reference.fine.curve.quantile(level)) for level in (0.9, 0.995))
    attachment, limit = short(foot, 3), short(top - foot, 2)
    truths = {label: reference.ceded(label, attachment, limit) for label in ["mean", "ES 0.95"]}
    return Evaluation(truths, False, RTOL, f"gs.Layer(gs.total(book), {attachment}, {limit})")


def _stress(reference: Reference) -> Evaluation:
    """The first line has a year worse than about 1-in-10, or the first loan defaults."""
    first = reference.fine.margins[0].curve
    value = short(max(min(float(first.quantile(0.9)), first.x[-1] / 2), first.mean), 3)
    stressed = reference.above(0, value)
    truths = {label: stressed.truth(label) for label in ["mean", "ES 0.99"]}
    truths["VaR 0.99"] = stressed.truth("VaR 0.99")._replace(shares=None)
    return Evaluation(truths, True, RTOL, f"book.given(0, above={value})")


def calls_on(book: lines.Book, distortion: str) -> list[Evaluation | Reading]:
    reference = Reference.of(book)
    return [
        Evaluation({label: reference.truth(label) for label in ["mean", "std"]}, True, RTOL),
        _tails(book, reference),
        _stress(reference),
        _cover(reference),
        Evaluation({distortion: reference.truth(distortion)}, False, RTOL),
    ]


def _case(number: int, factors: bool, code: str) -> Case:
    """``code`` only keys the cache."""
    book = draw_factor_book(number) if factors else draw_book(number)
    turn = number // len(DISTORTIONS) if factors else number  # There are as many copulas as distortions.
    return Case(number, kind_of(number), book.source, calls_on(book, DISTORTIONS[turn % len(DISTORTIONS)]))


def draw_case(number: int, cache: Path | None = None, factors: bool = False) -> Case:
    """A case in the cache is used until a file of this folder changes."""
    code = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return Memory(cache, verbose=0).cache(_case)(number, factors, hashlib.sha256(code).hexdigest())
