"""The portfolio file that ``gfgm-sim fit`` writes."""

import os
from itertools import chain, combinations, count
from pathlib import Path

import tomli_w

from gfgm_sim.files.options import column_entries
from gfgm_sim.files.settings import FORMAT_VERSION
from gfgm_sim.files.tables.table import Dialect
from gfgm_sim.fitting.fit import Fit
from gfgm_sim.model.copula import GFGM
from gfgm_sim.storage.staging import staged


def fitted_path(table: Path, out: Path | None) -> Path:
    """A file named outright, ``portfolio.toml`` in a folder, or else a name in this folder that is still free."""
    if out is not None:
        return out if out.suffix and not out.is_dir() else out / "portfolio.toml"
    numbered = (Path(f"{table.stem}-fitted-{k}.toml") for k in count(2))
    names = chain([Path(f"{table.stem}-fitted.toml")], numbered)
    return next(name for name in names if not name.exists() and not plot_path(name).exists())


def plot_path(path: Path) -> Path:
    """Beside the portfolio file."""
    return path.with_name(f"{path.stem}-exceedances.svg")


def write_portfolio(found: Fit, table: Path, dialect: Dialect, path: Path, plot: bytes) -> None:
    """The margins stay in the table, as columns under the risks' names. The file names it by its relative path."""
    measures = found.diagnostics["measure"].values.tolist()
    head = {"format_version": FORMAT_VERSION, "measures": measures, "compare": True, "dependence": _dependence(found)}
    risks = column_entries(_relative(table, path).as_posix(), list(found.portfolio.names), dialect)
    if "loading" in found.diagnostics:
        for risk, loading in zip(risks, found.diagnostics["loading"].values.tolist(), strict=True):
            risk["loading"] = loading
    text = tomli_w.dumps(head) + _edges(found) + _entries("risk", risks) + _entries("correlation", _pairs(found))
    with staged(path.parent) as scratch:
        (scratch / path.name).write_text(text, encoding="utf-8")
        (scratch / plot_path(path).name).write_bytes(plot)


def _entries(key: str, entries: list[dict[str, object]]) -> str:
    return "".join(f"\n[[{key}]]\n{tomli_w.dumps(entry)}" for entry in entries)


def _pairs(found: Fit) -> list[dict[str, object]]:
    """The correlations of the scores, where the fit has a full matrix."""
    if "latent" not in found.diagnostics:
        return []
    names, matrix = found.portfolio.names, found.diagnostics["latent"].values.tolist()
    return [{"risks": [names[i], names[j]], "latent": matrix[i][j]} for i, j in combinations(range(len(names)), 2)]


def _dependence(found: Fit) -> dict[str, object]:
    copula, table = found.copula, found.diagnostics
    if not isinstance(copula, GFGM):
        scalars = {name: table[name].item() for name in ("theta", "df") if name in table}
        orientation = {"survival": True} if table.attrs["survival"] else {}
        return {"copula": found.family.removesuffix("-factor"), **scalars, **orientation}
    law = copula.law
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
