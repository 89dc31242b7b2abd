"""A problem from the command line: a portfolio file or a table's columns, with options laid over it."""

import csv
import re
from pathlib import Path
from typing import Any

from gfgm_sim.analysis.problem import Problem
from gfgm_sim.errors import InputError, located
from gfgm_sim.files.layouts import is_period_table, refuse_other_layouts
from gfgm_sim.files.portfolio_file import PortfolioFile, build, self_contained_law
from gfgm_sim.files.settings import checked, read_settings
from gfgm_sim.files.sheets import is_table_name
from gfgm_sim.files.source import Source
from gfgm_sim.files.tables import Dialect, read_table

_LAW_KEYS = ("pmf", "count_pmf", "nu", "atoms", "weights")


def load_problem(
    path: Path, columns: str | None, dialect: Dialect, measures: list[str] | None, options: dict[str, Any]
) -> Problem:
    """``options`` are keys of ``[dependence]``, ``[simulation]`` and ``[bounds]``; None leaves one as it is."""
    if path.suffix.lower() != ".toml" and (columns or is_table_name(path)):
        return _of_table(path, columns, dialect, measures, options)
    if columns or any(dialect):
        raise InputError("--columns, --decimal, --encoding and --sheet are for tables, not portfolio files")
    content = _overlaid(read_settings(path, PortfolioFile), measures, options)
    with located(path.name):
        return build(content, path.parent, own_p=options.get("p") is None)


def column_names(path: Path, columns: str | None, dialect: Dialect) -> list[str]:
    if names := [name.strip() for name in next(csv.reader([columns or ""]), []) if name.strip()]:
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
    is_by_period = not columns and is_period_table(Source(path, dialect).glance())
    lacks_p = is_by_period and options.get("p") is None
    if is_by_period:
        risks = [{"file": path.name, **_stated(dialect)}]
    else:
        risks = column_entries(path.name, column_names(path, columns, dialect), dialect)
    if lacks_p:  # The table may hold a single line, whose law no copula changes.
        options = options | {"p": "1/2", "law": options.get("law") or "independent"}
    content = _overlaid(checked(PortfolioFile, {"risk": risks}), measures, options)
    try:
        problem = build(content, path.parent)
    except InputError as error:  # The entries are made here, so naming one would only confuse.
        raise InputError(re.sub(r"^(risk \d+( \(.*?\))?|dependence): ", "", str(error))) from None
    if lacks_p and len(problem.p) > 1:
        raise InputError(f"{path.name}: has {len(problem.p):,} lines, so their copula needs a p, such as --p 1/2")
    return problem


def _stated(dialect: Dialect) -> dict[str, str]:
    return {key: value for key, value in dialect._asdict().items() if value is not None}


def _overlaid(content: PortfolioFile, measures: list[str] | None, options: dict[str, Any]) -> PortfolioFile:
    given = {key: value for key, value in options.items() if value is not None}
    if "p" in given:
        given["p"] = given["p"].split(",")
    update: dict[str, Any] = {"measures": measures} if measures else {}
    if "rtol" in given:
        update["rtol"] = checked(PortfolioFile, {"rtol": given["rtol"]}).rtol
    for name in ("dependence", "simulation", "bounds"):
        schema = type(getattr(content, name))
        own = checked(schema, {key: value for key, value in given.items() if key in schema.model_fields})
        changes = {key: getattr(own, key) for key in own.model_fields_set}
        if "law" in changes:  # The file's law goes, but the p that it implies stays.
            replaced = self_contained_law(content.dependence)
            changes = dict.fromkeys(_LAW_KEYS) | ({"p": replaced.p.tolist()} if replaced else {}) | changes
        update[name] = getattr(content, name).model_copy(update=changes)
    return content.model_copy(update=update)
