from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gfgm_sim as gs
from gfgm_sim.files.options import load_problem
from gfgm_sim.files.tables import Dialect

BOOK = "name,pd,exposure,lgd\nA,0.025,1000.10,0.45\nB,0.005,250000,1\n"


@pytest.fixture
def load(tmp_path):
    def run(table, keys=""):
        (tmp_path / "t.csv").write_text(table, encoding="utf-8")
        head = '[dependence]\np = 0.5\nlaw = "independent"\n[[risk]]\nfile = "t.csv"\ntable = "loans"\n'
        (tmp_path / "p.toml").write_text(head + keys, encoding="utf-8")
        return load_problem(tmp_path / "p.toml", None, Dialect(), None, {})

    return run


@pytest.mark.parametrize(
    ("table", "keys"),
    [
        (BOOK, ""),
        ("Our book\nAs of,2024\n" + BOOK, ""),
        ("name,Exposure ID,PD band,PD 1y,Balance\nA,1,3,0.025,450.045\nB,2,1,0.005,250000\n", ""),
        ('Book, 2024\n\nLoan ID,Rating,EAD (EUR),PD,LGD\nA,BB,"€1,000.10",2.5%,45%\nB,A,"€250,000",0.5%,100%\n', ""),
        ("Obligor;Exposure at default;PD (%);LGD %\nA;1.000,10;2,5;45\nB;250.000;0,5;100\n", ""),
        ("id,pd_1y_bps,CurrentBalance,Recovery rate\nA,250,1000.10,0.55\nB,50,250000,0\n", ""),
        ("name,pd,exposure,lgd\nA,2.5,1000.10,\nB,0.5,250000,1\n", 'pd_unit = "percent"\nlgd = "45%"'),
        ("n,q,x\nA,1/40,450.045\nB,0.005,250000\n", 'name_column = "n"\npd_column = "q"\nexposure_column = "x"'),
        (BOOK + "C,0.5,7,1\n", 'where = {name = ["A", "B"]}'),
    ],
)
def test_one_book_as_banks_write_it(load, table, keys):
    margins = load(table, keys).margins
    assert margins.names == ("A", "B")
    assert [list(margin.values) for margin in margins] == [[0, 450.045], [0, 250000]]
    assert_allclose([margin.probabilities[1] for margin in margins], [0.025, 0.005], rtol=1e-14)


def test_odd_loans_are_ordinary(load):
    rows = ["A,0,50,Farms,", "A,1,70.25,,0.25", "A (2),0.1,0,FARMS,", ",0.2,10,Shops,"]
    problem = load("name,pd,exposure,sector,p\n" + "\n".join(rows))
    assert problem.margins.names == ("A", "A (3)", "A (2)", "Loan 4")
    assert problem.sectors == ["Farms", None, "Farms", "Shops"]
    assert list(problem.p) == [0.5, 0.25, 0.5, 0.5]
    assert "4 loans, with an exposure of 130.25 and an expected loss of 72.25" in problem.notes[0]
    assert_allclose(gs.evaluate(problem.portfolio(problem.law), ["VaR 0.9", "ES 0.5"])["value"], [80.25, 74.25])


def test_es_is_that_of_every_outcome_listed(load):
    exposure, chance = np.array([1000.10, 733.37, 20.01, 5120.99]), np.array([0.1, 0.02, 0.3, 0.004])
    problem = load("ead,pd\n" + "".join(f"{x},{q}\n" for x, q in zip(exposure, chance, strict=True)))
    defaults = np.array(list(product([0, 1], repeat=4)))
    totals, weights = defaults @ exposure, np.where(defaults, chance, 1 - chance).prod(axis=1)
    es = min(t + weights @ np.maximum(totals - t, 0) / 0.01 for t in totals)
    assert_allclose(gs.evaluate(problem.portfolio(problem.law), "ES 0.99")["value"], es, rtol=1e-5)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (BOOK.replace("0.005", "2.5"), "row 3, column 'pd': 2.5 exceeds 1, so it is ambiguous.*pd_unit"),
        (BOOK.replace("0.45", "45"), "row 2, column 'lgd': 45 exceeds 1.*lgd_unit"),
        (BOOK.replace("pd", "PD (%)"), "0.025 is ambiguous, as the header says percent"),
        (BOOK.replace("0.005", "120%"), "row 3, column 'pd': expected a share"),
        (BOOK.replace("0.005", ""), "row 3, column 'pd': the cell is empty"),
        (BOOK.replace("0.45", ""), "row 2, column 'lgd': expected a number, or the key lgd"),
        (BOOK.replace("250000", "-5"), "row 3, column 'exposure': expected an exposure"),
        (BOOK.replace("pd", "grade"), "has no column 'pd'; set pd_column"),
        (BOOK + "Total,,251000.10,\n", "row 4: looks like a sum"),
        ("PD 1y,PD 5y,EAD\n0.1,0.3,5\n", "could be any of 'PD 1y', 'PD 5y'; set pd_column"),
    ],
)
def test_a_fault_is_named(load, table, message):
    with pytest.raises(gs.InputError, match=message):
        load(table)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("pd,ead,CCF\n0.1,5,0.5\n", "'CCF' may bear on the losses"),
        ("pd,exposure,ead\n0.1,5,6\n", "'exposure' may bear on the losses"),
        ("pd,ead,currency\n0.1,5,EUR\n0.1,5,JPY\n", "'EUR', 'JPY'"),
    ],
)
def test_a_column_that_could_change_the_losses_is_named(load, table, message):
    with pytest.warns(gs.ModelWarning, match=message):
        load(table)


def test_the_example():
    examples = Path(__file__).parents[3] / "examples"
    table = pd.read_csv(examples / "loans.csv")
    chance, lgd = (table[name].str.rstrip("%").astype(float) / 100 for name in ("PD", "LGD"))
    book = gs.load_portfolio(examples / "loans.toml")
    assert_allclose([margin.mean() for margin in book.margins], table["EAD"] * chance * lgd)


RATED = "name,rating,exposure\nA,bbb\u2212,100\nB,AA,200\n"


def test_pds_come_from_ratings_and_every_loan_is_scaled(load, tmp_path):
    (tmp_path / "scale.csv").write_text("Rating;PD (%)\nAA;0,02\nBBB-;2,5\n")
    load(RATED, 'ratings = "scale.csv"\nmultiplier = 1.1')
    margins = gs.load_portfolio(tmp_path / "p.toml").margins
    assert_allclose([margin.sf(0) for margin in margins], [0.025, 0.0002])
    assert [margin.support.high for margin in margins] == [110, 220]


@pytest.mark.parametrize(
    ("scale", "message"),
    [
        ("rating,pd\nAA,0.01\nBBB,0.02\n", "row 2, column 'rating': expected a rating of scale.csv"),
        ("rating,pd\nAA,0.01\nBBB-,0.02\naa,0.03\n", "row 4.*second PD"),
        ("rating,spread\nAA,0.01\n", "needs the columns rating and pd"),
    ],
)
def test_a_rating_needs_one_pd(load, tmp_path, scale, message):
    (tmp_path / "scale.csv").write_text(scale)
    with pytest.raises(gs.InputError, match=message):
        load(RATED, 'ratings = "scale.csv"')
