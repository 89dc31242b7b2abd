"""Finite or infinite, and the entropic measure where the far tail decides it."""

import mpmath
import numpy as np
import pytest
from scipy import special, stats

import gfgm_sim as gs
from gfgm_sim import bernoulli as B
from gfgm_sim.margins.adapters import as_margin
from gfgm_sim.margins.from_scipy import known
from gfgm_sim.margins.from_scipy.continuous import Continuous
from gfgm_sim.model.measures import as_measure
from tests.oracles import book_of, value

GAMMA = stats.make_distribution(stats.gamma)
EXPONENTIAL = stats.make_distribution(stats.expon)()


def layered_exponential(gamma, limit):
    return gamma * limit - limit + np.log(gamma / (gamma - 1))


CUMULANTS = [
    (stats.poisson(1000), 3, 1000 * np.expm1(3)),
    (stats.poisson(1000), 12, 1000 * np.expm1(12)),
    (stats.poisson(3, loc=0.1), 2, 0.2 + 3 * np.expm1(2)),
    (stats.gamma(50), 0.99, 50 * np.log(100)),
    (stats.gamma(50, loc=-3, scale=2), 0.4999, -3 * 0.4999 + 50 * np.log(5000)),
    (2 * GAMMA(a=50) + 1, 0.495, 0.495 + 50 * np.log(100)),
    (stats.norm(1, 100), 2, 20_002),
    (stats.binom(10_000, 0.01), 5, 10_000 * np.log1p(0.01 * np.expm1(5))),
    (stats.nbinom(200, 0.5), 0.69, -200 * np.log(2 - np.exp(0.69))),
    (stats.logser(0.5), 0.69, np.log(np.log1p(-0.5 * np.exp(0.69)) / np.log(0.5))),
    (gs.margin("inverse-gaussian", mean=2, shape=8), 1, 4),
    (stats.halfnorm(), 60, 1800 + np.log(2)),
    (stats.weibull_min(1), 0.9999, np.log(1e4)),
    (stats.truncexpon(2000), 2, 2000),
    (gs.ZeroInflated(stats.gamma(50), 0.9), 0.99, 50 * np.log(100) + np.log(0.1)),
    (gs.ZeroInflated(stats.uniform(-2, 1), 0.5), 1, np.log(0.5 + (np.exp(-1) - np.exp(-2)) / 2)),
    (gs.Layer(stats.gamma(50), 1), 0.99, 50 * np.log(100) - 0.99),
    (gs.Layer(stats.poisson(1000), 10.5), 3, 1000 * np.expm1(3) - 31.5),
    (gs.Layer(stats.poisson(1000), 0, 1e5), 3, 1000 * np.expm1(3)),
    (gs.Layer(stats.lomax(3), 0, 1e6), 1, 1e6 + np.log((1e6 + 1) ** -3.0) + 3e-6),
    (gs.Layer(stats.expon(), 0, 5000), 2, layered_exponential(2, 5000)),
    (gs.Layer(stats.uniform(), 5, 1), 1, 0),
    (gs.Layer(stats.wald(), 0), 0.5, 1),
    (stats.Mixture([EXPONENTIAL, 2 * EXPONENTIAL]), 0.499, np.log((1 / 0.501 + 500) / 2)),
    (gs.Compound(stats.poisson(1000), stats.expon()), 0.5, 1000),
    (gs.Compound(stats.poisson(3), stats.gamma(50)), 0.1, 3 * (0.9**-50 - 1)),
    (gs.Compound(stats.poisson(2), stats.wald()), 0.5, 2 * np.expm1(1)),
    (gs.Compound(stats.binom(3, 0.5), stats.poisson(1000)), 3, 3 * (1000 * np.expm1(3) + np.log(0.5))),
]


@pytest.mark.parametrize(("margin", "gamma", "cumulant"), CUMULANTS, ids=[repr(as_margin(c[0])) for c in CUMULANTS])
def test_finite_entropic_measures_of_independent_risks(margin, gamma, cumulant):
    margin = as_margin(margin)
    # The same law in two forms: one takes the margins' own cumulants, the other those of their states.
    for law, survival in [(B.independent([1e-3] * 2), True), (B.from_pmf([0.49, 0.21, 0.21, 0.09]), False)]:
        result = gs.evaluate(book_of([margin] * 2, law, survival), gs.Entropic(gamma))
        assert abs(result["value"].item() - 2 * cumulant / gamma) <= result["error"].item() + 1e-12 * abs(cumulant)


@pytest.mark.parametrize("p", [0.5, 0.01])
def test_the_low_state_keeps_its_far_tail(p):
    """Exactly one of two risks is in its high state, so the low state's mgf is a factor of the total's."""
    k = np.arange(60_000)
    log_sf = np.logaddexp.accumulate(stats.poisson(1000).logpmf(k)[::-1])[::-1].clip(max=0)

    def low_state(p):
        logs = log_sf / (1 - p)
        with np.errstate(divide="ignore"):
            return special.logsumexp(3 * k[:-1] + logs[:-1] + np.log(-np.expm1(np.diff(logs))))

    def high_state(p):
        return 1000 * np.expm1(3) + np.log1p(-(1 - p) * np.exp(low_state(p) - 1000 * np.expm1(3))) - np.log(p)

    terms = [np.log(p) + high_state(p) + low_state(1 - p), np.log(1 - p) + low_state(p) + high_state(1 - p)]
    law = B.from_atoms([[1, 0], [0, 1]], [p, 1 - p])
    book = book_of([stats.poisson(1000)] * 2, law, True)
    assert value(book, "entropic 3") == pytest.approx(special.logsumexp(terms) / 3, rel=1e-9)


