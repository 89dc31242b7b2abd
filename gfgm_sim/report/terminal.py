"""Tables and sentences on standard output."""

import sys

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report import layout
from gfgm_sim.report.formats import printable
from gfgm_sim.report.layout import TextTable

_MOST_RISKS = 40


def show(*parts: str | TextTable) -> None:
    """Everything goes through ``Text``, so that no name is read as markup."""
    console = Console(width=None if sys.stdout.isatty() else 200, highlight=False)
    for k, part in enumerate(parts):
        if k:
            console.print()
        if isinstance(part, str):
            console.print(Text(printable(part)))
            continue
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for column, title in enumerate(part.header):
            table.add_column(Text(printable(title)), justify="right" if column else "left", overflow="fold")
        for row in part.rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        console.print(Text(printable(part.title), style="bold"), table)
        if part.note:
            console.print(Text(part.note, style="dim"))


def show_analysis(analysis: Analysis, *closing: str) -> None:
    tables = [
        layout.ranges(analysis),
        layout.sectors(analysis, _MOST_RISKS),
        layout.risks(analysis, _MOST_RISKS),
        layout.cross_check(analysis),
    ]
    filled = [table for table in tables if table.rows]
    show(layout.model(analysis), *analysis.problem.notes, *filled, layout.verdict(analysis.results), *closing)
