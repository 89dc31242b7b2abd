from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.analysis import bounds_validation

MARGINS = [stats.expon()] * 4


@pytest.mark.parametrize("measure", ["ES 0.95", "VaR 0.9"])
def test_right_bounds_pass_and_wrong_ones_fail(measure, monkeypatch):
    def check(bounds):
        monkeypatch.setattr(bounds_validation, "risk_bounds", lambda *_: bounds)
        return gs.validate_bounds(MARGINS, "1/2", measure, 20_000, laws=6, rng=1)

    right = gs.risk_bounds(MARGINS, "1/2", measure)
    assert check(right)["passed"]

    too_wide = check(replace(right, upper=replace(right.upper, value=1.1 * right.upper.value)))
    assert too_wide.verdict == "failed"
    assert too_wide["z"].sel(law="upper") < -too_wide.critical_z

    # Both ends are attained here, so only the random laws can show that they are not the extremes.
    too_narrow = check(replace(right, upper=right.lower))
    assert too_narrow.verdict == "failed"
    assert abs(too_narrow["z"].sel(law=["lower", "upper"])).max() < too_narrow.critical_z


def test_named_unlike_risks_pass_and_a_random_law_can_be_rebuilt():
    margins = {"fire": stats.expon(scale=3), "flood": stats.gamma(2), "hail": stats.uniform()}
    p = {"hail": 0.2, "fire": 0.5, "flood": 0.7}
    result = gs.validate_bounds(margins, p, "std", 50_000, laws=3, survival=True, rng=7)
    assert result["passed"]
    for k in (1, 2, 3):
        law = gs.bernoulli.random([p[name] for name in margins], rng=[7, k])
        exact = gs.evaluate(gs.Portfolio(margins, gs.GFGM(law, survival=True)), "std")["value"].item()
        row = result.sel(law=f"random {k}")
        assert abs(row["simulated"] - exact) < 4 * row["stderr"]


def test_a_measure_without_a_standard_error_is_inconclusive():
    with pytest.warns(gs.ModelWarning):
        result = gs.validate_bounds([stats.pareto(1.5)] * 2, 0.5, "ES 0.9", 5000, laws=1, rng=1)
    assert result.verdict == "inconclusive"


@pytest.mark.parametrize("p", [[0.3], [1 / 3] * 4, [0.1, 0.5, 0.93, np.pi / 4], [1e-9, 0.5]])
def test_random_laws_keep_p_and_lie_on_faces_and_inside(p):
    pmfs = np.array([gs.bernoulli.random(p, rng=seed).pmf() for seed in range(40)])
    outcomes = (np.arange(2 ** len(p))[:, None] >> np.arange(len(p))) & 1
    np.testing.assert_allclose(pmfs @ outcomes, [p] * 40, rtol=1e-9)
    is_inside = (pmfs > 0).all(axis=1)
    assert is_inside.any()
    assert len(p) == 1 or not is_inside.all()
