"""What a section of the report is made of. The terminal and the page each know how to show these."""

import math
from typing import Literal, NamedTuple, TypeAlias

from gfgm_sim.support.formats import LARGE_ERROR, figure, small, with_error

PLUS_OR_MINUS = f"After ± stands a numerical error that exceeds {LARGE_ERROR:.1%} of its figure."
SIMULATED = "Simulated: after ± stands one standard error."
SUMMED = "For several risks together it is the sum of theirs, which is an upper limit."


def amount(value: float, error: float = 0.0) -> str:
    return with_error(value, error, digits=5)


def with_stderr(value: float, stderr: float, digits: int) -> str:
    """A simulated figure always shows its standard error, however small."""
    text = figure(value, stderr, digits)
    if stderr == 0 or not math.isfinite(value):
        return text
    return f"{text} ± {small(stderr)}" if math.isfinite(stderr) else f"{text} (no standard error)"


def stated(value: float, error: float, is_simulated: bool, digits: int = 5) -> str:
    """A figure with its numerical error or, if it is simulated, with its standard error."""
    return with_stderr(value, error, digits) if is_simulated else with_error(value, error, digits)


def percent(part: float, error: float, whole: float, is_simulated: bool = False) -> str:
    return stated(100 * part / whole, 100 * error / whole, is_simulated, digits=3)


class TextTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""
    is_simulated: bool = False
    has_total: bool = False
    """Whether the last row is the sum of the others."""

    @property
    def full_note(self) -> str:
        """The note, which also says what ± means wherever a cell has it."""
        if self.is_simulated:
            return f"{SIMULATED} {self.note}".strip()
        is_unexplained = "±" not in self.note and any("±" in cell for row in self.rows for cell in row[1:])
        return f"{self.note} {PLUS_OR_MINUS}".strip() if is_unexplained else self.note


NO_TABLE = TextTable("", [], [])


class Notice(NamedTuple):
    """A sentence that stands out."""

    text: str
    tone: Literal["passed", "warning", "failed"]


class Ends(NamedTuple):
    lower: str
    upper: str


class Bar(NamedTuple):
    """Places on a bar that spans the envelope, in percent of its length."""

    lower: float | None
    upper: float | None
    """The ends of the class's range, if there is one."""
    chosen: float | None


class Card(NamedTuple):
    """All that is known of one measure, as text."""

    label: str
    meaning: str
    value: str | None
    """Under the chosen law."""
    observed: str | None
    ends: Ends | None = None
    limits: Ends | None = None
    """What is proven, where an end is not sharp."""
    envelope: Ends | None = None
    bar: Bar | None = None
    copula: str = ""
    """In words, where the value is under a copula that is not of the class."""


class Cards(NamedTuple):
    cards: list[Card]


class Picture(NamedTuple):
    caption: str
    source: str
    """A data URL; empty where the plot was out of reach, and the caption says why."""
    is_wide: bool = False


class Gallery(NamedTuple):
    pictures: list[Picture]


TerminalBlock: TypeAlias = str | TextTable | Notice
PageBlock: TypeAlias = str | TextTable | Notice | Cards | Gallery


def is_empty(block: PageBlock) -> bool:
    """A table without rows is not shown."""
    return isinstance(block, TextTable) and not block.rows
