"""One self-contained HTML page for a reader who wants the answer first."""

import hashlib
import math
import platform
from importlib import metadata, resources
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.files.text import decode
from gfgm_sim.report import layout
from gfgm_sim.report.figures import pictures
from gfgm_sim.report.formats import figure, orientation, printable, printable_lines, rounded

_MOST_RISKS = 60
_LONGEST_FILE = 200_000
_MEANINGS = {
    "VaR": "The total stays at or below this with probability {0:.6g}%.",
    "ES": "The average total in the worst {1:.6g}% of outcomes.",
    "entropic": "The sure loss that is as bad as the total, at this aversion to risk.",
    "std": "The standard deviation of the total.",
    "mean": "The expected total, which no dependence changes.",
}


class Origin(NamedTuple):
    """How the run was started."""

    file: Path
    command: str


def render(analysis: Analysis, origin: Origin) -> str:
    problem, results = analysis.problem, analysis.results
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["printable"] = printable
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
    files = dict.fromkeys([origin.file.resolve(), *problem.files])
    raw = origin.file.read_bytes() if origin.file.is_file() and origin.file.resolve() not in problem.files else b""
    page = template.render(
        title=origin.file.name,
        model=layout.model(analysis),
        answers=[_answer(analysis, k) for k in range(len(problem.measures))],
        ranges=layout.ranges(analysis),
        pictures=pictures(analysis),
        risks=layout.risks(analysis, _MOST_RISKS),
        sectors=layout.sectors(analysis, _MOST_RISKS),
        stand_alone=layout.stand_alone(analysis, _MOST_RISKS),
        notes=problem.notes,
        margins=layout.margins(analysis, _MOST_RISKS),
        cross_check=layout.cross_check(analysis),
        passed=bool(results["passed"]),
        verdict=layout.verdict(results),
        warnings=analysis.warnings,
        orientation=orientation(problem.survival),
        command=origin.command,
        digests={path.name: _sha256(path) for path in files if path.is_file()},
        settings=decode(raw, origin.file.name).content if len(raw) < _LONGEST_FILE else "",
        attrs=results.attrs,
        versions={"Python": platform.python_version()}
        | {name: metadata.version(name) for name in ("numpy", "scipy", "numba")},
    )
    return printable_lines(page)


def _answer(analysis: Analysis, k: int) -> dict[str, Any]:
    """The figures of one measure's card, and their places on a bar that spans the envelope."""
    measure, row = analysis.problem.measures[k], analysis.results.isel(measure=k)
    level = getattr(measure, "level", 0)
    values = {str(name): row[name].item() for name in row if not row[name].dims and row[name].dtype.kind == "f"}
    low, high = values.get("envelope_lower", math.nan), values.get("envelope_upper", math.nan)
    errors = {"exact": "error", "lower": "lower_error", "upper": "upper_error"}
    for side in ("lower", "upper"):
        if not row.get(f"{side}_sharp", True) and values[side] != values.get("exact"):
            values[side] = rounded(values[side], values[f"{side}_error"])
    drawable = math.isfinite(high - low) and high > low
    return {
        "label": str(measure),
        "meaning": _MEANINGS[str(measure).split()[0]].format(100 * level, 100 * (1 - level)),
        "text": {name: figure(value, values.get(errors.get(name, ""), 0), 4) for name, value in values.items()},
        "place": {
            name: 100 * min(max((value - low) / (high - low), 0), 1) for name, value in values.items() if drawable
        },
        "sharp": all(bool(row.get(f"{side}_sharp", True)) for side in ("lower", "upper")),
    }


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
