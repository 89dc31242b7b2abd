"""A workbook's values, read by calamine once it is known that they fit in memory."""

import io
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

from gfgm_sim.errors import InputError, suggest
from gfgm_sim.files.cells.cell import Cell
from gfgm_sim.files.cells.xlsx import Faults, Package
from gfgm_sim.support import limits
from gfgm_sim.support.names import Names

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, KeyError, ParseError, ExpatError)


@dataclass(frozen=True)
class Grid:
    """The block of a sheet that has values, with the numbers of rows above it and of columns to its left."""

    values: Sequence[Sequence[Cell]]
    above: int
    left: int
    faults: Faults

    def rows(self) -> Iterator[tuple[int, list[Cell]]]:
        """The rows that are not blank, from column A on."""
        block = range(self.above + 1, self.above + len(self.values) + 1)
        margin: list[Cell] = [""] * self.left
        for number in sorted({*block, *self.faults}) if self.faults else block:
            row = [*margin, *self.values[number - block.start]] if number in block else []
            if number in self.faults:
                for column, fault in self.faults[number].items():
                    row += [""] * (column - len(row))
                    row[column - 1] = fault
            if row.count("") < len(row):
                yield number, row


class Workbook(NamedTuple):
    grids: dict[str, Grid]
    hidden: list[str]


def read_workbook(raw: bytes, name: str, sheet: str | None) -> Workbook:
    """Read the sheet that is named, or else all that are visible."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    with _refusing(name):
        package = Package(raw, name) if raw.startswith(b"PK") else None
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    if sheet is None:
        titles = [each.name for each in book.sheets_metadata if each.visible == SheetVisibleEnum.Visible]
        hidden = [title for title in book.sheet_names if title not in titles]
    elif named := Names(book.sheet_names).find(sheet):
        titles, hidden = [named], []
    else:
        raise InputError(f"{name}: has no sheet {sheet!r}; {suggest(sheet, book.sheet_names)}")
    faults: dict[str, Faults] = {}
    cells = 0
    for title in titles:
        if package and package.is_xlsx:
            with _refusing(place := f"{name}, sheet {title!r}"):
                scan = package.scan(title, place)
            faults[title] = scan.faults
            cells += scan.cells
            limits.SHEET_CELLS.check(cells, f"{name}, in the sheets up to {title!r} together")
    grids = {}
    for title in titles:
        with _refusing(f"{name}, sheet {title!r}"):
            found = book.get_sheet_by_name(title)
            above, left = found.start or (0, 0)
            grids[title] = Grid(found.to_python(skip_empty_area=True), above, left, faults.get(title, {}))
    return Workbook(grids, hidden)


@contextmanager
def _refusing(place: str) -> Iterator[None]:
    """Turn each way in which reading fails into a refusal."""
    from python_calamine import CalamineError

    try:
        yield
    except InputError:
        raise
    except (CalamineError, ValueError, OverflowError, *_DAMAGE) as error:
        raise InputError(f"{place}: is not a workbook that can be read: {error}") from None
    except BaseException as error:
        # A panic in Rust arrives as a class that cannot be imported, and that is no Exception.
        if type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"{place}: cannot be read ({error}); look for a date or a time far out of range, or save it as CSV"
        ) from None
