"""Distortion measures against reference values, closed forms and quadrature."""

import math
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import gfgm_sim as gs
from gfgm_sim import bernoulli as B
from tests.oracles import book_of

PAIR = [gs.Discrete([0, 8, 10], [0.5, 0.25, 0.25]), gs.Discrete([0, 1, 90], [0.5, 0.25, 0.25])]
REFERENCES = {
    ("independent", "PH 0.5"): (51.156000037152936, 5.975858101),
    ("independent", "Wang 0.672"): (51.14268292149249, 6.033943088),
    ("independent", "dual 2.3864"): (51.142056602020105, 6.224932313),
    ("independent", "RVaR 0.5 0.9"): (40.5, 6.4375),
    ("comonotone", "PH 0.5"): (51.58044905373554, 6.391865982),
    ("comonotone", "Wang 0.672"): (51.730814511767825, 6.604868118),
    ("comonotone", "dual 2.3864"): (51.88664045488029, 6.937510834),
    ("comonotone", "RVaR 0.5 0.9"): (41.586873201958916, 7.509736026),
}
G = {
    "PH 0.25": lambda s: s**0.25,
    "PH 0.5": np.sqrt,
    "PH 0.8": lambda s: s**0.8,
    "Wang 1": lambda s: stats.norm.cdf(stats.norm.ppf(s) + 1),
    "dual 3": lambda s: s * (3 - 3 * s + s * s),
    "RVaR 0.5 0.9": lambda s: np.clip((s - 0.1) / 0.4, 0, 1),
}


def independent(*margins):
    return book_of(margins, B.independent([0.4] * len(margins)))


def by_quadrature(g, sf, edges):
    return edges[0] + sum(
        integrate.quad(lambda t: g(sf(t)), a, b, epsabs=0, epsrel=1e-10)[0] for a, b in pairwise(edges)
    )


def assert_covers(result, truth, rtol=1e-5):
    assert (abs(result["value"] - truth) <= result["error"]).all()
    assert (result["error"] <= 1.01 * rtol * np.maximum(np.abs(truth), 3)).all()


@pytest.mark.parametrize(("law", "label"), REFERENCES)
def test_reference_values(law, label):
    result = gs.evaluate(book_of(PAIR, getattr(B, law)([0.7, 0.7])), label, allocate=True)
    assert_allclose([result["value"].item(), result["allocation"][0, 0]], REFERENCES[law, label], rtol=1e-9)


def test_round_off_in_the_far_tail_is_no_value():
    assert_covers(gs.evaluate(independent(stats.expon(scale=3)), ["PH 0.25", "PH 0.1"]), [12, 30])


def test_sums_of_gammas_and_their_shares():
    shapes = np.array([0.5, 2, 4.5])
    result = gs.evaluate(independent(*map(stats.gamma, shapes)), list(G), allocate=True)
    total = stats.gamma(7)
    truth = [by_quadrature(g, total.sf, [0, total.ppf(0.5), total.ppf(0.9), 30, 100, 300]) for g in G.values()]
    assert_covers(result, truth)
    assert (abs(result["allocation"] - np.outer(truth, shapes / 7)) <= result["allocation_error"]).all()
    assert (result["allocation_error"] < 1e-3 * result["value"]).all()


def test_gains_count_too():
    result = gs.evaluate(independent(stats.norm(-5, 3), stats.norm(1, 4)), ["Wang 1", "Wang -0.5", "dual 2"])
    assert_covers(result, [1, -6.5, -4 + 5 / math.sqrt(math.pi)], 2e-5)


@pytest.mark.parametrize(("shape", "power"), [(3, 0.5), (2.2, 0.5), (1.5, 0.8), (6, 0.25)])
def test_a_power_tail(shape, power):
    assert_covers(gs.evaluate(independent(stats.lomax(shape, scale=4)), f"PH {power}"), 4 / (shape * power - 1))


