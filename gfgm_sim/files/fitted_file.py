"""The portfolio file that ``gfgm-sim fit`` writes."""

import os
from itertools import count
from pathlib import Path
from typing import Any

import tomli_w

from gfgm_sim.bernoulli.symmetric import Symmetric
from gfgm_sim.files.options import column_entries
from gfgm_sim.files.settings import FORMAT_VERSION
from gfgm_sim.files.tables import Dialect
from gfgm_sim.fitting.fit import Fit
from gfgm_sim.storage.staging import staged


def fitted_path(table: Path, out: Path | None) -> Path:
    """A file named outright, ``portfolio.toml`` in a folder, or else a name in this folder that is still free."""
    if out is not None:
        return out if out.suffix and not out.is_dir() else out / "portfolio.toml"
    names = (Path(f"{table.stem}-fitted{f'-{k}' * (k > 1)}.toml") for k in count(1))
    return next(name for name in names if not name.exists())


def write_fitted(found: Fit, table: Path, dialect: Dialect, path: Path) -> None:
    """The margins stay in the table, which the file names by its relative path."""
    law = found.copula.law
    dependence: dict[str, Any] = {"survival": found.copula.survival}
    if isinstance(law, Symmetric):
        dependence["count_pmf"] = law.count_pmf().tolist()
    else:
        support, weights = law.atoms()
        dependence |= {"atoms": ["".join(map(str, row)) for row in support], "weights": weights.tolist()}
    try:
        source = Path(os.path.relpath(table.resolve(), path.resolve().parent))
    except ValueError:  # Another drive.
        source = table.resolve()
    content = {"format_version": FORMAT_VERSION, "measures": found.diagnostics["measure"].values.tolist()}
    risks = column_entries(source.as_posix(), list(found.portfolio.names), dialect)
    text = tomli_w.dumps(content | {"dependence": dependence})
    text += "".join(f"\n[[risk]]\n{tomli_w.dumps(risk)}" for risk in risks)
    with staged(path.parent) as scratch:
        (scratch / path.name).write_text(text, encoding="utf-8")
