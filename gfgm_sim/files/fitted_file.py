"""The portfolio file that ``gfgm-sim fit`` writes."""

import os
from itertools import chain, count
from pathlib import Path

import tomli_w

from gfgm_sim.files.options import column_entries
from gfgm_sim.files.settings import FORMAT_VERSION
from gfgm_sim.files.tables.table import Dialect
from gfgm_sim.fitting.fit import Fit
from gfgm_sim.storage.staging import staged


def fitted_path(table: Path, out: Path | None) -> Path:
    """A file named outright, ``portfolio.toml`` in a folder, or else a name in this folder that is still free."""
    if out is not None:
        return out if out.suffix and not out.is_dir() else out / "portfolio.toml"
    numbered = (Path(f"{table.stem}-fitted-{k}.toml") for k in count(2))
    names = chain([Path(f"{table.stem}-fitted.toml")], numbered)
    return next(name for name in names if not name.exists())


def write_portfolio(found: Fit, table: Path, dialect: Dialect, path: Path) -> None:
    """The margins stay in the table, as columns under the risks' names. The file names it by its relative path."""
    measures = found.diagnostics["measure"].values.tolist()
    head = {"format_version": FORMAT_VERSION, "measures": measures, "compare": True, "dependence": _dependence(found)}
    risks = column_entries(_relative(table, path).as_posix(), list(found.portfolio.names), dialect)
    text = tomli_w.dumps(head) + _edges(found) + "".join(f"\n[[risk]]\n{tomli_w.dumps(risk)}" for risk in risks)
    with staged(path.parent) as scratch:
        (scratch / path.name).write_text(text, encoding="utf-8")


def _dependence(found: Fit) -> dict[str, object]:
    copula, law = found.copula, found.copula.law
    if found.family == "tree":
        return {"survival": copula.survival, "law": "tree", "p": law.p.tolist()}
    if law.is_exchangeable:
        return {"survival": copula.survival, "count_pmf": law.count_pmf().tolist()}
    outcomes, weights = law.atoms()
    atoms = ["".join(map(str, outcome)) for outcome in outcomes]
    return {"survival": copula.survival, "atoms": atoms, "weights": weights.tolist()}


def _edges(found: Fit) -> str:
    """The last key of ``[dependence]``, with an edge a line; tomli-w would give a line to each of its three parts."""
    if found.family != "tree":
        return ""
    lines = (f"    [{', '.join(map(_as_toml, edge))}],\n" for edge in found.edges)
    return f"edges = [\n{''.join(lines)}]\n"


def _as_toml(value: object) -> str:
    return tomli_w.dumps({"key": value}).removeprefix("key = ").removesuffix("\n")


def _relative(table: Path, path: Path) -> Path:
    try:
        return Path(os.path.relpath(table.resolve(), path.resolve().parent))
    except ValueError:  # Another drive.
        return table.resolve()
