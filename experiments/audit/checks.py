"""Make a case's calls on the package, and hold each result against the truth."""

import math
import re
import signal
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import stats

import gfgm_sim as gs
from experiments.audit.cases import Case, Evaluation, Reading
from experiments.audit.quadrature import Known

T = TypeVar("T")

TIME_LIMIT = 60.0
"""The CPU seconds after which a book's calls are stopped."""
SHARP = 1e-9
"""A check is sharp if the oracle's error is under a tenth of the error checked, or under this share of the value."""

FAULTS = ("outside", "refused", "crashed", "stopped")


class Comparison(NamedTuple):
    name: str
    value: float
    error: float
    truth: float
    truth_error: float
    whole: float
    """The true value of the measure, of which this may be a share."""
    topic: str
    """The kind of figure."""
    warned: bool = False

    @property
    def relative_error(self) -> float:
        """NaN where the truth is 0 or infinite."""
        return self.error / abs(self.whole) if 0 < abs(self.whole) < math.inf else math.nan

    @property
    def excess(self) -> float:
        """The miss, over what both errors allow."""
        miss, allowed = abs(self.value - self.truth), self.error + self.truth_error
        return miss / allowed if 0 < allowed < math.inf and math.isfinite(miss) else math.inf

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
    calls: int = 0
    seconds: float = 0.0

    @property
    def faults(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.what in FAULTS]


class OutOfPatience(BaseException):
    """Not an ``Exception``, so that no handler in the package takes it."""


@contextmanager
def _patience(seconds: float) -> Iterator[None]:
    def stop(*_: object) -> None:
        raise OutOfPatience

    if seconds <= 0:
        raise OutOfPatience
    previous = signal.signal(signal.SIGVTALRM, stop)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)


def _watched(verdict: Verdict, call: str, time_limit: float, work: Callable[[], T]) -> T | None:
    """Record whatever a call does besides returning."""
    start, result = time.process_time(), None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            with _patience(time_limit - verdict.seconds):
                result = work()
        except (gs.InputError, gs.LimitError) as error:
            verdict.findings.append(Finding("refused", call, str(error)))
        except OutOfPatience:
            verdict.findings.append(Finding("stopped", call, f"the book has had its {time_limit:g} CPU seconds"))
        except Exception as error:
            verdict.findings.append(Finding("crashed", call, repr(error)))
    verdict.seconds += time.process_time() - start
    # The package's own warning is a caveat. One that leaks from NumPy or SciPy is a fault.
    for what, own in (("warned", True), ("crashed", False)):
        if messages := [str(each.message) for each in caught if issubclass(each.category, gs.ModelWarning) == own]:
            verdict.findings.append(Finding(what, call, "; ".join(dict.fromkeys(messages))))
    return result


def _run(source: str, book: object = None) -> Any:
    """The package gets the very text that a replay prints."""
    return eval(source, {"gs": gs, "stats": stats, "book": book})


def _compared(name: str, topic: str, value: float, error: float, truth: Known, whole: Known) -> Comparison:
    return Comparison(
        name, float(value), float(error), float(truth.value), float(truth.error), float(whole.value), topic
    )


def _evaluate(book: gs.Portfolio, call: Evaluation) -> Iterator[Comparison]:
    subject = _run(call.subject, book)
    if not isinstance(subject, gs.Portfolio):  # Early versions measure only portfolios.
        subject = gs.Portfolio([subject], gs.GFGM(gs.bernoulli.independent([0.5])))
    result = gs.evaluate(subject, list(call.truths), allocate=call.allocate, rtol=call.rtol)
    setting = "stressed " if ".given(" in call.subject else "ceded " if "gs.Layer(" in call.subject else ""
    for k, (label, truth) in enumerate(call.truths.items()):
        row, name, topic = result.isel(measure=k), setting + label, setting + label.split()[0]
        yield _compared(name, topic, row["value"].item(), row["error"].item(), truth.total, truth.total)
        if call.allocate and truth.shares is not None:
            shares, errors = row["allocation"].values, row["allocation_error"].values
            # A large book's risks are alike or in random order, so its first few and its last will do.
            for j in sorted({*range(min(book.d, 4)), book.d - 1}):
                true_share = Known(truth.shares.value[j], truth.shares.error[j])
                share = f"{book.names[j]}'s share of {name}"
                yield _compared(share, f"{topic}, shares", shares[j], errors[j], true_share, truth.total)


def _read(book: gs.Portfolio, call: Reading) -> Iterator[Comparison]:
    with warnings.catch_warnings(record=True) as caught:
        value = getattr(gs.total(book, rtol=call.rtol), call.method)(call.at)
    rtol = call.rtol
    for each in caught:
        warnings.warn(each.message, stacklevel=1)
        if stated := re.search(r"good to a relative (\S+) only", str(each.message)):
            rtol = float(stated[1])
    yield _compared(call.method, call.method, value, rtol * max(abs(value), call.floor), call.truth, call.truth)


@cache
def _lacking() -> list[str]:
    """The words of a call's source that this version of the package does not know."""
    has = {
        ".given(": hasattr(gs.Portfolio, "given"),
        "gs.total(": hasattr(gs, "Margin"),  # A total as a margin.
        **dict.fromkeys(["SCR", "Wang", "PH", "dual", "RVaR"], hasattr(gs, "Distortion")),
    }
    return [word for word, is_known in has.items() if not is_known]


def _is_applicable(source: str) -> bool:
    return not any(word in source for word in _lacking())


def _applicable_part(call: Evaluation | Reading) -> Evaluation | Reading | None:
    if isinstance(call, Reading):
        return call
    truths = {label: truth for label, truth in call.truths.items() if _is_applicable(label)}
    return call._replace(truths=truths) if truths and _is_applicable(call.subject) else None


def _comparisons(book: gs.Portfolio, call: Evaluation | Reading) -> list[Comparison]:
    return list(_evaluate(book, call) if isinstance(call, Evaluation) else _read(book, call))


def check(case: Case, time_limit: float = TIME_LIMIT) -> Verdict:
    verdict = Verdict(calls=len(case.calls))
    if not _is_applicable(case.book):
        verdict.findings += [Finding("not applicable", call.source, "") for call in case.calls]
        return verdict
    book = _watched(verdict, "book", time_limit, partial(_run, case.book))
    if book is None:
        verdict.findings = [verdict.findings[0]._replace(call=call.source) for call in case.calls]
        return verdict
    for asked in case.calls:
        if (call := _applicable_part(asked)) is None:
            verdict.findings.append(Finding("not applicable", asked.source, ""))
            continue
        found = _watched(verdict, call.source, time_limit, partial(_comparisons, book, call)) or []
        warned = any(each.what == "warned" and each.call in (call.source, "book") for each in verdict.findings)
        verdict.comparisons += [each._replace(warned=warned) for each in found]
        verdict.findings += [Finding("outside", call.source, str(each)) for each in found if not each.covered]
    return verdict
