"""The bounds of distortions and of SCR, against every vertex and random mixtures of them."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import gfgm_sim as gs
from gfgm_sim import bernoulli as B
from gfgm_sim.bounds.distorted import layers
from gfgm_sim.bounds.risk_bounds import bound_measures
from gfgm_sim.model.measures import as_measures
from gfgm_sim.model.splitting import risks_from

WAVY = gs.Distortion(lambda s: s + np.sin(4 * np.pi * s) / 15, "wavy")
MEASURES = as_measures(["PH 0.3", "PH 2", "RVaR 0.6 0.95", WAVY])


def brute_force(values, chances, p, pmfs, measure):
    """The measure under each pmf, from the states' definition and a list of all outcomes."""
    cdfs = np.cumsum(chances, axis=1).clip(max=1)
    off = cdfs ** (1 / (1 - p[:, None]))
    states = np.diff([off, (cdfs - (1 - p[:, None]) * off) / p[:, None]], prepend=0)
    risks = np.arange(len(p))
    outcomes = np.array(list(itertools.product(range(values.shape[1]), repeat=len(p))))
    totals = values[risks, outcomes].sum(axis=1)
    given = np.array([states[k >> risks & 1, risks, outcomes].prod(axis=1) for k in range(2 ** len(p))])
    masses = (pmfs @ given)[:, np.argsort(totals)]
    sf = np.cumsum(masses[:, ::-1], axis=1)[:, -2::-1].clip(0, 1)
    return totals.min() + measure.g(sf) @ np.diff(np.sort(totals))


@pytest.mark.parametrize("seed", [0, 3])
def test_no_vertex_or_mixture_passes_a_limit(seed):
    rng = np.random.default_rng(seed)
    values, chances = np.sort(rng.normal(1, 2, (3, 3)).round(2)), rng.dirichlet([3, 2, 1], 3)
    p, bracket = rng.uniform(0.2, 0.8, 3), seed % 4 == 3
    vertices = np.array([law.pmf() for law in B.extremals(p)])
    pmfs = np.vstack([vertices, rng.dirichlet(np.full(len(vertices), 0.2), 300) @ vertices])
    risks = risks_from(list(map(gs.Discrete, values, chances)), p, False)
    measures = MEASURES[:3] if bracket else MEASURES
    for measure, bounds in zip(measures, bound_measures(risks, measures, bracket=bracket), strict=True):
        truth = brute_force(values, chances, p, pmfs, measure)
        assert bounds.envelope.lower - 1e-9 <= bounds.lower.limit <= truth.min() + 1e-9
        assert bounds.envelope.upper + 1e-9 >= bounds.upper.limit >= truth.max() - 1e-9
        for end in (bounds.lower, bounds.upper):
            assert end.value == pytest.approx(brute_force(values, chances, p, end.law.pmf()[None], measure)[0], 1e-3)
        if measure.is_concave and not bracket:
            assert bounds.lower.sharp
            assert (bounds.lower.value, bounds.upper.value) == pytest.approx((truth.min(), truth.max()))


@pytest.mark.parametrize("margins", [[stats.lomax(2.3), stats.lomax(2.5)], [stats.t(5), stats.expon()]])
def test_limits_without_vertices_hold_in_heavy_tails(margins):
    measures = ["PH 0.5", "PH 1.5"]
    truth = gs.extremal_values(margins, 0.5, measures, rtol=1e-4)["value"].values
    found = bound_measures(risks_from(margins, 0.5, False), as_measures(measures), bracket=True)
    for values, bounds in zip(truth, found, strict=True):
        assert bounds.envelope.lower < bounds.lower.limit < values.min() + 1e-3
        assert bounds.envelope.upper > bounds.upper.limit > values.max() - 1e-3


def test_correlations_that_forbid_the_comonotone_law():
    """With two risks a correlation fixes the law, so both ends are its value."""
    margins = [stats.gamma(2), stats.expon(scale=3)]
    value = gs.evaluate(gs.Portfolio(margins, gs.GFGM(B.independent([0.4, 0.4]))), "Wang 0.5")["value"].item()
    bounds = gs.risk_bounds(margins, 0.4, "Wang 0.5", spearman=0)
    assert bounds.upper.sharp
    assert bounds.lower.limit <= value <= bounds.upper.limit
    assert bounds.lower.limit == pytest.approx(value, rel=2e-3)


def test_the_tail_beyond_the_affordable_programs_is_bounded_too(monkeypatch):
    monkeypatch.setattr(layers, "_WORK_OF_A_SEARCH", 0)
    margins = [stats.lomax(5), stats.lomax(6)]
    independent, comonotone = (
        gs.evaluate(gs.Portfolio(margins, gs.GFGM(law([0.4, 0.4]))), "PH 0.8")["value"].item()
        for law in (B.independent, B.comonotone)
    )
    assert independent <= gs.risk_bounds(margins, 0.4, "PH 0.8", spearman=0).upper.limit < comonotone


def test_the_envelope_weighs_the_far_tail():
    assert gs.risk_bounds([stats.expon(scale=3)] * 2, 0.5, "PH 0.25").envelope.upper == pytest.approx(24, rel=1e-7)
    assert gs.risk_bounds([stats.lomax(2.1)] * 2, 0.5, "PH 0.5").envelope.upper == pytest.approx(40, rel=1e-6)
    infinite = gs.risk_bounds([stats.lomax(1.5), stats.expon()], 0.5, "PH 0.5")
    assert infinite.lower.limit == infinite.envelope.lower == math.inf


def test_scr_is_var_less_the_mean():
    margins = [stats.gamma(2), stats.expon(scale=3)]
    scr, var = (gs.bounds_over_p(margins, [0.4], measure) for measure in ("SCR 0.99", "VaR 0.99"))
    for name in ("lower", "upper", "lower_limit", "upper_limit", "envelope_lower", "envelope_upper"):
        assert scr[name].item() == pytest.approx(var[name].item() - 5)
