"""Each risk: what it is, and what it contributes."""

import numpy as np
import xarray as xr

from gfgm_sim.analysis.findings import Findings
from gfgm_sim.analysis.setup import Setup
from gfgm_sim.analysis.verdict import scored
from gfgm_sim.exact.standalone import diversification
from gfgm_sim.support.datasets import dataset


def allocations(setup: Setup, findings: Findings) -> xr.Dataset:
    """The exact and the simulated shares by measure and risk, where a law is chosen."""
    if findings.judgement_of_shares is None:
        return xr.Dataset()
    return scored(*findings.judgement_of_shares)


def standalone(setup: Setup, findings: Findings) -> xr.Dataset:
    """``standalone`` by measure and risk, and with a copula ``diversification`` by measure; each has its error."""
    alone = findings.standalone
    table = xr.Dataset(
        {"standalone": (("measure", "risk"), alone.value), "standalone_error": (("measure", "risk"), alone.error)}
    )
    if not findings.figures:
        return table
    saved = diversification(alone, list(findings.figures.values()))
    error = f"diversification_{findings.route.error}"
    return table.assign({"diversification": ("measure", saved.value), error: ("measure", saved.error)})


def risks(setup: Setup, findings: Findings) -> xr.Dataset:
    """By risk, ``mean``, ``sd`` and ``margin``; ``p`` where there is a class, and ``sector`` where any risk has one."""
    problem, kind_of = setup.problem, setup.risks.kind_of
    margins = setup.risks.kind_margins
    columns = {
        **({} if problem.p is None else {"p": problem.p}),
        "mean": np.array([margin.mean() for margin in margins])[kind_of],
        "sd": setup.risks.stds,
        "margin": np.array([repr(margin) for margin in margins])[kind_of],
    }
    if any(problem.sectors):
        columns["sector"] = np.array([sector or "" for sector in problem.sectors])
    variables = {name: ("risk", column) for name, column in columns.items()}
    return dataset(variables, {"risk": list(problem.margins.names)}).drop_attrs()
