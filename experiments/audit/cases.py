"""A numbered case: a book, the calls that are made on it, and the true results of those calls."""

import math
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

import numpy as np

from experiments.audit.books import KINDS, Book, draw_book, short
from experiments.audit.oracle import Oracle, Truth
from experiments.audit.quadrature import Known

USUAL_LEVELS = [0.5, 0.75, 0.9, 0.95, 0.99, 0.99, 0.995, 0.995, 0.999]
FAR_LEVELS = [1e-4, 0.001, 0.01, 0.9999, 0.99999, 0.999999]
NEAREST_TO_AN_END = 1e-7
"""No level is drawn nearer to 0 or 1, since the manual promises little beyond."""

CUMULANT_ERROR = 1e-9
"""A relative error beyond this means that the entropic measure rests on a deeper tail than the oracle follows."""


class Evaluation(NamedTuple):
    """A call of ``gs.evaluate``, with the truth for each measure's label."""

    truths: dict[str, Truth]
    allocate: bool
    rtol: float
    subject: str = "book"
    """The Python expression of what is measured: the book, the book under a stress, or a cover on it."""

    @property
    def source(self) -> str:
        return f"gs.evaluate({self.subject}, {list(self.truths)}, allocate={self.allocate}, rtol={self.rtol})"


class Reading(NamedTuple):
    """A call of a method of ``gs.Total``, which promises ``rtol`` times the larger of its value and ``floor``."""

    method: str
    at: float
    truth: Known
    floor: float
    rtol: float

    @property
    def source(self) -> str:
        return f"gs.total(book, rtol={self.rtol}).{self.method}({self.at})"


@dataclass(frozen=True)
class Case:
    number: int
    kind: str
    book: str
    calls: list[Evaluation | Reading]


def kind_of(number: int) -> str:
    """The kinds of book take turns."""
    return list(KINDS)[number % len(KINDS)]


def draw_case(number: int) -> Case:
    kind, rng = kind_of(number), Random(number)
    with np.errstate(all="ignore"):  # The oracle works with infinite log odds.
        book = draw_book(kind, rng)
        oracle, allocate, rtol = book.oracle, rng.random() < 0.4, rng.choice([1e-5, 1e-5, 1e-5, 1e-3])
        levels = [rng.choice(USUAL_LEVELS), _hostile_level(rng, oracle)]
        groups = [{f"VaR {at}": oracle.value_at_risk(at), f"ES {at}": oracle.shortfall(at)} for at in levels]
        gamma = _risk_aversion(rng, book)
        groups.append({"mean": oracle.mean(), "std": oracle.std(), f"entropic {gamma}": oracle.entropic(gamma)})
        calls: list[Evaluation | Reading] = [
            Evaluation({label: _spread_over_copies(truth, book) for label, truth in group.items()}, allocate, rtol)
            for group in groups
        ]
        calls.append(_reading(rng, oracle, rng.choice(levels), rtol))
    return Case(number, kind, book.source, calls)


def _hostile_level(rng: Random, oracle: Oracle) -> float:
    """A level on a jump or flat stretch of the cdf, or next to one, or far out."""
    steps: list[float] = [step for step in oracle.steps().tolist() if NEAREST_TO_AN_END < step < 1 - NEAREST_TO_AN_END]
    if not steps or rng.random() < 0.25:
        return rng.choice(FAR_LEVELS)
    step = rng.choice(steps)
    tail = min(step, 1 - step)
    aside = rng.choice([0, 0, 0, 1e-5, 1e-3, 0.1]) * rng.choice([-1, 1]) * tail
    return short(step + (aside if abs(aside) > 1e-9 else 0), 15)


def _risk_aversion(rng: Random, book: Book) -> float:
    """Up to most of the rate at which the measure turns infinite, and at times beyond it."""
    rate: float = min(margin.rate for margin in book.oracle.margins)
    if 0 < rate < math.inf:
        gamma = short(rate * rng.choice([0.001, 0.1, 0.5, 0.9, 1.2]))
    else:
        gamma = short(rng.choice([1e-4, 0.01, 0.3, 2]) / book.unit)
    while True:
        truth = book.oracle.entropic(gamma).total
        if truth.error <= CUMULANT_ERROR * max(1 / gamma, abs(float(truth.value))):
            return gamma
        gamma = short(gamma / 2)


def _spread_over_copies(truth: Truth, book: Book) -> Truth:
    """Like risks have like shares."""
    if truth.shares is None:
        return truth
    copies = np.ones(len(book.oracle.margins), dtype=int)
    copies[0] = book.copies
    return Truth(truth.total, Known(*(np.repeat(each / copies, copies) for each in truth.shares)))


def _reading(rng: Random, oracle: Oracle, level: float, rtol: float) -> Reading:
    """The cdf, sf or stop-loss premium, near a quantile or at a kink."""
    at = short(float(oracle.value_at_risk(level).total.value), 6)
    if len(oracle.kinks) and rng.random() < 0.4:
        at = short(rng.choice(oracle.kinks.tolist()), 14)
    match rng.choice(["cdf", "sf", "stop_loss"]):
        case "cdf":
            return Reading("cdf", at, _around(oracle, "cdf", at), 1.0, rtol)
        case "sf":
            return Reading("sf", at, _around(oracle, "sf", at), 1e-3, rtol)
    return Reading("stop_loss", at, oracle.stop_loss(at), 1e-3 * _spread(oracle), rtol)


def _around(oracle: Oracle, method: str, at: float) -> Known:
    """An unbounded density makes the cdf at a kink hang on the point's last digit, and that counts as error."""
    here, next_to_it = (getattr(oracle, method)(x) for x in (at, at + 1e-15 * abs(at)))
    return Known(here.value, here.error + abs(here.value - next_to_it.value))


def _spread(oracle: Oracle) -> float:
    """A generous reading of the total's scale: the sum of the widths of the margins' bulks."""
    widths = [np.ptp([atom.value for atom in margin.atoms]) for margin in oracle.margins if margin.atoms]
    stretches = [stretch for margin in oracle.margins for stretch in margin.stretches]
    return float(sum(widths) + sum(np.ptp(stretch.quantile(np.array([-2.0, 2.0]))) for stretch in stretches))
