"""What a section of the report is made of. The terminal and the page each know how to show these."""

from typing import Literal, NamedTuple, TypeAlias

from gfgm_sim.support.formats import LARGE_ERROR, with_error

PLUS_OR_MINUS = f"After ± stands a numerical error that exceeds {LARGE_ERROR:.1%} of its figure."


def amount(value: float, error: float = 0.0) -> str:
    return with_error(value, error, digits=5)


def percent(part: float, error: float, whole: float) -> str:
    return with_error(100 * part / whole, 100 * error / whole, digits=3)


class TextTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""

    @property
    def full_note(self) -> str:
        """The note, which also says what ± means wherever a cell has it."""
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

    lower: float
    upper: float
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
