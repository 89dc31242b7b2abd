"""One self-contained HTML page for a reader who wants the answer first."""

import hashlib
import platform
import re
from importlib import metadata, resources
from pathlib import Path
from typing import NamedTuple

import jinja2

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.errors import noted_warnings
from gfgm_sim.files.text import decode
from gfgm_sim.report.blocks import Cards, Gallery, Notice, PageBlock, is_empty
from gfgm_sim.report.model import margins
from gfgm_sim.report.opening import opening
from gfgm_sim.report.ranking import MOST_ROWS_ON_PAGE
from gfgm_sim.report.round_off import without_round_off
from gfgm_sim.report.sections import sections_of
from gfgm_sim.report.sections.cross_check import verdict
from gfgm_sim.support.formats import orientation, printable, printable_lines

_LONGEST_FILE = 200_000
"""In bytes. A longer portfolio file is not copied into the page."""
_BY_FACTORS = (
    "Given its common factors the risks are independent, so the exact figures come from a quadrature over those."
)
_BY_SIMULATION = "The figures of the total and the shares are estimates from its draws."


class Origin(NamedTuple):
    """How the run was started."""

    file: Path | None
    """None for a portfolio that was made in Python."""
    command: str


class _Chapter(NamedTuple):
    heading: str
    blocks: list[PageBlock]


def render(analysis: Analysis, origin: Origin) -> str:
    analysis = without_round_off(analysis)
    problem, results = analysis.problem, analysis.results
    file_name = origin.file.name if origin.file else "portfolio"
    with noted_warnings() as of_the_plots:
        chapters = _chapters(analysis)
    files = [origin.file.resolve(), *problem.files] if origin.file else []
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba")}
    page = _template().render(
        title=problem.title or f"Risk report: {file_name}",
        unit=problem.unit,
        opening=opening(analysis),
        file_name=file_name,
        model=problem.in_words(),
        notes=problem.notes,
        verdict=None if analysis.findings.is_simulated else verdict(results),  # The answer says that it is simulated.
        chapters=chapters,
        warnings=_told_once([*analysis.warnings, *of_the_plots], list(map(str, problem.measures))),
        copula=problem.chosen_in_words if problem.copula else "",
        method=_BY_SIMULATION if analysis.findings.is_simulated else _BY_FACTORS,
        has_class=problem.p is not None,
        has_bounds=bool(analysis.findings.bounds),
        orientation=orientation(problem.survival),
        margins=margins(analysis, MOST_ROWS_ON_PAGE),
        command=origin.command,
        attrs=results.attrs,
        versions={"Python": platform.python_version(), **libraries},
        digests={path.name: _sha256(path) for path in dict.fromkeys(files) if path.is_file()},
        settings=_portfolio_file(origin.file, tables=problem.files),
    )
    return printable_lines(page)


def _chapters(analysis: Analysis) -> list[_Chapter]:
    chapters = []
    for section in sections_of(analysis):
        if blocks := [block for block in section.page(analysis) if not is_empty(block)]:
            chapters.append(_Chapter(section.heading_for(analysis), blocks))
    return chapters


def _told_once(warnings: list[str], labels: list[str]) -> list[str]:
    """Warnings that differ only in the measure that they name become one, which names them all."""
    a_measure = re.compile(rf"(.*? (?:for|of) )({'|'.join(map(re.escape, labels))})([: ].*)")
    named: dict[tuple[str, str], list[str]] = {}
    for warning in dict.fromkeys(warnings):
        before, label, after = found.groups() if (found := a_measure.fullmatch(warning)) else (warning, "", "")
        named.setdefault((before, after), []).append(label)
    return [f"{before}{', '.join(measures)}{after}" for (before, after), measures in named.items()]


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["printable"] = printable
    environment.tests["a"] = isinstance
    environment.globals.update(Cards=Cards, Gallery=Gallery, Notice=Notice)
    return environment.from_string(resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8"))


def _portfolio_file(file: Path | None, tables: list[Path]) -> str:
    """Its text, if the run started from one that is short enough to show."""
    if file is None or not file.is_file() or file.resolve() in tables or file.stat().st_size >= _LONGEST_FILE:
        return ""
    return decode(file.read_bytes(), file.name).content


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
