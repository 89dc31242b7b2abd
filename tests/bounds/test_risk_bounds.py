from types import MappingProxyType

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import gfgm_sim as gs
from experiments.books import power_law, three_unlike_risks, unlike_family
from gfgm_sim import bernoulli as B
from gfgm_sim import strategies
from tests.oracles import (
    FURTHER,
    book_of,
    conditional_totals,
    cube,
    generators,
    measure_of,
    on_integers,
    random_law,
    small_margins,
    value,
)

MEASURES = [gs.VaR(0.9), gs.ES(0.9), gs.Entropic(0.3), gs.Std()]


def ends(bounds):
    return [bounds.lower.value, bounds.upper.value]


def assert_attained(bounds, margins, p, survival=False):
    for end in (bounds.lower, bounds.upper):
        support, weights = end.law.atoms() if end.law.d < 12 or "exch" not in repr(end.law) else (end.law.p[None], [1])
        assert_allclose(weights @ support, p, atol=1e-9)
        assert value(book_of(margins, end.law, survival), bounds.measure) == pytest.approx(end.value, rel=1e-9)
    assert bounds.lower.limit <= bounds.lower.value <= bounds.upper.value + 1e-9 <= bounds.upper.limit + 1e-9
    assert bounds.envelope[0] - 1e-9 <= bounds.lower.value
    assert bounds.upper.value <= bounds.envelope[1] + 1e-9


@given(
    st.lists(strategies.margins(kinds="small"), min_size=1, max_size=4),
    generators,
    st.booleans(),
    st.sampled_from([0.3, 0.9, 0.99]),
)
def test_small_books_match_the_vertices_and_the_large_method_brackets_them(margins, rng, survival, level):
    p = rng.integers(1, 10, len(margins)) / 10
    if rng.random() < 0.4:  # Groups of identical risks.
        margins[-1], p[-1] = margins[0], p[0]
    pmfs = [margin.probabilities for margin in margins]
    totals = [law.pmf() @ conditional_totals(pmfs, p, survival) for law in B.extremals(p)]
    for measure in [gs.VaR(level), gs.ES(level), *MEASURES[2:]]:
        values = [measure_of(pmf, measure) for pmf in totals]
        sharp, bracket = (gs.risk_bounds(margins, p, measure, survival, method=m) for m in ("auto", "bracket"))
        assert_allclose(ends(sharp), [min(values), max(values)], rtol=1e-7)
        assert sharp.lower.sharp
        assert sharp.upper.sharp
        assert bracket.lower.limit - 1e-9 <= min(values) <= bracket.lower.value + 1e-9
        assert bracket.upper.value - 1e-9 <= max(values) <= bracket.upper.limit + 1e-9
        assert_attained(sharp, margins, p, survival)
        assert_attained(bracket, margins, p, survival)


@settings(max_examples=4)
@given(generators, st.booleans())
def test_the_large_method_brackets_the_sharp_answer_for_groups(rng, survival):
    families = [
        stats.gamma(rng.uniform(1, 5)),
        power_law(12, rng.uniform(0.3, 0.9), 2),
        stats.norm(0, rng.uniform(1, 3)),
    ]
    margins, p = families * 25, np.tile(rng.uniform(0.1, 0.9, 3), 25)
    for measure in (gs.VaR(rng.choice([0.5, 0.95])), gs.ES(0.95)):
        sharp, bracket = (gs.risk_bounds(margins, p, measure, survival, method=m) for m in ("auto", "bracket"))
        assert (sharp.method, bracket.method) == ("linear program", "bracket")
        assert bracket.lower.limit <= sharp.lower.value
        assert sharp.lower.limit <= bracket.lower.value
        assert bracket.upper.value <= sharp.upper.limit
        assert sharp.upper.value <= bracket.upper.limit + 1e-9
        assert sharp.lower.sharp
        assert sharp.upper.sharp


