"""What SciPy's distributions really do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.margins.adapters import as_margin
from gfgm_sim.margins.from_scipy.continuous import DIRECT


def counting(pmf, **options):
    return type("Own", (stats.rv_discrete,), {"_pmf": lambda self, k: pmf(k)})(name="own", **options)


def continuous(name="own", **methods):
    return type("Own", (stats.rv_continuous,), methods)(a=0, b=3, name=name)


@pytest.mark.parametrize(
    ("source", "mean"),
    [
        (stats.poisson(3, loc=0.1), 3.1),
        (stats.binom(10, 0.3, -0.7), 2.3),
        (stats.skellam(3, 5, loc=1 / 3), -5 / 3),
        (stats.poisson_binom([0.1, 0.6]), 0.7),
        (counting(lambda k: 0.9 * (k == 0) + 0.1 * stats.poisson.pmf(k, 2000)), 200),
        (counting(lambda k: (1 - 1e-9) * (k == 0) + 1e-9 * (k == 10**6)), 1e-3),
        (counting(lambda k: (k % 2) * stats.poisson.pmf(k // 2, 300)), 601),
        (stats.rv_discrete(values=([1, 2, 6], [0.333333] * 3)), 3),
        (stats.rv_discrete(values=([0.5, 2], [0.5, 0.5]))(loc=0.1), 1.35),
        (stats.rv_histogram(([1, 1], [0, 1, 4]), density=False), 1.5),
        (stats.rv_histogram(([1, 1], [0, 1, 4]), density=True), 2),
        (stats.vonmises(2, loc=1), 1),
        (continuous("expon", _cdf=lambda self, x: x / 3), 1.5),
    ],
)
def test_means(source, mean):
    assert as_margin(source).mean() == pytest.approx(mean, rel=1e-9)


@pytest.mark.parametrize(
    "source",
    [
        counting(lambda k: 0.9 * stats.poisson.pmf(k, 3), b=100),
        counting(lambda k: 1.1 * stats.poisson.pmf(k, 3), b=100),
        counting(lambda k: np.where(k == 0, -0.5, 0.5), b=3),
        continuous(_pdf=lambda self, x: 0.3 + 0 * x),
        continuous(_pdf=lambda self, x: 0.4 + 0 * x),
        continuous(_cdf=lambda self, x: x / 6 + 0.5 * (x >= 1)),
    ],
)
def test_what_is_no_distribution_is_refused(source):
    with pytest.raises(gs.InputError, match="own"):
        as_margin(source)


def test_a_flat_stretch_of_an_own_cdf_is_a_gap():
    margin = as_margin(continuous(_cdf=lambda self, x: np.interp(x, [0, 1, 2, 3], [0, 0.995, 0.995, 1])))
    assert_allclose(margin.gaps, [[1, 2]], atol=1e-8)
    assert margin.ppf(0.995) == pytest.approx(1, abs=1e-8)
    assert margin.ppf(0.995 + 1e-9) == pytest.approx(2 + 2e-7, abs=1e-9)


def test_stable_parameterizations_are_two_margins():
    first, second = stats.levy_stable(1.5, 0.5), stats.levy_stable(1.5, 0.5)
    second.parameterization = "S0"
    margins = [as_margin(first), as_margin(second)]
    first.parameterization = "S0"
    assert margins[0].key != margins[1].key
    assert margins[1].profile.median - margins[0].profile.median == pytest.approx(0.5, abs=1e-4)


SHAPES = {"gamma": [0.3, 50], "genpareto": [-0.4, 0, 0.4], "expon": [], "norm": [], "uniform": []}


@pytest.mark.parametrize("name", sorted(DIRECT))
def test_direct_formulas_equal_scipys_checked_calls(name):
    for shapes in [[shape] for shape in SHAPES.get(name, [0.7, 3])] or [[]]:
        source = getattr(stats, name)(*shapes, loc=-1, scale=3)
        margin, levels = as_margin(source), np.array([0, 1e-6, 0.3, 0.5, 0.9, 1])
        x = np.append(source.ppf(levels), [-np.inf, -50, 1e3, np.inf])
        assert_allclose(margin.ppf(levels), source.ppf(levels), rtol=1e-12, atol=1e-14)
        assert_allclose([margin.cdf(x), margin.sf(x)], [source.cdf(x), source.sf(x)], rtol=1e-12, atol=1e-15)
        if np.isinf(source.support()[1]):
            depth = margin.right_tail.depth
            assert source.sf(margin.isf(depth)) == pytest.approx(depth, rel=1e-6, abs=0)


@pytest.mark.parametrize("source", [stats.burr12(2, 3, 0.3, 1.7), stats.beta(2, 5, -1, 3), stats.genextreme(0.2)])
def test_skipping_scipys_checks_changes_no_bit_inside_the_support_or_outside(source):
    calls, levels = as_margin(source)._calls, np.array([1e-6, 0.2, 0.7])
    for extra_level, extra_x in [([], []), ([0, 1], [-np.inf, -5, 50, np.inf])]:
        q, x = np.append(levels, extra_level), np.append(source.ppf(levels), extra_x)
        for method, values in [("ppf", q), ("isf", q), ("cdf", x), ("sf", x)]:
            assert calls(method, values).tolist() == getattr(source, method)(values).tolist()


@pytest.mark.parametrize("source", [stats.t(1.5), stats.t(5.5, 2, 3), stats.nct(4, 1), stats.alpha(2)])
def test_a_quantile_is_the_same_alone_as_beside_one_for_which_the_tail_is_probed(source):
    tails = np.array([0.3, 1e-6, 1e-13, 1e-19, 1e-200])
    probed = as_margin(source).isf(tails)
    assert [as_margin(source).isf(tail) for tail in tails] == pytest.approx(probed, rel=1e-13)


def test_the_quantiles_that_draws_need_take_no_search_of_a_students_tails(monkeypatch):
    monkeypatch.delattr("scipy.optimize.elementwise.find_root")
    tails, margin = np.array([0.3, 1e-9, 2.0**-65]), as_margin(stats.t(3))
    assert stats.t(3).sf(margin.isf(tails)) / tails == pytest.approx(1, rel=1e-12)
    assert stats.t(3).cdf(margin.ppf(tails)) / tails == pytest.approx(1, rel=1e-12)
