"""What a section of the report is made of. The terminal and the page each know how to show these."""

from typing import NamedTuple, TypeAlias


class TextTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


class Notice(NamedTuple):
    """A sentence that stands out."""

    text: str
    failed: bool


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


TerminalBlock: TypeAlias = str | TextTable
PageBlock: TypeAlias = str | TextTable | Notice | Cards | Gallery


def is_empty(block: PageBlock) -> bool:
    """A table without rows is not shown."""
    return isinstance(block, TextTable) and not block.rows