@settings(max_examples=10)
@given(
    generators, st.booleans(), st.sampled_from([stats.expon(), stats.lognorm(0.5), stats.t(5), power_law(9, 0.4, 2)])
)
def test_no_law_on_identical_risks_leaves_the_bounds(rng, survival, margin):
    counts = B.exchangeable(rng.dirichlet(np.full(7, 0.3)))
    measures = [*MEASURES[:2], gs.Std()]
    values = [
        gs.evaluate(book_of([margin] * 6, law, survival), measures) for law in (counts, random_law(counts.p, rng, 1))
    ]
    for k, measure in enumerate(measures):
        bounds = gs.risk_bounds([margin] * 6, counts.p[0], measure, survival)
        for each in values:
            assert bounds.lower.limit - each["error"][k] <= each["value"][k] <= bounds.upper.limit + each["error"][k]
        assert_attained(bounds, [margin] * 6, counts.p, survival)


@pytest.mark.parametrize("margin", [power_law(5, 0.3, 2), stats.expon()])
@pytest.mark.parametrize("p", [0.03, 0.5, 0.98])
def test_var_bounds_match_every_exchangeable_vertex(margin, p):
    values = gs.extremal_values([margin] * 30, p, "VaR 0.95", survival=True)["value"]
    assert_allclose(ends(gs.risk_bounds([margin] * 30, p, "VaR 0.95", True)), [values.min(), values.max()], rtol=1e-7)


def test_the_least_var_is_not_at_the_smallest_convex_sum():
    margins = [power_law(100, 0.2, 3)] * 100
    assert gs.risk_bounds(margins, "2/3", "VaR 0.95").lower.value == 1960
    assert value(book_of(margins, B.min_convex(100, "2/3")), "VaR 0.95") == 1961


def test_direct_form_exponentials():
    expected = FURTHER["hundred_exponentials_direct"]
    found = [ends(gs.risk_bounds([stats.expon(scale=10)] * 100, p, "ES 0.95")) for p in expected["p"]]
    assert_allclose(np.transpose(found), [expected["min_ES_0.95"], expected["max_ES_0.95"]], atol=0.02)


@pytest.mark.parametrize("d", ["8", "16", "20"])
def test_the_unlike_family(d):
    margins, p = unlike_family(int(d))
    for label, expected in FURTHER["unlike_portfolio_bounds"]["lower_and_upper_by_d"][d].items():
        bounds = gs.risk_bounds(margins, p, label)
        assert_allclose(ends(bounds), expected, atol=1e-5)
        assert_allclose([bounds.lower.limit, bounds.upper.limit], expected, atol=1e-4)


def test_three_unlike_risks():
    found = [ends(gs.risk_bounds(three_unlike_risks(), ["1/2", "1/3", "2/3"], m)) for m in ("VaR 0.95", "ES 0.95")]
    assert_allclose(found, [[1219, 1643], [1590.08, 1906.84]], atol=0.01)


def test_a_hundred_unlike_risks_are_bracketed_and_called_sharp_only_within_rtol():
    margins, p = unlike_family(100)
    bounds = gs.risk_bounds(margins, p, "ES 0.95")
    width = 1 - bounds.lower.limit / bounds.lower.value
    assert 0 <= width < 0.02
    assert (bounds.lower.sharp, bounds.upper.sharp, bounds.method) == (width <= 1e-4, True, "bracket")
    assert_attained(bounds, margins, p)


@pytest.mark.parametrize("measure", ["VaR 0.95", "ES 0.95"])
def test_without_time_the_bracket_still_holds(measure):
    least, most = FURTHER["unlike_portfolio_bounds"]["lower_and_upper_by_d"]["16"][measure.replace(" ", "_")]
    bounds = gs.risk_bounds(*unlike_family(16), measure, time_limit=0)
    assert bounds.lower.limit < least <= bounds.lower.value
    assert bounds.upper.value - 1e-5 <= most <= bounds.upper.limit + 1e-5
    assert not bounds.lower.sharp
    assert "limit" in repr(bounds.lower)