@pytest.mark.parametrize("heavy", [stats.lomax(3, scale=4), stats.lognorm(1)])
def test_a_heavy_tail_beside_a_scenario(heavy):
    result = gs.evaluate(independent(heavy, gs.Discrete([0, 20], [0.9, 0.1])), "PH 0.5", allocate=True)

    def sf(t):
        return 0.9 * heavy.sf(t) + 0.1 * heavy.sf(t - 20)

    def share_density(t):
        return 20 * 0.1 * heavy.pdf(t - 20) / (2 * np.sqrt(sf(t)))

    edges = [0, 20, *(20 + 10.0 ** np.arange(15))]
    truth = by_quadrature(np.sqrt, sf, edges) + (16 / 1e7 if heavy.dist.name == "lomax" else 0)
    assert_covers(result, truth)
    share = sum(integrate.quad(share_density, a, b)[0] for a, b in pairwise(edges[1:]))
    assert abs(result["allocation"][0, 1] - share) <= result["allocation_error"][0, 1] < 1e-3 * truth


def test_two_scenarios_that_hardly_ever_coincide():
    rare = gs.Discrete([0, 1000], [1 - 1e-7, 1e-7])
    chances = stats.binom(2, 1e-7).pmf([0, 1, 2])
    truth = by_quadrature(
        G["PH 0.25"],
        lambda t: chances @ stats.uniform.sf(t - np.array([0, 1000, 2000])),
        [0, 1, 1000, 1001, 2000, 2001],
    )
    assert_covers(gs.evaluate(independent(rare, rare, stats.uniform()), "PH 0.25", rtol=1e-3), truth, 1e-3)


def test_a_loan_book():
    rng = np.random.default_rng(1)
    chances, losses, pmf = rng.uniform(0.02, 0.2, 160), rng.integers(50, 4000, 160), np.ones(1)
    for chance, loss in zip(chances, losses, strict=True):
        pmf = (1 - chance) * np.pad(pmf, (0, loss)) + chance * np.pad(pmf, (loss, 0))
    sf = np.cumsum(pmf[::-1])[::-1][1:].clip(max=1)
    book = independent(
        *(gs.Discrete([0, loss], [1 - chance, chance]) for chance, loss in zip(chances, losses, strict=True))
    )
    assert_covers(gs.evaluate(book, list(G), allocate=True), [g(sf).sum() for g in G.values()])


def test_counts_on_their_own_lattice():
    sf = stats.poisson(7).sf(np.arange(200))
    assert_covers(
        gs.evaluate(independent(stats.poisson(3), stats.poisson(4)), list(G)), [g(sf).sum() for g in G.values()]
    )


@pytest.mark.parametrize("survival", [False, True])
def test_an_own_function_that_is_es_gives_es(survival):
    margins = [stats.lognorm(0.8), gs.ZeroInflated(stats.pareto(2.5), 0.7), gs.Layer(stats.gamma(2), 1, 3)]
    book = book_of(margins, B.comonotone([0.3, 0.6, 0.9]), survival)
    result = gs.evaluate(book, ["ES 0.95", gs.Distortion(lambda s: min(s / 0.05, 1), "mine")], allocate=True)
    assert abs(result["value"].diff("measure")) <= result["error"].sum()
    assert (abs(result["allocation"].diff("measure")) <= result["allocation_error"].sum("measure")).all()


def test_infinite_values():
    result = gs.evaluate(independent(stats.pareto(2), stats.expon()), ["PH 0.5", "PH 0.4", "PH 0.6"])
    assert np.isinf(result["value"]).values.tolist() == [True, True, False]
    assert gs.evaluate(independent(stats.levy_l()), "dual 1.5")["value"] == -math.inf
    with pytest.raises(gs.InputError, match="does not exist"):
        gs.evaluate(independent(stats.cauchy()), "Wang 0.5")


def test_rvar_needs_no_mean():
    truth = integrate.quad(stats.levy(scale=9).ppf, 0.5, 0.9)[0] / 0.4
    assert_covers(gs.evaluate(independent(stats.levy(), stats.levy(scale=4)), "RVaR 0.5 0.9"), truth)


def test_scr_is_var_less_the_mean():
    result = gs.evaluate(independent(stats.gamma(2), stats.gamma(3)), "SCR", allocate=True)
    truth = stats.gamma(5).ppf(0.995) - 5
    assert_covers(result, truth, 2e-5)
    assert_allclose(result["allocation"][0], truth * np.array([0.4, 0.6]), rtol=1e-4)


