from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gfgm_sim as gs
from gfgm_sim.files.portfolio.matrix import read_matrix_file
from gfgm_sim.files.tables import Dialect

FULL = ",A,B,C\nA,1,0.1,0.25\nB,0.1,1,-0.05\nC,0.25,-0.05,1\n"
EXPECTED = {("A", "B"): 0.1, ("A", "C"): 0.25, ("B", "C"): -0.05}
EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.fixture
def read(tmp_path):
    def run(text, names="ABC"):
        (tmp_path / "m.csv").write_text(text, encoding="utf-8")
        return read_matrix_file(tmp_path / "m.csv", list(names), Dialect()).correlations

    return run


@pytest.mark.parametrize(
    "text",
    [
        FULL,
        "Correlations, by line, as agreed, in May, final\nYear,2024\n\nLine" + FULL + "\nSource: our own\n",
        ",A,B,C\nA,1\nB,0.1,1\nC,0.25,-0.05,1\n",
        ",A,B,C\nA,1,0.1,0.25\nB,,1,-0.05\nC,,,1\n",
        ",A,B,C\nA,-,-,-\nB,0.1,-,-\nC,0.25,-0.05,-\n",
        ",A,B\nB,0.1\nC,0.25,-0.05\n",
        ",B,C\nA,0.1,0.25\nB,,-0.05\n",
        ",c , a,B\nB,-0.05,0.1,1\nC,1,0.25,-0.05\nA,0.25,1,0.1\n",
        ";A;B;C\nA;100%;10%;25%\nB;10,0%;100%;-5%\nC;25%;-5%;100%\n",
        ",A,B,C\nA,100\nB,10,100\nC,25%,-5,100\n",
        FULL[1:],
        "C,B,A,Risk,Remarks\n0.25,0.1,1,A,agreed\n-0.05,1,0.1,B,\n1,-0.05,0.25,C,\n",
        ",,,\n" + "".join(f",{line}\n" for line in FULL.splitlines()),
    ],
)
def test_one_matrix_as_people_lay_it_out(read, text):
    assert read(text) == pytest.approx(EXPECTED, rel=1e-14)


def test_names_may_be_numbers(read):
    assert read(",1,2\n1,1,0.3\n2,0.3,1\n", "21") == {("2", "1"): 0.3}


def test_a_workbook_and_a_parquet_file(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About", "this file"])
    sheet = book.create_sheet("Matrix")
    for row in (["Rank correlations"], [], [None, "C", "A", "B"], ["C", 1], ["A", 0.25, 1], ["B", -0.05, 0.1, 1]):
        sheet.append([None, *row])
    book.save(tmp_path / "m.xlsx")
    (tmp_path / "m.csv").write_text(FULL)
    pd.read_csv(tmp_path / "m.csv", index_col=0).to_parquet(tmp_path / "m.parquet")
    for name in ("m.xlsx", "m.parquet"):
        assert read_matrix_file(tmp_path / name, list("ABC"), Dialect()).correlations == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FULL.replace("B,0.1", "B,0.2"), r"not symmetric.*0.1 \(row 2, column 'B'\).*0.2 \(row 3, column 'A'\)"),
        (FULL.replace("B,0.1", "B,0"), "not symmetric"),
        (FULL.replace("C", "D"), "row 1, column 4: .*unknown 'D', and lacks 'C'"),
        (FULL.replace("\nC", "\nD"), "row 4, column 1: .*unknown 'D'"),
        (",X,Y,Z\nX,1\nY,0.1,1\nZ,0,0,1\n", "unknown 'X', 'Y', 'Z', and lacks 'A', 'B', 'C'"),
        (",A,B\nA,1,0.1\nB,0.1,1\n", "lacks 'C'"),
        (FULL + "A,1,0.1,0.25\n", r"twice: A \(row 2, column 1\) and A \(row 5, column 1\)"),
        (FULL.replace("A,1", "A,4"), "row 2, column 'A': .* on its diagonal"),
        (",A,B\nB,10\nC,25,-5\n", "row 2, column 'A': .*for per cent, write 10%"),
        (",A,B,C\nA,100\nB,0.1,100\nC,0.25,0,100\n", "percentages on its diagonal, but decimals off it"),
        (FULL.replace("B,0.1", "B,low"), "row 3, column 'A': 'low' is not a number"),
        (FULL.replace("0.25", "0,25"), "row 2: .* has no name above it"),
        ("A,B,C\n1,0,0\n0,1,0\n0,0,1\n", "down its side"),
        ("1,0,0\n0,1,0\n0,0,1\n", "along its top"),
    ],
)
def test_a_fault_is_placed(read, text, message):
    with pytest.raises(gs.InputError, match=message):
        read(text)