@pytest.mark.parametrize("survival", [False, True])
def test_continuous_and_heavy_unlike_margins_match_the_vertices(survival):
    margins, p = ([stats.lomax(1.5), stats.expon(scale=3), gs.ZeroInflated(stats.lognorm(1), 0.5)], [0.3, 0.5, 0.8])
    table = gs.extremal_values(margins, p, ["VaR 0.95", "ES 0.95"], survival)
    for values in table["value"]:
        bounds = gs.risk_bounds(margins, p, values["measure"].item(), survival)
        assert_allclose(ends(bounds), [values.min(), values.max()], rtol=2e-5)
        assert bounds.lower.sharp


def test_infinite_and_constant_measures():
    heavy = [stats.pareto(0.8), stats.expon()]
    assert ends(gs.risk_bounds(heavy, 0.5, "ES 0.9")) == [np.inf] * 2
    bounds = gs.risk_bounds(heavy, 0.5, "VaR 0.9")
    assert bounds.envelope.lower < bounds.lower.value < bounds.upper.value < bounds.envelope.upper < np.inf
    for measure in [*MEASURES, gs.Mean()]:
        for method in ("auto", "bracket"):
            constant = gs.risk_bounds([gs.Discrete([k], [1]) for k in (1, 2)], 0.5, measure, method=method)
            assert ends(constant) == pytest.approx([0, 0] if measure == gs.Std() else [3, 3])


@given(generators)
def test_the_envelope_holds_for_any_coupling(rng):
    columns = np.sort(rng.lognormal(size=(3, 20)).round(1))
    couplings = [columns, columns[:, ::-1] * [[1], [0], [0]] + columns * [[0], [1], [1]], rng.permuted(columns, axis=1)]
    margins = list(map(gs.Empirical, columns))
    for measure in MEASURES:
        low, high = gs.risk_bounds(margins, 0.5, measure, time_limit=0).envelope
        for rows in couplings:
            assert low - 1e-9 <= measure_of(np.full(20, 0.05), measure, np.sort(rows.sum(axis=0))) <= high + 1e-9


