"""Two parts of a call for bounds that have times of their own: the envelope, and the search for a conflict."""

from collections.abc import Callable
from typing import Any

import gfgm_sim as gs
from experiments.benchmarks.bounds import unlike_lognormals, unlike_paretos
from experiments.benchmarks.timing import alone
from experiments.common import print_table
from gfgm_sim.bounds.any_copula.envelope import Envelope
from gfgm_sim.model.splitting import risks_from


def envelope(family: Callable[[int], list[Any]]) -> Callable[[], Any]:
    margins = family(100)
    return lambda: Envelope(risks_from(margins, 0.4, False)).value_at_risk(0.995)


def conflict() -> Callable[[], Any]:
    risk_bounds, margins = gs.risk_bounds, unlike_lognormals(16)

    def refused() -> None:
        try:
            risk_bounds(margins, 0.5, "ES 0.99", spearman=-0.1, time_limit=1)
        except gs.InputError:
            return
        raise SystemExit("the conflict was not found")

    return refused


def main() -> None:
    costs = {
        "the envelope of VaR 0.995, 100 unlike lognormals": alone(envelope, unlike_lognormals),
        "the same, 100 unlike Paretos": alone(envelope, unlike_paretos),
        "120 conflicting correlations of 16 risks, with a limit of 1 s": alone(conflict),
    }
    print_table("Parts of a call", ["job", "time"], [[job, f"{cost.seconds:.2g} s"] for job, cost in costs.items()])
