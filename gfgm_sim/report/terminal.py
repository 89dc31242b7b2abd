"""Tables and sentences on standard output."""

import sys

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from gfgm_sim.analysis.findings import FirstFigures
from gfgm_sim.analysis.problem import Problem
from gfgm_sim.analysis.run import Analysis
from gfgm_sim.report.blocks import PLUS_OR_MINUS, SIMULATED, Notice, TerminalBlock, TextTable, is_empty, stated
from gfgm_sim.report.round_off import without_round_off
from gfgm_sim.report.sections import sections_of
from gfgm_sim.support.formats import printable

_WIDTH_IN_A_FILE = 200
"""Wide enough that no row is folded where the output is redirected."""


def show_first_figures(first: FirstFigures) -> None:
    """The opening and the answer, while the rest is still being computed."""
    figures = "; ".join(
        f"{measure} is {stated(each.value, each.error, first.is_simulated)}" for measure, each in first.figures.items()
    )
    answer = f"Under {first.problem.chosen_in_words}, {figures}."
    if "±" in figures:
        answer += f" {SIMULATED if first.is_simulated else PLUS_OR_MINUS}"
    show(*_opening(first.problem), answer)
    print(flush=True)


def _opening(problem: Problem) -> list[TerminalBlock]:
    heading = [problem.title, problem.unit and f"Amounts are in {problem.unit}."]
    return [*filter(None, heading), problem.in_words(), *problem.notes]


def analysis_parts(analysis: Analysis, is_opened: bool = False) -> list[TerminalBlock]:
    """``is_opened`` says that the opening was shown with the first figures."""
    analysis = without_round_off(analysis)
    parts = [] if is_opened else _opening(analysis.problem)
    for section in sections_of(analysis):
        parts += [block for block in section.terminal(analysis) if not is_empty(block)]
    return parts


def show(*parts: TerminalBlock) -> None:
    """Everything goes through ``Text``, so that no name is read as markup."""
    console = Console(width=None if sys.stdout.isatty() else _WIDTH_IN_A_FILE, highlight=False)
    for k, part in enumerate(parts):
        if k:
            console.print()
        if isinstance(part, str):
            console.print(Text(printable(part)))
        elif isinstance(part, Notice):
            console.print(Text(printable(part.text), style="bold"))
        else:
            _show_table(console, part)


def _show_table(console: Console, content: TextTable) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, title in enumerate(content.header):
        table.add_column(Text(printable(title)), justify="right" if column else "left", overflow="fold")
    for row in content.rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console.print(Text(printable(content.title), style="bold"), table)
    if content.full_note:
        console.print(Text(printable(content.full_note), style="dim"))
