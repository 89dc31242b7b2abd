"""Rows are not added up across a column that may part them without a word, and ordinary tables stay quiet."""

import re

import numpy as np
import pandas as pd
import pytest

import gfgm_sim as gs

YEARS, EVENTS, LOANS = 'table = "year-loss"\nyears = 10\n', 'table = "event-loss"\n', 'table = "loans"\n'
CATALOGUES = "Catalog,Year,Event,Loss\nSTC,2,11,80\nSTC,7,12,240\nHIST,1,5,700\n"


@pytest.fixture
def mean(tmp_path):
    """The mean of the book's total. A warning is an error unless the test expects it."""

    def load(table, keys, name="t.csv"):
        if isinstance(table, str):
            (tmp_path / name).write_text(table)
        else:
            (table.to_parquet if name.endswith("parquet") else table.to_excel)(tmp_path / name, index=False)
        (tmp_path / "p.toml").write_text(
            f'[dependence]\np = 0.5\nlaw = "independent"\n[[risk]]\nfile = "{name}"\n{keys}'
        )
        return pytest.approx(sum(margin.mean() for margin in gs.load_portfolio(tmp_path / "p.toml").margins))

    return load


@pytest.mark.parametrize(
    ("table", "keys", "named", "together", "first"),
    [
        (CATALOGUES, YEARS, "'Catalog' ('STC', 'HIST')", 102, 32),
        ("Jeu de données,Year,Loss\na,2,80\nb,1,700\n", YEARS, "'Jeu de données' ('a', 'b')", 78, 8),
        ("Run,Year,Loss\n2023,2,80\n2023,7,240\n2024,1,700\n", YEARS, "'Run' (2023, 2024)", 102, 32),
        ("Year,Loss,Flag\n2,80\n7,240,\n1,700,old\n", YEARS, "'Flag' ('', 'old')", 102, 32),
        ("Period,PeriodWeight,RCP,Loss\n1,0.5,4.5,8\n2,0.5,4.5,2\n2,0.5,8.5,6\n", "", "'RCP' (4.5, 8.5)", 8, 5),
        ("LossType,EventId,Rate,Loss\nGU,1,0.1,100\nGR,1,0.1,80\n", EVENTS, "'LossType' ('GU', 'GR')", 18, 10),
        ("View,EventId,Rate,Loss\n1,1,0.1,100\n2,1,0.1,80\n3,1,0.1,70\n", EVENTS, "'View' (1, 2, 3)", 25, 10),
        ("Release,EventId,Rate,Loss\n2023,1,0.1,100\n2024,1,0.1,80\n", EVENTS, "'Release' (2023, 2024)", 18, 10),
        ("TypeOfLoss,Year,Loss\n1,1,10\n1,2,10\n2,3,30\n3,4,50\n", YEARS, "'TypeOfLoss' (1, 2, 3)", 10, 2),
        ("Set,EventId,Rate,Loss\nA,1,0.1,100\na ,2,0.1,80\nB,3,0.1,70\n", EVENTS, "'Set' ('A', 'B')", 25, 18),
        ("id,Case,pd,ead\nL1,base,0.1,10\nL1,adverse,0.3,10\n", LOANS, "'Case' ('base', 'adverse')", 4, 1),
        ("Law,pd,ead\nBernoulli,0.1,10\nPoisson,0.3,10\nPoisson,0.2,10\n", LOANS, "('Bernoulli', 'Poisson')", 6, 1),
    ],
)
def test_a_column_that_parts_the_rows_is_named_with_both_ways_out(mean, table, keys, named, together, first):
    with pytest.warns(gs.ModelWarning, match=re.escape(named)) as caught:
        assert mean(table, keys) == together
    (message,) = (str(each.message) for each in caught)
    assert mean(table, keys + re.search(r"where = \{.*?\}", message)[0]) == first
    assert mean(table, keys + re.search(r"ignore_columns = \[.*?\]", message)[0]) == together


@pytest.mark.parametrize("column", ["Default", "Occurs"])
def test_a_word_that_every_loan_has_is_named(mean, column):
    book = f"pd,ead,{column},As of\n0.1,10,Poisson,2024-12-31\n0.3,10,Poisson,2024-12-31\n"
    with pytest.warns(gs.ModelWarning, match=rf"'{column}' \('Poisson'\); "):
        mean(book, LOANS)
    assert mean(book, f'{LOANS}ignore_columns = "{column.lower()}"') == 4


@pytest.mark.parametrize("name", ["t.csv", "t.parquet", "t.xlsx"])
def test_one_odd_row_is_found_in_a_long_table_whose_other_columns_are_ordinary(mean, name):
    rng, rows = np.random.default_rng(1), 1200
    table = pd.DataFrame({"Year": rng.integers(1, 11, rows), "Loss": rng.integers(1, 999, rows), "Model": "v2"})
    table["Event ID"], table["Month"] = rng.integers(1, 9, rows), rng.integers(1, 13, rows)
    table["Storm"], table["Net loss"] = [f"Storm {k}" for k in range(rows)], table["Loss"].clip(upper=500).round(-2)
    table["Ceded"] = (table["Loss"] > 994) * rng.random(rows)

    def saved():
        return table.to_csv(index=False) if name == "t.csv" else table

    assert mean(saved(), YEARS, name) == table["Loss"].sum() / 10
    table.loc[rows - 1, "Model"] = "v1"
    with pytest.warns(gs.ModelWarning, match=r"the column 'Model' \('v2', 'v1'\)\. "):
        mean(saved(), YEARS, name)


def test_only_rows_that_are_added_up_count(mean):
    table = "Year,Line,Unit,Note,Note,Loss\n1,A,North,,,10\n2,A,North,,,20\n1,B,South,,,40\n"
    assert mean(table, YEARS + 'line_column = "Line"') == 7
    assert mean(table, YEARS + 'line = "A"') == mean(table, YEARS + 'where = {Line = "A"}') == 3
    with pytest.warns(gs.ModelWarning, match="columns 'Line' .* and 'Unit'"):
        mean(table, YEARS)


def test_a_column_to_ignore_must_be_there(mean):
    with pytest.raises(gs.InputError, match="did you mean 'Catalog'"):
        mean(CATALOGUES, YEARS + 'ignore_columns = ["Catalogue"]')