class TestKnownCorrelations:
    pmfs, p = small_margins(np.random.default_rng(5), 4), np.array([0.3, 0.5, 0.5, 0.6])
    margins = MappingProxyType(dict(zip("abcd", on_integers(pmfs), strict=True)))

    def test_bounds_match_a_dense_program(self):
        """Rows from the definition of Spearman's rho, and one dense program for each threshold."""
        totals, rows, p = conditional_totals(self.pmfs, self.p, False), cube(4), self.p
        rho = {
            (i, j): 3 * (rows[:, i] * rows[:, j] - p[i] * p[j]) / ((2 - p[i]) * (2 - p[j]))
            for i in range(4)
            for j in range(i)
        }
        equal = {"A_eq": np.vstack([rows.T, np.ones(16), rho[1, 0], rho[3, 2]]), "b_eq": [*p, 1, 0.1, 0.02]}
        y = np.arange(totals.shape[1])
        premiums = y[:, None] + np.maximum(y - y[:, None], 0) @ totals.T / 0.1
        signs = -np.array(list(rho.values()))
        least = min(optimize.linprog(costs, signs, np.zeros(6), **equal).fun for costs in premiums)
        cuts = np.block([[-premiums, np.ones((len(y), 1))], [signs, np.zeros((6, 1))]])
        padded = np.pad(equal["A_eq"], ((0, 0), (0, 1)))
        most = -optimize.linprog(np.append(np.zeros(16), -1), cuts, np.zeros(len(cuts)), padded, equal["b_eq"]).fun

        known = {"all": (0, None), ("a", "b"): 0.1, (2, 3): 0.02}
        bounds = gs.risk_bounds(self.margins, p, "ES 0.9", spearman=known)
        assert_allclose(ends(bounds), [least, most], rtol=1e-6)
        for measure in MEASURES:
            narrow, wide = (gs.risk_bounds(self.margins, p, measure, spearman=each) for each in (known, None))
            assert wide.lower.value <= narrow.lower.value <= narrow.upper.value <= wide.upper.value
            assert narrow.lower.sharp
            assert narrow.upper.sharp
            assert_attained(narrow, self.margins, p)
            matrix = gs.GFGM(narrow.upper.law).spearman()
            assert (matrix[0, 1], matrix[2, 3]) == pytest.approx((0.1, 0.02))
            assert matrix.min() > -1e-8

    def test_the_greatest_es_may_lie_at_no_vertex(self):
        """The program maximises ``e`` subject to ``e <= t + E[(S - t)+] / 0.3`` at every ``t``."""
        pmfs, p = [np.array(pmf) for pmf in ([0.5, 0.5], [0.7, 0, 0.3], [0.8, 0, 0, 0, 0.2])], np.full(3, 0.5)
        totals, rows = conditional_totals(pmfs, p, False), cube(3)
        y = np.arange(totals.shape[1])
        premiums = y[:, None] + np.maximum(y - y[:, None], 0) @ totals.T / 0.3
        rho = 3 * (rows[:, 1] * rows[:, 2] - 0.25) / 1.5**2
        equal = np.pad(np.vstack([rows.T, np.ones(8), rho]), ((0, 0), (0, 1)))
        cuts = np.column_stack([-premiums, np.ones(len(y))])
        most = -optimize.linprog(np.append(np.zeros(8), -1), cuts, np.zeros(len(y)), equal, [*p, 1, -0.2]).fun

        upper = gs.risk_bounds(on_integers(pmfs), p, "ES 0.7", spearman={(1, 2): -0.2}).upper
        assert_allclose([upper.value, upper.limit], most, rtol=1e-6)

    def test_all_pearson_coefficients_fix_the_standard_deviation(self):
        margins, p = unlike_family(12)
        book = book_of(margins, random_law(p, np.random.default_rng(1)))
        known = {(i, j): book.corr()[i, j] for i in range(12) for j in range(i)}
        assert ends(gs.risk_bounds(margins, p, "std", pearson=known)) == pytest.approx([value(book, "std")] * 2)

    def test_a_conflict_is_named_with_the_range_that_can_be_reached(self):
        margins = dict.fromkeys("abcd", stats.expon())
        with pytest.raises(gs.InputError, match=r"spearman\(a, b\) = 0.5 is out of reach: .* -0.333333 and 0.333333"):
            gs.risk_bounds(margins, 0.5, "std", spearman={("a", "b"): 0.5})
        known = {("a", "d"): 0.1, ("a", "b"): 0.3, ("a", "c"): 0.3, ("b", "c"): (-1, 0)}
        with pytest.raises(gs.InputError, match=r"\(b, c\) in \[-1, 0\] conflicts .* 0.266667 and 0.333333") as caught:
            gs.risk_bounds(margins, 0.5, "std", spearman=known)
        assert "(a, d)" not in str(caught.value)

    @pytest.mark.parametrize("known", [{("a", "z"): 0}, {("a", "a"): 0}, {"a": 0}, (0.2, 0.1), 3])
    def test_bad_correlations_are_refused(self, known):
        with pytest.raises(gs.InputError):
            gs.risk_bounds(self.margins, self.p, "std", pearson=known)


def test_curves_over_p_and_level(tmp_path):
    margins = [stats.expon(scale=10)] * 100
    over_p = gs.bounds_over_p(margins, ["1/3", "1/2", "2/3"], "ES 0.95", survival=True)
    assert_allclose(over_p["upper"], [1858.1846, 1702.8444, 1540.6192], atol=1e-3)
    over_level = gs.bounds_over_level(margins, "1/3", gs.VaR, [0.9, 0.95], survival=True)
    over_level.to_netcdf(tmp_path / "curve.nc")
    row = over_level.sel(level=0.95)[["envelope_lower", "lower", "upper", "envelope_upper"]]
    assert_allclose(row.to_dataarray(), [842.3299, 1149.7294, 1791.3283, 3995.7323], atol=1e-3)
