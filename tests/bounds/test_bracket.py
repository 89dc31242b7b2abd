"""The loop that narrows a bracket, and the column generation that all programs share."""

import numpy as np
import pytest
from scipy import optimize

from gfgm_sim import bernoulli as B
from gfgm_sim.bounds.bracket import Bracket
from gfgm_sim.bounds.budget import UNLIMITED, Budget
from gfgm_sim.bounds.end import End
from gfgm_sim.bounds.linear.cells import Cells
from gfgm_sim.errors import LimitError

INDEPENDENT, COMONOTONE, ALTERNATING = B.independent([0.5] * 2), B.comonotone([0.5] * 2), B.min_convex(2, 0.5)


def both_on(law):
    return law.pmf()[-1]


def out_of_reach():
    raise LimitError("too fine a lattice")


@pytest.mark.parametrize(("end", "value", "limits"), [(End.LOWER, 0, [-1, -0.1, -2]), (End.UPPER, 0.5, [1, 0.6, 2])])
def test_the_best_law_and_the_tightest_limit_are_kept_past_a_step_that_fails(end, value, limits):
    bracket = Bracket(end, both_on, INDEPENDENT)
    heuristics = [lambda: bracket.offer(COMONOTONE), out_of_reach, lambda: bracket.offer(ALTERNATING)]
    proofs = [out_of_reach, *(lambda limit=limit: limit for limit in limits)]
    bracket.narrow(UNLIMITED, heuristics=heuristics, proofs=proofs)
    assert (bracket.value, bracket.limit, bracket.width) == pytest.approx((value, limits[1], 0.1))


def test_nothing_is_tried_without_time_and_no_proof_once_the_gap_is_met():
    bracket = Bracket(End.LOWER, both_on, INDEPENDENT)
    bracket.narrow(Budget(0), heuristics=[pytest.fail], proofs=[pytest.fail])
    bracket.narrow(UNLIMITED, proofs=[lambda: 0.0, pytest.fail], gap=0.3)
    assert bracket.limit == 0


def test_column_generation_finds_the_optimum_and_its_bound_holds_when_cut_short():
    rng = np.random.default_rng(1)
    p = rng.uniform(0.1, 0.9, 11)
    cells = Cells(np.arange(11), p)
    costs = rng.normal(size=cells.shape)
    on = cells.counts(np.arange(costs.size))
    assert len(np.unique(on, axis=0)) == 2**11
    least = optimize.linprog(costs.ravel(), A_eq=np.vstack([np.ones(costs.size), on.T]), b_eq=np.append(1, p)).fun

    cut_short = cells.minimise(costs, Budget(0))
    assert cut_short.bound <= least < cut_short.value
    solved = cells.minimise(costs, UNLIMITED)
    assert (solved.bound, solved.value) == pytest.approx((least, least), abs=1e-8)