def test_a_weibull_just_lighter_than_exponential():
    shape = mpmath.mpf("1.05")
    peak = (2 / shape) ** 20
    edges = [peak * (1 + mpmath.mpf(k) / 50) for k in range(-10, 11)]
    top = 2 * peak - peak**shape
    mgf = mpmath.quad(lambda x: shape * x ** (shape - 1) * mpmath.exp(2 * x - x**shape - top), edges)
    book = book_of([stats.weibull_min(1.05)], B.independent([0.3]))
    assert value(book, "entropic 2") == pytest.approx(float(top + mpmath.log(mgf)) / 2, rel=1e-9)


@pytest.mark.parametrize(
    ("margin", "measure"),
    [
        (stats.lognorm(0.03), "entropic 1e-6"),
        (stats.exp(stats.Normal(mu=0, sigma=0.001)) * 3, "entropic 1"),
        (stats.truncate(stats.make_distribution(stats.lognorm)(s=0.03), lb=1), "entropic 1"),
        (stats.Mixture([stats.Normal(), stats.exp(stats.Normal(mu=0, sigma=0.01))]), "entropic 1"),
        (gs.ZeroInflated(gs.Layer(stats.lognorm(0.03), 1), 0.5), "entropic 1"),
        (gs.Compound(stats.poisson(2), stats.lognorm(0.03)), "entropic 0.1"),
        (gs.Compound(stats.nbinom(1, 0.5), stats.expon()), "entropic 0.5"),
        (stats.weibull_min(0.999999), "entropic 0.5"),
        (stats.t(1e6), "entropic 0.1"),
        (gs.margin("gamma", shape=0.01, rate=49), "entropic 49"),
        (gs.margin("inverse-gaussian", mean=2, shape=8), "entropic 1.0000001"),
        (stats.burr12(0.1, 20), "std"),
        (stats.genpareto(1), "ES 0.9"),
        (stats.betanbinom(5, 2, 3), "std"),
        (stats.zipf(200), "entropic 0.1"),
    ],
)
def test_infinite_measures(margin, measure):
    assert value(book_of([margin], B.independent([0.4])), measure) == np.inf


@pytest.mark.parametrize(
    ("name", "shapes"),
    [
        ("betaprime", (2, 3.5)),
        ("burr", (3, 2)),
        ("burr12", (2, 1.7)),
        ("crystalball", (1, 4.5)),
        ("exponnorm", (2,)),
        ("f", (3, 7)),
        ("fatiguelife", (0.7,)),
        ("genexpon", (1, 2, 3)),
        ("genextreme", (-0.3,)),
        ("gengamma", (2, -1.5)),
        ("genlogistic", (2.5,)),
        ("invgauss", (0.6,)),
        ("jf_skew_t", (2, 3)),
        ("kappa3", (2.5,)),
        ("laplace_asymmetric", (2,)),
        ("mielke", (2, 3.5)),
        ("moyal", ()),
        ("pearson3", (0.8,)),
        ("recipinvgauss", (0.7,)),
    ],
)
def test_the_table_of_tails_agrees_with_the_densities(name, shapes):
    log_pdf = getattr(stats, name)(*shapes, scale=2).logpdf
    checked = 0
    for side, tail in zip((-1, 1), known.Stock(name, shapes, scale=2).tails(), strict=True):
        with np.errstate(all="ignore"):
            if np.isfinite(tail.order) and np.isfinite(log_pdf(side * 1e5)):
                assert (log_pdf(side * 1e5) - log_pdf(side * 2e5)) / np.log(2) == pytest.approx(tail.order + 1, 0.01)
                checked += 1
            elif 0 < tail.rate < np.inf and np.isfinite(log_pdf(x := side * 600 / tail.rate)):
                assert log_pdf(x - side) - log_pdf(x) == pytest.approx(tail.rate, rel=0.02)
                checked += 1
    assert checked


@pytest.mark.parametrize(
    ("source", "measure"),
    [
        (stats.lognorm(0.03), "entropic 1"),
        (stats.gamma(50), "entropic 1.001"),
        (stats.pareto(1), "ES 0.9"),
        (stats.t(2), "std"),
    ],
)
def test_a_probe_that_cannot_tell_says_so(source, measure):
    unknown = Continuous(source, "unknown", "unknown", source.support())
    with pytest.warns(gs.ModelWarning, match="cannot tell"):
        as_measure(measure).is_finite(book_of([unknown], B.independent([0.5])).risks)


def test_a_probe_that_can_tell_is_silent():
    source = stats.pareto(1.5)
    book = book_of([Continuous(source, "unknown", "unknown", source.support())], B.independent([0.5]))
    assert [value(book, measure) for measure in ("mean", "std", "entropic 1")] == pytest.approx([3, np.inf, np.inf])
