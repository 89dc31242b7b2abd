"""Make a case's calls on the package, and hold each result against the truth."""

import re
import signal
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import stats

import gfgm_sim as gs
from experiments.audit.cases import Case, Evaluation, Reading
from experiments.audit.quadrature import Known

SLOW_SECONDS = 2.0
"""The CPU time beyond which a call on so small a book is slow."""

PATIENCE_SECONDS = 5.0
"""The CPU time after which a call is stopped."""

SHARP = 1e-9
"""A check is sharp if the oracle's error is under a tenth of the error checked, or under this share of the value."""

FAULTS = ("outside", "refused", "crashed", "stopped")


class Comparison(NamedTuple):
    name: str
    value: float
    error: float
    truth: float
    truth_error: float

    @property
    def covered(self) -> bool:
        return self.value == self.truth or abs(self.value - self.truth) <= self.error + self.truth_error < np.inf

    @property
    def sharp(self) -> bool:
        return self.truth_error <= max(self.error / 10, SHARP * abs(self.truth))

    def __str__(self) -> str:
        return (
            f"{self.name} is {self.value:.15g} +- {self.error:.2g}, true {self.truth:.15g} +- {self.truth_error:.2g}, "
            f"off by {abs(self.value - self.truth):.2g}"
        )


class Finding(NamedTuple):
    what: str
    call: str
    detail: str


@dataclass
class Verdict:
    comparisons: list[Comparison] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    @property
    def faults(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.what in FAULTS]

    @property
    def counts(self) -> Counter[str]:
        counts = Counter(finding.what for finding in self.findings)
        counts.update(books=1, values=len(self.comparisons), blunt=sum(not each.sharp for each in self.comparisons))
        return counts


class OutOfPatience(BaseException):
    """Not an ``Exception``, so that no handler in the package takes it."""


@contextmanager
def _patience() -> Iterator[None]:
    def stop(*_: object) -> None:
        raise OutOfPatience

    previous = signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


@contextmanager
def _watched(verdict: Verdict, call: str) -> Iterator[None]:
    """Record whatever a call does besides returning."""
    start = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            with _patience():
                yield
        except (gs.InputError, gs.LimitError) as error:
            verdict.findings.append(Finding("refused", call, str(error)))
        except OutOfPatience:
            verdict.findings.append(Finding("stopped", call, f"no result in {PATIENCE_SECONDS:g} CPU seconds"))
        except Exception as error:
            verdict.findings.append(Finding("crashed", call, repr(error)))
    # The package's own warning is a caveat. One that leaks from NumPy or SciPy is a fault.
    for what, own in (("warned", True), ("crashed", False)):
        if messages := [str(each.message) for each in caught if issubclass(each.category, gs.ModelWarning) == own]:
            verdict.findings.append(Finding(what, call, "; ".join(dict.fromkeys(messages))))
    if (seconds := time.process_time() - start) > SLOW_SECONDS:
        verdict.findings.append(Finding("slow", call, f"{seconds:.1f} CPU seconds"))


def _compared(name: str, value: float, error: float, truth: Known) -> Comparison:
    return Comparison(name, float(value), float(error), float(truth.value), float(truth.error))


def _evaluate(book: gs.Portfolio, call: Evaluation) -> Iterator[Comparison]:
    result = gs.evaluate(book, list(call.truths), allocate=call.allocate, rtol=call.rtol)
    for k, (label, truth) in enumerate(call.truths.items()):
        row = result.isel(measure=k)
        yield _compared(label, row["value"].item(), row["error"].item(), truth.total)
        if call.allocate and truth.shares is not None:
            shares, errors = row["allocation"].values, row["allocation_error"].values
            # A large book is one risk many times over and a last one, so its first few and its last will do.
            for j in sorted({*range(min(book.d, 4)), book.d - 1}):
                true_share = Known(truth.shares.value[j], truth.shares.error[j])
                yield _compared(f"{book.names[j]}'s share of {label}", shares[j], errors[j], true_share)


def _read(book: gs.Portfolio, call: Reading) -> Iterator[Comparison]:
    with warnings.catch_warnings(record=True) as caught:
        value = getattr(gs.total(book, rtol=call.rtol), call.method)(call.at)
    rtol = call.rtol
    for each in caught:
        warnings.warn(each.message, stacklevel=1)
        if stated := re.search(r"good to a relative (\S+) only", str(each.message)):
            rtol = float(stated[1])
    yield _compared(call.method, value, rtol * max(abs(value), call.floor), call.truth)


def check(case: Case) -> Verdict:
    verdict, book = Verdict(), None
    with _watched(verdict, "book"):
        # The book is built from the very text that a replay prints.
        book = eval(case.book, {"gs": gs, "stats": stats})
    if book is None:
        return verdict
    for call in case.calls:
        found: list[Comparison] = []
        with _watched(verdict, call.source):
            found.extend(_evaluate(book, call) if isinstance(call, Evaluation) else _read(book, call))
        verdict.comparisons += found
        verdict.findings += [Finding("outside", call.source, str(each)) for each in found if not each.covered]
    return verdict