def test_rounding_past_the_end_of_the_support_is_no_loss():
    book = independent(gs.Discrete([0, 200_000], [0.9999, 1e-4]), stats.uniform(0, 0.2))
    assert_covers(gs.evaluate(book, "PH 1"), 20.1)


def test_a_heavy_tail_beside_a_risk_far_from_zero():
    assert_covers(gs.evaluate(independent(stats.norm(200, 2), stats.lomax(3)), "PH 1"), 200.5)


def test_an_own_function_with_steps_is_a_mix_of_quantiles():
    mine = gs.Distortion(lambda s: 0.5 * (s > 0.1) + 0.5 * (s > 0.003), "mine")
    assert_covers(
        gs.evaluate(independent(stats.gamma(2), stats.gamma(3)), mine), stats.gamma(5).isf([0.1, 0.003]).mean()
    )


def test_a_large_loss_in_a_rare_state_brings_the_others_along():
    """Where the lognormal first leads the tail the other risk is at its mean, and further out it is far above."""
    margins = [gs.ZeroInflated(stats.lognorm(2), 0.9999), stats.gamma(2, scale=1.5)]
    book = gs.Portfolio(margins, gs.GFGM(gs.bernoulli.comonotone([0.999999] * 2)))
    usual, fine = (gs.evaluate(book, "Wang 0.5", rtol=rtol) for rtol in (1e-4, 1e-7))
    assert abs(usual["value"] - fine["value"]) <= usual["error"]

    def sfs_by_state(sf):
        """From the copula's definition: in state 0 the cdf is ``F^(1 / (1 - p))``."""
        rare = -np.expm1(np.log1p(-sf) / 1e-6)
        return np.array([rare, (sf - 1e-6 * rare) / (1 - 1e-6)])

    edges, totals = np.linspace(1e-6, 60, 1501), np.exp(np.linspace(-8, 20, 701))
    masses = -np.diff(sfs_by_state(stats.gamma(2, scale=1.5).sf(edges)))
    second = (edges[1:] + edges[:-1]) / 2
    room = totals[:, None] - second
    of_first = sfs_by_state(1e-4 * stats.lognorm(2).sf(room))
    passed = np.clip(0.5 - room / np.diff(edges), 0, 1)  # The part of each cell that is beyond the total by itself.
    sf = np.einsum("s,sty,sy->t", [1e-6, 1 - 1e-6], passed + (1 - passed) * of_first, masses)
    truth = totals[0] + np.trapezoid(totals * stats.norm.cdf(stats.norm.ppf(sf.clip(max=1)) + 0.5), np.log(totals))
    assert abs(usual["value"] - truth) <= usual["error"]


def test_losses_so_rare_that_the_total_has_next_to_no_spread():
    book = gs.Portfolio([gs.Discrete([0, 1], [1 - 1e-6, 1e-6])] * 300, gs.GFGM(gs.bernoulli.independent([0.8] * 300)))
    result = gs.evaluate(book, "Wang 0.5")
    truth = stats.norm.cdf(stats.norm.ppf(stats.binom(300, 1e-6).sf(np.arange(300))) + 0.5).sum()
    assert abs(result["value"] - truth) <= result["error"] <= 1e-5 * truth


@pytest.mark.parametrize("rtol", [1e-4, 1e-5])
@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("unit", [1, 1e6])
def test_the_error_of_rvar_covers_the_rounding_at_its_kinks(unit, own, rtol):
    """The quantile function is a broken line, so the trapezoid rule is exact. In millions, lattices agree by chance."""
    margin = stats.rv_histogram(([5, 3, 0, 2], unit * np.array([0, 2, 4, 6, 26])), density=False)
    truth = unit * (0.3 * (0.8 + 2) / 2 + 0.3 * (2 + 4) / 2 + 0.195 * (6 + 25.5) / 2) / 0.795
    measure = gs.Distortion(lambda s: np.clip((s - 0.005) / 0.795, 0, 1), "own") if own else "RVaR 0.2 0.995"
    result = gs.evaluate(gs.Portfolio([margin], gs.GFGM(gs.bernoulli.comonotone([0.9]))), measure, rtol=rtol)
    assert abs(result["value"] - truth) <= result["error"]
