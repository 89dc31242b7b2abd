"""The folder that ``gfgm-sim run --out`` writes."""

from pathlib import Path

import pandas as pd

from gfgm_sim.analysis.run import Analysis
from gfgm_sim.bernoulli.atomic import Atomic
from gfgm_sim.bernoulli.product import Product
from gfgm_sim.bernoulli.symmetric import Symmetric
from gfgm_sim.report.page import Origin, render
from gfgm_sim.report.spreadsheet import write_csv
from gfgm_sim.storage.netcdf import write_netcdf
from gfgm_sim.storage.staging import staged
from gfgm_sim.support import limits

FILES = ("report.html", "results.nc", "measures.csv", "risks.csv", "allocations.csv", "laws.csv")


def write_outputs(analysis: Analysis, origin: Origin, folder: Path) -> None:
    """Every file is written each time, so that none is left over from another run."""
    results, page = analysis.results, render(analysis, origin)
    by_measure, by_risk = ([name for name in results if results[name].dims == (dim,)] for dim in ("measure", "risk"))
    shares = pd.DataFrame(columns=["measure", "risk", "allocation", "allocation_error"])
    if "allocation" in results:
        shares = results[["allocation", "allocation_error"]].to_dataframe(["measure", "risk"]).dropna().reset_index()
    with staged(folder) as scratch:
        write_netcdf(results.assign_attrs(warnings="\n".join(analysis.warnings)), scratch / "results.nc")
        write_csv(results[by_measure].to_dataframe().reset_index(), scratch / "measures.csv")
        write_csv(results[by_risk].to_dataframe().reset_index(), scratch / "risks.csv")
        write_csv(shares, scratch / "allocations.csv")
        write_csv(_laws(analysis), scratch / "laws.csv")
        (scratch / "report.html").write_text(page, encoding="utf-8")


def _laws(analysis: Analysis) -> pd.DataFrame:
    """The laws that attain the bounds: an exchangeable one by its counts, any other by its outcomes."""
    rows = []
    for bounds in analysis.bounds:
        for side, law in (("lower", bounds.lower.law), ("upper", bounds.upper.law)):
            if isinstance(law, Symmetric):
                parts = [(f"any {k} on", mass) for k, mass in enumerate(law.count_pmf()) if mass]
            elif isinstance(law, Product) and law.d > limits.DENSE_RISKS.most:
                parts = [("independent", 1.0)]
            else:
                listed = law if isinstance(law, Atomic) else Atomic(*law.atoms())
                parts = [(f"I={digits}", mass) for digits, mass in listed.outcome_texts()]
            rows += [(bounds.measure, side, *part) for part in parts]
    return pd.DataFrame(rows, columns=["measure", "end", "outcome", "probability"])
