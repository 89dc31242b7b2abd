"""What is and is not done once the time is up. No test here reads a clock."""

import numpy as np
import pytest
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.bounds import evaluator
from gfgm_sim.bounds import schemes as shared_scheme
from gfgm_sim.bounds.linear import feasibility
from gfgm_sim.exact.calculator import Exact

GAMMAS = [stats.gamma(1 + k / 10) for k in range(30)]


@pytest.fixture
def evaluations(monkeypatch):
    """The laws that are evaluated on lattices of their own."""
    laws = []

    def counted(risks, law, measures, rtol, at_hand=()):
        if not at_hand:
            laws.append(law.name)
        return Exact(risks, law, measures, rtol, at_hand=at_hand)

    monkeypatch.setattr(evaluator, "Exact", counted)
    return laws


@pytest.mark.parametrize("measure", ["VaR 0.99", "ES 0.99"])
def test_without_time_at_most_one_law_is_evaluated_and_the_errors_cover(measure, evaluations):
    bounds = gs.risk_bounds(GAMMAS, 0.4, measure, time_limit=0)
    assert evaluations in ([], ["comonotone"])
    assert bounds.upper.sharp or measure == "VaR 0.99"
    for end in (bounds.lower, bounds.upper):
        exact = gs.evaluate(gs.Portfolio(GAMMAS, gs.GFGM(end.law)), measure, rtol=1e-7)
        assert abs(end.value - exact["value"].item()) <= end.error < 1e-3 * end.value
    assert bounds.lower.value < 0.9 * bounds.upper.value


def test_near_levels_share_their_lattices(monkeypatch):
    questions, schemes = [], shared_scheme.schemes

    def counted(risks, question, **options):
        questions.append(tuple(question.levels))
        return schemes(risks, question, **options)

    monkeypatch.setattr(shared_scheme, "schemes", counted)
    curve = gs.bounds_over_level(GAMMAS, 0.4, "VaR", [0.5, 0.9, 0.99, 0.995], time_limit=0)
    assert questions == [(0.5, 0.5), (0.9, 0.995)]
    alone = gs.risk_bounds(GAMMAS, 0.4, "VaR 0.9", time_limit=0).lower
    assert abs(curve["lower"].sel(level=0.9) - alone.value) <= curve["lower_error"].sel(level=0.9) + alone.error


def test_without_time_a_conflict_takes_one_program(monkeypatch):
    programs, closest = [], feasibility._closest
    monkeypatch.setattr(feasibility, "_closest", lambda *arguments: programs.append(1) or closest(*arguments))
    with pytest.raises(gs.InputError, match=r"a conflict among spearman\(X1, X2\) = -0.1 .* and 13 more. A longer"):
        gs.risk_bounds(GAMMAS[:8], 0.5, "std", spearman=-0.1, time_limit=0)
    assert len(programs) == 1


def test_a_small_conflict_is_found_among_many_correlations():
    known = np.full((12, 12), np.nan)
    known[:6, 6:] = known[6:, :6] = 0
    known[8, 9:11] = known[9:11, 8] = 0.3
    known[9, 10] = known[10, 9] = 0
    np.fill_diagonal(known, 1)
    with pytest.raises(gs.InputError, match=r"0 conflicts with \S+ \S+ = 0.3 and \S+ \S+ = 0.3; .* 0.266667"):
        gs.risk_bounds(GAMMAS[:12], 0.5, "std", spearman=known)
