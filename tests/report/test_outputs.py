import math

import openpyxl
import pandas as pd
import pytest

import gfgm_sim as gs
from gfgm_sim.analysis import findings
from gfgm_sim.report import workbook

BOOK = """
measures = ["ES 0.75"]
[dependence]
p = "1/2"
law = "independent"
[simulation]
draws = 2000
seed = 1
[[risk]]
name = "=1+1"
values = [0, 10]
probabilities = [0.5, 0.5]
count = 2
"""
ANSWER = "Under the chosen law, ES 0.75 is 20."  # Both coins fall with probability 1/4.


@pytest.fixture
def book(tmp_path):
    def write(text=BOOK):
        (tmp_path / "p.toml").write_text(text, encoding="utf-8")
        return tmp_path / "p.toml"

    return write


def test_a_run_without_bounds_seeks_none_and_its_workbook_holds_the_csv_files(cli, book, tmp_path, monkeypatch):
    for name in ("bound_measures", "Envelope"):
        monkeypatch.delattr(findings, name)
    out = tmp_path / "out"
    out.mkdir()
    (out / "laws.csv").write_text("of an earlier run")
    done = cli("run", book(), "--no-bounds", "--out", out)
    assert (done.status, done.err) == (0, "")
    assert ANSWER in done.out
    assert "worst case" not in done.out
    page = (out / "report.html").read_text()
    assert "<h2>The answer</h2>" in page
    assert "another range" not in page

    sheets = pd.read_excel(out / "results.xlsx", sheet_name=None, engine="openpyxl")
    assert set(sheets) == {path.stem for path in out.glob("*.csv") if len(pd.read_csv(path))}
    assert "laws" not in sheets
    for name, sheet in sheets.items():
        table = pd.read_csv(out / f"{name}.csv").replace(r"^'=", "=", regex=True)
        pd.testing.assert_frame_equal(sheet, table.rename(columns=lambda title: title.lstrip("'")), check_dtype=False)


def test_an_argument_overrides_the_files_bounds(book):
    path = book("bounds = false" + BOOK)
    assert not {"upper", "envelope_upper", "other_p_value"} & set(gs.analyse(path))
    assert {"upper", "envelope_upper", "other_p_value"} <= set(gs.analyse(path, bounds=True))
    assert "upper" not in gs.analyse(gs.load_portfolio(path), "std", 2000, rng=1, bounds=False)


def test_the_answer_is_printed_before_the_bounds_are_sought(cli, book, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(findings, "bound_measures", interrupt)
    assert ANSWER in cli("run", book()).out
    assert cli("run", book(), "--json", "--no-bounds").json["measures"]["ES 0.75"]["exact"] == pytest.approx(20)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bounds = false" + BOOK.replace('law = "independent"', ""), "a run without bounds needs a law"),
        ('bounds = "no"' + BOOK, "bounds: should be true, false or a table"),
        (BOOK.replace("draws", "simulations"), "did you mean 'draws'"),
        ("tolerence = 0.01" + BOOK, "did you mean 'rtol'"),
        (BOOK + 'segment = "Retail"', "did you mean 'sector'"),
        (BOOK + "street = 1", "unknown key 'street'; choose from"),
    ],
)
def test_a_refusal_says_what_to_write(book, text, message):
    with pytest.raises(gs.InputError, match=message):
        gs.analyse(book(text))


def test_text_stays_text_and_numbers_stay_numbers(tmp_path):
    texts = ["=1+1", "{=A1}", "007", "https://example.org", "<r>a & b</r>", "Zürich 風"]
    numbers = [1.5, math.inf, -math.inf, math.nan, 1e-300, 3]
    workbook.write_workbook({"t": pd.DataFrame({"=name": texts, "value": numbers})}, tmp_path / "w.xlsx")
    names, values = openpyxl.load_workbook(tmp_path / "w.xlsx")["t"].columns
    assert [cell.value for cell in names] == ["=name", *texts]
    assert {(cell.data_type, cell.hyperlink) for cell in names} == {("s", None)}
    assert [cell.value for cell in values] == ["value", 1.5, "inf", "-inf", None, 1e-300, 3]


def test_long_tables_and_long_or_clashing_names_lose_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "_MOST_ROWS", 2)
    one = pd.DataFrame({"x": [1]})
    tables = {"a" * 40: one, "A" * 41: one, "b/c": pd.DataFrame({"x": [1, 2, 3]})}
    workbook.write_workbook(tables, tmp_path / "w.xlsx")
    sheets = openpyxl.load_workbook(tmp_path / "w.xlsx")
    assert sheets.sheetnames == ["a" * 31, "A" * 27 + " (2)", "b_c", "b_c (2)"]
    assert list(sheets["b_c (2)"].values) == [("x",), (3,)]
