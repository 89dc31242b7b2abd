"""Results as CSV files that a spreadsheet opens and a terminal shows without running anything."""

from pathlib import Path

import pandas as pd

from gfgm_sim.support.formats import printable_lines


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """A byte-order mark tells spreadsheets that the names are UTF-8."""
    safe = table.map(_inert).rename(columns=_inert)
    safe.to_csv(path, index=False, encoding="utf-8-sig", lineterminator="\r\n")


def _inert(cell: object) -> object:
    """A leading apostrophe makes a spreadsheet take as text what it would read as a formula."""
    if not isinstance(cell, str):
        return cell
    risky = cell.lstrip().startswith(tuple("=+-@")) or cell.startswith(tuple("\t\r\n"))
    return printable_lines(f"'{cell}" if risky else cell)
