"""The portfolio file that ``gfgm-sim fit`` writes."""

import os
from itertools import chain, count
from pathlib import Path

import tomli_w

from gfgm_sim.files.options import column_entries
from gfgm_sim.files.settings import FORMAT_VERSION
from gfgm_sim.files.tables.table import Dialect
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.storage.staging import staged


def fitted_path(table: Path, out: Path | None) -> Path:
    """A file named outright, ``portfolio.toml`` in a folder, or else a name in this folder that is still free."""
    if out is not None:
        return out if out.suffix and not out.is_dir() else out / "portfolio.toml"
    numbered = (Path(f"{table.stem}-fitted-{k}.toml") for k in count(2))
    names = chain([Path(f"{table.stem}-fitted.toml")], numbered)
    return next(name for name in names if not name.exists())


def write_portfolio(portfolio: Portfolio, measures: list[str], table: Path, dialect: Dialect, path: Path) -> None:
    """The margins stay in the table, as columns under the risks' names. The file names it by its relative path."""
    head = {"format_version": FORMAT_VERSION, "measures": measures, "dependence": _dependence(portfolio.copula)}
    risks = column_entries(_relative(table, path).as_posix(), list(portfolio.names), dialect)
    text = tomli_w.dumps(head) + "".join(f"\n[[risk]]\n{tomli_w.dumps(risk)}" for risk in risks)
    with staged(path.parent) as scratch:
        (scratch / path.name).write_text(text, encoding="utf-8")


def _dependence(copula: GFGM) -> dict[str, object]:
    law = copula.law
    if law.is_exchangeable:
        return {"survival": copula.survival, "count_pmf": law.count_pmf().tolist()}
    outcomes, weights = law.atoms()
    atoms = ["".join(map(str, outcome)) for outcome in outcomes]
    return {"survival": copula.survival, "atoms": atoms, "weights": weights.tolist()}


def _relative(table: Path, path: Path) -> Path:
    try:
        return Path(os.path.relpath(table.resolve(), path.resolve().parent))
    except ValueError:  # Another drive.
        return table.resolve()
