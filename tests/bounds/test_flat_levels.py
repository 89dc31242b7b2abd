"""Bounds of VaR where the level falls on a gap of one margin, or near the end of the support."""

import numpy as np
import pytest
from scipy import optimize, stats

import gfgm_sim as gs

SCENARIO = gs.Discrete([0, 1000], [0.995, 0.005])


@pytest.mark.parametrize(("p", "survival"), [(0.5, False), (0.2, True)])
def test_a_scenario_at_its_own_level_is_both_ends_with_one_warning(p, survival):
    with pytest.warns(gs.ModelWarning, match="slightly different level") as caught:
        bounds = gs.risk_bounds([stats.gamma(2), SCENARIO], p, "VaR 0.995", survival)
    assert len(caught) == 1
    for end in (bounds.lower, bounds.upper):
        assert end.sharp
        assert abs(end.value - 1000) <= end.error < 1e-3
    assert bounds.envelope.lower <= bounds.lower.limit <= 1000 <= bounds.upper.limit <= bounds.envelope.upper


def test_a_gap_in_the_total_gives_the_lower_quantile():
    bounds = gs.risk_bounds([stats.uniform(), gs.Discrete([0, 2], [0.5, 0.5])], 0.3, "VaR 0.5")
    assert [bounds.lower.limit, bounds.lower.value, bounds.upper.value, bounds.upper.limit] == [1, 1, 1, 1]


def test_limits_cover_the_ends_near_the_top_of_the_support():
    def quantile(theta):
        """Under FGM, given the large loss, the uniform has the cdf ``v - 0.99 theta v (1 - v)``; VaR is its 0.9."""
        return 1e6 + 50 * optimize.brentq(lambda v: v - 0.99 * theta * v * (1 - v) - 0.9, 0, 1)

    bounds = gs.risk_bounds([gs.Discrete([0, 1e6], [0.99, 0.01]), stats.uniform(0, 50)], 0.5, "VaR 0.999")
    assert bounds.lower.limit <= quantile(-1) < quantile(1) <= bounds.upper.limit
    for end in (bounds.lower, bounds.upper):
        theta = 4 * end.law.cov()[0, 1]
        assert abs(end.value - quantile(theta)) <= end.error
    assert np.ptp([bounds.lower.limit, bounds.upper.limit]) < 100
