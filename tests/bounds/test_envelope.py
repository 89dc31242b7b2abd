"""VaR and ES under any copula: against published values, closed forms, and every coupling of small books."""

from itertools import permutations, product

import numpy as np
import pytest
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.bounds.any_copula.envelope import Envelope
from gfgm_sim.model.splitting import risks_from

SHAPES = [1.19, 1.17, 1.01, 1.39, 1.23, 1.22, 0.85, 0.98]
SCALES = [774, 254, 233, 412, 107, 243, 314, 124]
OPERATIONAL = [stats.genpareto(shape, scale=scale) for shape, scale in zip(SHAPES, SCALES, strict=True)]
"""The fits of Moscadelli (2004)."""


def envelope(margins):
    return Envelope(risks_from(margins, 0.5, False))


@pytest.mark.parametrize(
    ("margins", "level", "lower", "upper"),
    [
        (OPERATIONAL, 0.99, 178303.9924191617, 2556325.6069266186),
        (OPERATIONAL, 0.999, 4383823.423923021, 43390672.41600881),
        ([stats.lomax(2)] * 8, 0.999, 30.622776601683793, 465.2863826479693),
        ([stats.lomax(2)] * 56, 0.999, 52.566815836447866, 3453.9857549568487),
        ([stats.lomax(2)] * 648, 0.999, 608.2731546788966, 40303.48348961244),
    ],
)
def test_var_meets_the_references_from_outside(margins, level, lower, upper):
    found = envelope(margins).value_at_risk(level)
    assert lower * (1 - 2e-4) < found.lower <= lower * (1 + 1e-9)
    assert upper * (1 - 1e-9) <= found.upper < upper * (1 + 2e-4)


@pytest.mark.parametrize("margin", [stats.norm(3, 2), stats.cauchy(), stats.t(1.5, loc=1e6)])
def test_two_symmetric_risks_have_makarovs_bounds(margin):
    found, median = envelope([margin] * 2).value_at_risk(0.9), margin.median()
    sharp = 2 * (margin.ppf([0.45, 0.95]) - median)
    assert np.subtract(found, 2 * median) == pytest.approx(sharp, abs=2e-3 * sharp[1])
    assert found.lower - 2 * median <= sharp[0] < sharp[1] <= found.upper - 2 * median


@pytest.mark.parametrize("d", [8, 56])
def test_the_least_es_of_heavy_tails_is_that_of_tails_that_never_meet(d):
    """The least of ``t + d E[(X - t)+] / 0.001``, to which the other risks' small values add next to nothing."""
    assert envelope([stats.lomax(2)] * d).shortfall(0.999).lower == pytest.approx(2 * (1000 * d) ** 0.5 - 1, rel=1e-4)


def test_the_least_es_of_two_exponentials_is_that_of_opposite_ranks():
    u = (np.arange(10**6) + 0.5) / 10**6
    attained = np.sort(-np.log(u * (1 - u)))[900_000:].mean()
    assert envelope([stats.expon()] * 2).shortfall(0.9).lower == pytest.approx(attained, rel=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_no_coupling_of_equally_likely_values_leaves_the_envelope(seed):
    rng = np.random.default_rng(seed)
    columns = np.round(rng.pareto(0.8, (3, 5)) - rng.pareto(2, (3, 5)), 2)
    totals = np.sort([columns[0] + second + third for second, third in product(*map(permutations, columns[1:]))])
    found = envelope([gs.Discrete(column, [0.2] * 5) for column in columns])
    for rank in range(1, 5):
        var, es = found.value_at_risk(rank / 5), found.shortfall(rank / 5)
        assert var.lower - 1e-9 <= totals[:, rank - 1].min() <= totals[:, rank - 1].max() <= var.upper + 1e-9
        assert es.lower - 1e-9 <= totals[:, rank:].mean(axis=1).min()
