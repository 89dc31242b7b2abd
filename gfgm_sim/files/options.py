"""A problem from the command line: a portfolio file or a table's columns, with options laid over it."""

import csv
import re
from pathlib import Path
from typing import Any

from gfgm_sim.analysis.problem import Problem
from gfgm_sim.errors import InputError, located
from gfgm_sim.files.cells.sheets import is_table_name
from gfgm_sim.files.portfolio_file import PortfolioFile, build
from gfgm_sim.files.settings import Section, checked, read_settings
from gfgm_sim.files.tables.layouts import is_period_table, refuse_other_layouts
from gfgm_sim.files.tables.reading import read_table
from gfgm_sim.files.tables.source import Source
from gfgm_sim.files.tables.table import Dialect


def load_problem(
    path: Path, columns: str | None, dialect: Dialect, measures: list[str] | None, options: dict[str, Any]
) -> Problem:
    """``options`` are keys of the top level, ``[dependence]``, ``[simulation]`` and ``[bounds]``; None changes none."""
    if path.suffix.lower() != ".toml" and (columns or is_table_name(path)):
        return _of_table(path, columns, dialect, measures, options)
    if columns or any(dialect):
        raise InputError("--columns, --decimal, --encoding and --sheet are for tables, not portfolio files")
    content = _overlaid(read_settings(path, PortfolioFile), measures, options)
    with located(path.name):
        return build(content, path.parent, own_p=options.get("p") is None)


def column_names(path: Path, columns: str | None, dialect: Dialect) -> list[str]:
    """The columns that ``--columns`` lists, or else the table's only one."""
    listed = next(csv.reader([columns or ""]), [])
    if names := [name.strip() for name in listed if name.strip()]:
        return names
    refuse_other_layouts(Source(path, dialect), "losses")
    available = list(read_table(path, [], dialect).cells)
    if len(available) > 1:
        raise InputError(f"{path.name}: name the columns of losses with --columns, from {','.join(available)}")
    return available


def column_entries(file: str, names: list[str], dialect: Dialect) -> list[dict[str, Any]]:
    return [{"name": name, "file": file, "column": name, **_stated(dialect)} for name in names]


def _of_table(
    path: Path, columns: str | None, dialect: Dialect, measures: list[str] | None, options: dict[str, Any]
) -> Problem:
    is_by_period = not columns and is_period_table(Source(path, dialect).header_if_any())
    if is_by_period:
        risks = [{"file": path.name, **_stated(dialect)}]
    else:
        risks = column_entries(path.name, column_names(path, columns, dialect), dialect)
    lacks_p = len(risks) == 1 and options.get("p") is None
    if lacks_p:  # One entry is one risk, whose law no copula changes, unless a period table has several lines.
        options = options | {"p": "1/2", "law": options.get("law") or "independent"}
    content = _overlaid(checked(PortfolioFile, {"risk": risks}), measures, options)
    try:
        problem = build(content, path.parent)
    except InputError as error:  # The entries are made here, so naming one would only confuse.
        raise InputError(re.sub(r"^(risk \d+( \(.*?\))?|dependence): ", "", str(error))) from None
    if lacks_p and problem.d > 1:
        raise InputError(f"{path.name}: has {problem.d:,} lines, so their copula needs a p, such as --p 1/2")
    return problem


def _stated(dialect: Dialect) -> dict[str, str]:
    return {key: value for key, value in dialect._asdict().items() if value is not None}


def _overlaid(content: PortfolioFile, measures: list[str] | None, options: dict[str, Any]) -> PortfolioFile:
    given = {key: value for key, value in options.items() if value is not None}
    if "p" in given:
        given["p"] = given["p"].split(",")
    update: dict[str, object] = {"measures": measures} if measures else {}
    if "rtol" in given:
        update["rtol"] = checked(PortfolioFile, {"rtol": given["rtol"]}).rtol
    if "compare" in given:
        update["compare"] = given["compare"]
    dependence = content.dependence.ready_for(given["law"]) if "law" in given else content.dependence
    update["dependence"] = _with_options(dependence, given)
    update["simulation"] = _with_options(content.simulation, given)
    update["bounds"] = _with_options(content.bounds, given)
    return content.model_copy(update=update)


def _with_options(section: Section, options: dict[str, Any]) -> Section:
    """The section, with those of the options that are keys of it."""
    schema = type(section)
    own = checked(schema, {key: value for key, value in options.items() if key in schema.model_fields})
    return section.model_copy(update={key: getattr(own, key) for key in own.model_fields_set})