def test_zeros_and_blanks(read):
    with pytest.warns(gs.ModelWarning, match="only zeros above its diagonal"):
        assert read(",A,B,C\nA,1,0,0\nB,0.1,1,0\nC,0.25,-0.05,1\n") == EXPECTED
    with pytest.warns(gs.ModelWarning, match="only zeros above its diagonal"):
        assert read(",A,B,C\nA,1,0,0\nB,0.1,1,0\nC,0.25,-0.05,1\n", "AC") == {("A", "C"): 0.25}
    with pytest.warns(gs.ModelWarning, match="no correlation for 'A with B'"):
        assert ("A", "B") not in read(FULL.replace("0.1", ""))


def test_the_law_of_the_example_has_its_correlations():
    copula = gs.load_portfolio(EXAMPLES / "correlations.toml").copula
    assert_allclose(copula.spearman(), [[1, 0.15, 0.25], [0.15, 1, 0.1], [0.25, 0.1, 1]], atol=1e-7)


@pytest.mark.parametrize("coefficient", ["spearman", "Pearson"])
def test_a_matrix_bounds_as_its_pairs_do(cli, tmp_path, coefficient):
    (tmp_path / "m.csv").write_text(",B,A\nB,1\nA,0.1,1\n")
    risks = "".join(f'[[risk]]\nname = "{name}"\nvalues = [0, 1]\nprobabilities = [0.5, 0.5]\n' for name in "AB")
    found = []
    for entry in (f'file = "m.csv"\ncoefficient = "{coefficient}"', f"{coefficient.lower()} = 0.1"):
        (tmp_path / "p.toml").write_text(f"{risks}[[correlation]]\n{entry}\n")
        done = cli("run", tmp_path / "p.toml", "--p=1/2", "--measure=std", "--seed=1", "--draws=1e4", "--json")
        found.append(done.json["measures"])
    assert found[0] == found[1]


def test_the_coefficient_is_not_guessed(cli, tmp_path):
    text = (EXAMPLES / "correlations.toml").read_text().replace('coefficient = "spearman"', "")
    (tmp_path / "p.toml").write_text(text)
    assert "correlation 1: say what the matrix holds" in cli("run", tmp_path / "p.toml").err


@pytest.mark.parametrize(
    ("text", "left_out"),
    [
        (",X,A,B,C\nX,1,0.9,0.8,?\nA,0.9,1,0.1,0.25\nB,0.8,0.1,1,-0.05\nC,?,0.25,-0.05,1\n", "'X', which"),
        ("X,A,B,C\nX,1\nA,0.9,1\nB,0.8,0.1,1\nC,0.7,0.25,-0.05,1\n", "'X', which"),
        (",A,B,C\nB,0.1\nC,0.25,-0.05\nX,0.9,0.8,0.7\n", "'X', which"),
        (FULL + "Volume,100,200,300\n", "'Volume', which"),
        (FULL + "\nStressed\nLine" + FULL.replace("0.1", "0.9"), "from row 7 on"),
        (FULL + "Line,Volume,Sd,Cv,Limit\n" + "A,100,3,4,5\n" * 300, "from row 5 on"),
        (FULL + "\nA,100\nB,200\n", "from row 6 on"),
        (",A,B\nB,0.1\nC,0.25,-0.05\n\nLine,Share\nA,0.5\n", "from row 5 on"),
    ],
    ids=range(8),
)
def test_the_book_s_part_of_a_larger_sheet(tmp_path, text, left_out):
    (tmp_path / "m.csv").write_text(text)
    matrix = read_matrix_file(tmp_path / "m.csv", list("ABC"), Dialect())
    assert matrix.correlations == EXPECTED
    assert left_out in matrix.note
