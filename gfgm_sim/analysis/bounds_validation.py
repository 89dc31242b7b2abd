"""Simulation against the bounds."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr

from gfgm_sim import bernoulli
from gfgm_sim.analysis.validation import Check, judge, with_verdict
from gfgm_sim.bounds.risk_bounds import risk_bounds
from gfgm_sim.margins.named import MarginsLike, named_margins
from gfgm_sim.model.copula import GFGM
from gfgm_sim.model.measures import MeasureLike, as_measure
from gfgm_sim.model.portfolio import Portfolio
from gfgm_sim.model.splitting import risks_from
from gfgm_sim.numerics.types import Probabilities, Seed
from gfgm_sim.simulation.result import Simulation
from gfgm_sim.simulation.simulate import run_simulation
from gfgm_sim.support import inputs
from gfgm_sim.support.parallel import check_jobs
from gfgm_sim.support.seeds import resolve_seed

_NO_CHECK = Check(0.0, conclusive=False)


def validate_bounds(
    margins: MarginsLike,
    p: Probabilities,
    measure: MeasureLike,
    n: int,
    laws: int = 20,
    survival: bool = False,
    *,
    rng: Seed = None,
    n_jobs: int | None = 1,
) -> xr.Dataset:
    """Simulate the laws at both ends of ``risk_bounds``, and so many random ``laws``, with ``n`` draws each.

    Returns ``simulated``, ``stderr`` and ``z`` by ``law``; the ends ``lower`` and ``upper``, each with its ``_limit``;
    and ``passed``, if the ends are met and no random law lies beyond a limit. The ``z`` of an end is its distance from
    the stated value. That of a random law is its distance from the limits, and 0 between them. The attributes
    ``verdict`` and ``critical_z`` are those of ``validate``; a ``z`` of NaN makes the verdict inconclusive.

    The law ``"random k"`` is ``bernoulli.random(p, rng=[seed, k])``, with the attribute ``seed`` and each risk's ``p``.

    >>> from scipy import stats
    >>> bool(validate_bounds([stats.expon()] * 5, "1/3", "ES 0.95", 20_000, laws=3, rng=1)["passed"])
    True
    """
    margins, measure = named_margins(margins), as_measure(measure)
    n, laws = inputs.whole(n, "n"), inputs.whole(laws, "laws", least=0)
    seed, n_jobs = resolve_seed(rng), check_jobs(n_jobs)
    chances = risks_from(margins, p, survival).p
    bounds = risk_bounds(margins, p, measure, survival)
    generator = np.random.default_rng(seed)

    def simulated(law: bernoulli.Law) -> Simulation:
        book = Portfolio(margins, GFGM(law, survival))
        return run_simulation(book, [measure], n, rng=generator, n_jobs=n_jobs, method="plain")

    ends = {"lower": bounds.lower, "upper": bounds.upper}
    judged = {name: _held_against(simulated(end.law), end.value, end.error) for name, end in ends.items()}
    for k in range(1, laws + 1):
        run = simulated(bernoulli.random(chances, rng=np.random.default_rng([seed, k])))
        nearest_allowed = np.clip(run.estimates[measure].value, bounds.lower.limit, bounds.upper.limit)
        judged[f"random {k}"] = _held_against(run, float(nearest_allowed), error=0.0)

    rows, checks = zip(*judged.values(), strict=True)
    table = xr.concat(rows, "law", coords="minimal", compat="override", combine_attrs="drop")
    table = table.assign_coords(law=list(judged)).assign_attrs(seed=seed)
    for name, end in ends.items():
        table[name], table[f"{name}_limit"] = end.value, end.limit
    return with_verdict(table, checks)


def _held_against(run: Simulation, value: float, error: float) -> tuple[xr.Dataset, Check]:
    """No other measure may stand in for one that simulation cannot check, since it would say nothing of this bound."""
    stated = xr.Dataset({"value": ("measure", [value]), "error": ("measure", [error])}, attrs={"rtol": math.nan})
    judgement = judge(run, None, stated)
    row = judgement.table[["simulated", "stderr", "z"]].isel(measure=0)
    return row, next(iter(judgement.checks), _NO_CHECK)
