"""Labelled input in any order gives what plain input gives in the margins' order."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import gfgm_sim as gs
from gfgm_sim import bernoulli

pytestmark = pytest.mark.filterwarnings("error::gfgm_sim.errors.ModelWarning")

NAMES, SHUFFLED = ["Fire", "Wind", "Quake"], ["Quake", "Fire", "Wind"]
MARGINS = {"Fire": stats.expon(), "Wind": stats.expon(scale=3), "Quake": stats.gamma(2, scale=5)}
P = pd.Series([0.3, 0.5, 0.6], NAMES)
RHO = pd.DataFrame([[1, 0.04, -0.02], [0.04, 1, 0.06], [-0.02, 0.06, 1]], NAMES, NAMES)
ATOMS = pd.DataFrame([[1, 0, 0], [0, 1, 1], [0, 0, 1]], ["a", "b", "c"], NAMES)

vectors = pytest.mark.parametrize("form", [pd.Series, dict, xr.DataArray])
matrices = pytest.mark.parametrize("form", [pd.DataFrame, pd.DataFrame.to_dict, xr.DataArray])


def in_book(law):
    return gs.Portfolio(MARGINS, gs.GFGM(law)).copula.law


@vectors
@pytest.mark.parametrize("make", [bernoulli.independent, bernoulli.comonotone, lambda p: bernoulli.from_nu(p, [0] * 4)])
def test_a_portfolio_puts_a_labelled_law_in_its_own_order(form, make):
    law = make(form(P[SHUFFLED]))
    assert law.names == tuple(SHUFFLED)
    assert_allclose(in_book(law).pmf(), make(P.to_numpy()).pmf(), atol=1e-15)


def test_margins_as_a_series_have_names():
    book = gs.Portfolio(pd.Series(MARGINS)[SHUFFLED], gs.GFGM(bernoulli.comonotone(P)))
    assert book.names == tuple(SHUFFLED)
    assert_allclose(book.copula.p, [0.6, 0.3, 0.5])


@pytest.mark.parametrize(
    ("margins", "p"),
    [
        (list(MARGINS.values()), P[SHUFFLED]),
        (pd.Series(list(MARGINS.values())), dict(P[SHUFFLED])),
        (MARGINS, P[SHUFFLED].reset_index(drop=True)),
        (MARGINS, xr.DataArray([0.6, 0.3, 0.5])),
    ],
)
def test_position_holds_where_a_side_has_no_names(margins, p):
    assert_allclose(gs.Portfolio(margins, gs.GFGM(bernoulli.independent(p))).copula.p, [0.6, 0.3, 0.5])
    assert_allclose(gs.risk_bounds(margins, p, "std").lower.law.p, [0.6, 0.3, 0.5])


@pytest.mark.parametrize(
    "use", [lambda p: in_book(bernoulli.comonotone(p)), lambda p: gs.risk_bounds(MARGINS, p, "std").upper.law]
)
def test_other_names_are_refused_in_a_mapping_and_go_by_position_in_a_series(use):
    p = P[SHUFFLED].rename({"Wind": "Storm"})
    with pytest.raises(gs.InputError, match=r"lacks 'Wind'.*'Storm'"):
        use(dict(p))
    with pytest.warns(gs.ModelWarning, match=r"lacks 'Wind'.*'Storm'.*by position"):
        assert_allclose(use(p).p, p)
    with pytest.warns(gs.ModelWarning, match="'Fire' more than once"):
        assert_allclose(use(p.rename({"Storm": "Fire"})).p, p)


@pytest.mark.parametrize("form", [pd.DataFrame, xr.DataArray, lambda table: xr.DataArray(table, dims=["a", "risk"]).T])
def test_atoms_are_matched_by_column_and_their_weights_by_row(form):
    law = bernoulli.from_atoms(form(ATOMS[SHUFFLED]), pd.Series({"c": 0.5, "a": 0.2, "b": 0.3}))
    assert_allclose(in_book(law).pmf(), [0, 0.2, 0, 0, 0.5, 0, 0.3, 0])


def test_a_mixture_aligns_its_laws():
    mixed = bernoulli.mixture([bernoulli.comonotone(P[SHUFFLED]), bernoulli.independent(P[::-1])], [0.25, 0.75])
    plain = 0.25 * bernoulli.comonotone(list(P)).pmf() + 0.75 * bernoulli.independent(list(P)).pmf()
    assert_allclose(in_book(mixed).pmf(), plain)


def test_derived_laws_keep_their_labels():
    p = dict(P[SHUFFLED])
    margins, law = {name: MARGINS[name] for name in SHUFFLED}, bernoulli.independent(p)
    coins = dict.fromkeys(SHUFFLED, gs.Discrete([0, 1], [0.5, 0.5]))
    derived = [
        bernoulli.extremals(p)[1],
        *bernoulli.decompose(law).laws,
        gs.risk_bounds(margins, list(p.values()), "std").lower.law,
        gs.risk_bounds(list(margins.values()), p, "std").upper.law,
        gs.expectation_bounds(coins, P, lambda total: total == 2).lower.law,
    ]
    for each in derived:
        assert each.names == tuple(SHUFFLED)
        assert_allclose(in_book(each).p, P)
    assert bernoulli.symmetrize(law).names == tuple(SHUFFLED)


@matrices
def test_a_matrix_is_matched_by_its_rows_and_by_its_columns(form):
    matrix = form(RHO.loc[SHUFFLED, NAMES[::-1]])
    assert_allclose(gs.GFGM(in_book(gs.from_correlations(P[SHUFFLED], matrix))).spearman(), RHO, atol=1e-7)
    assert_allclose(gs.GFGM(in_book(gs.from_correlations(0.5, matrix))).spearman(), RHO, atol=1e-7)
    law = gs.from_correlations(P[SHUFFLED], pearson=matrix, margins=MARGINS)
    assert_allclose(gs.Portfolio(MARGINS, gs.GFGM(law)).corr(), RHO, atol=1e-7)
    attained = gs.risk_bounds(MARGINS, P[SHUFFLED], "std", spearman=matrix).upper.law
    assert_allclose(gs.GFGM(attained).spearman(), RHO, atol=1e-8)


@pytest.mark.parametrize(
    "matrix",
    [
        [[1, 0.1, np.nan], [0.1, 1, np.nan], [np.nan, np.nan, 1]],
        [[1, None, None], [0.1, 1, None], [None, None, 1]],
        {"Quake": {}, "Wind": {"Fire": "1/10"}},
    ],
)
def test_a_gap_in_a_matrix_is_unknown(matrix):
    found, pair = (gs.risk_bounds(MARGINS, P, "std", spearman=given) for given in (matrix, {("Fire", "Wind"): 0.1}))
    assert_allclose([found.lower.value, found.upper.value], [pair.lower.value, pair.upper.value])


def test_tables_of_bounds_match_p():
    levels = [gs.bounds_over_level(MARGINS, p, "ES", [0.9], rtol=1e-2)["upper"] for p in (P[SHUFFLED], list(P))]
    assert_allclose(*levels)
    assert_allclose(*(gs.extremal_values(MARGINS, p, "std")["value"] for p in (P[SHUFFLED], list(P))))
    two = {"Fire": stats.expon(), "Wind": stats.uniform()}
    assert gs.pair_ranges(two, {"Wind": 0.2, "Fire": 0.7}) == gs.pair_ranges(two, [0.7, 0.2])


@pytest.mark.parametrize("form", [pd.DataFrame, xr.DataArray, dict, lambda table: table.to_dict("records")])
def test_points_are_matched_by_column(form):
    points = pd.DataFrame([[0.1, 0.5, 0.9], [0.7, 0.2, 0.4]], columns=NAMES)
    labelled, plain = gs.GFGM(bernoulli.comonotone(P)), gs.GFGM(bernoulli.comonotone(list(P)))
    assert_allclose(labelled.cdf(form(points[SHUFFLED])), plain.cdf(points.to_numpy()))
    assert_allclose(labelled.pdf(form(points[SHUFFLED])), plain.pdf(points.to_numpy()))


def test_messages_name_the_risk():
    with pytest.raises(gs.InputError, match="p of 'Wind'"):
        gs.risk_bounds(MARGINS, [0.5, 50, 0.5], "std")
    with pytest.raises(gs.InputError, match="'Wind' p = 0"):
        bernoulli.from_atoms(ATOMS.assign(Wind=0), [0.2, 0.3, 0.5])
    with pytest.raises(gs.InputError, match=r"spearman\(Wind, Quake\) is 15"):
        gs.from_correlations(P, RHO.replace(0.06, 15))
    with pytest.warns(gs.ModelWarning, match="Wind and Quake"):
        gs.from_correlations(P, RHO.replace(0.06, 0.9))


def test_a_labelled_pmf_is_read_by_its_outcomes():
    rows = pd.DataFrame([[0, 1]] * 4 + [[1, 1]] * 3 + [[0, 0]] * 2 + [[1, 0]], columns=["Fire", "Wind"])
    assert_allclose(bernoulli.exchangeable(rows.sum(axis=1).value_counts(normalize=True)).count_pmf(), [0.2, 0.5, 0.3])
    by_level = rows.value_counts(normalize=True)
    assert bernoulli.from_pmf(by_level).names == ("Fire", "Wind")
    for pmf in (by_level, by_level.set_axis(["01", "11", "00", "10"]), by_level.set_axis([2, 3, 0, 1])):
        assert_allclose(bernoulli.from_pmf(pmf).pmf(), [0.2, 0.1, 0.4, 0.3])
