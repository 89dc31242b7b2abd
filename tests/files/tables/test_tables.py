import openpyxl
import pytest

import gfgm_sim as gs
from gfgm_sim.files.loss_tables import columns
from gfgm_sim.files.tables import Dialect
from gfgm_sim.support import limits

CLEAN = "Year,Bâtiment,Loss\n1,1234.5,0\n2,0.25,-7\n3,1000000,12.125\n"
EXPECTED = {"Bâtiment": [1234.5, 0.25, 1e6], "Loss": [0, -7, 12.125]}
EUROPEAN = "Year;Bâtiment;Loss\n1;1.234,5;0\n2;0,25;-7\n3;1.000.000;12,125\n"


@pytest.fixture
def read(tmp_path):
    def run(content, names=tuple(EXPECTED), **dialect):
        (tmp_path / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return {name: list(values) for name, values in columns(tmp_path / "t.csv", names, Dialect(**dialect)).items()}

    return run


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252", "mac_roman", "cp850")
        ),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.replace("Bâtiment,Loss", " BA\u0302TIMENT , loss"),
        "Fire losses, by year\nLoss\n\n" + CLEAN,
        EUROPEAN,
        "sep=;\n" + EUROPEAN,
        EUROPEAN.replace("1.234,5", "1\u202f234,50 €").replace("1.000.000", "1 000 000 €").replace("-7", "\u22127"),
        'Year,Bâtiment,Loss\n1," $   1,234.50 ",0\n2,$.25,(7.00)\n3,"$1,000,000",1.2125e1\n',
        "Year;Bâtiment;Loss\n1;CHF 1'234.50;0\n2;CHF 0.25;7-\n3;CHF 1'000'000;12.125\n",
        'Note,Bâtiment,Loss\n"two\nlines",1234.5,0\n"a ""b""",0.25,-7\n,1000000,12.125',
    ],
)
def test_a_file_as_people_save_it_reads_like_the_clean_one(read, content):
    assert read(content) == EXPECTED


def test_one_column_with_decimal_commas(read):
    assert read("Loss\n1,5\n2,25\n", ["Loss"]) == {"Loss": [1.5, 2.25]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('a,b\n"1,234",2\n5,6\n', r"t.csv, row 2, column 'a': '1,234' is ambiguous"),
        ("a;b\n5;6\n1.234;2\n", r"row 3, column 'a': '1.234' is ambiguous"),
        ("a;b\n1,5;6\n1;2.5\n", "row 2, column 'a'.*decimal comma.*row 3, column 'b'"),
        ("Title\n\na,b\n1,2\n\n3,\n", "row 6, column 'b': the cell is empty"),
        ("a,b\n1,2\n3\n", "row 3, column 'b': the cell is empty"),
        *(
            (f"a,b\n1,{cell}\n", "row 2, column 'b'.*not a number")
            for cell in ("n/a", "NaN", "inf", "1e999", "5%", "1/2", "1_0", "-", "1.2.3")
        ),
        ("a,b\n$1,2\n€2,3\n", r"row 3, column 'a': the column mixes"),
        ("a,b\n1,234.5,2\n", "row 2: has more cells"),
        ("id,a,b\nx,1,2\nTotal,1,2\n", "row 3: looks like a sum"),
        ('a,b,c\n1,2,"x\n3,4,y\n5,6,z\n', "row 2.*quotation mark"),
        ("id,a,b\nx,1,2\nTotal 2020,1,2\n", "row 3: looks like a sum"),
        ("a,b\n1,2\na,b,c\n3,4,5\n", "row 3: has more cells"),
        ("a,b\n1,2 MIO\n", "not a number"),
        ("a,b,A\n1,2,3\n", "more than once"),
        ("a,bb\n1,2\n", "no column 'b'; did you mean 'bb'"),
        ("a,b\n", "no rows"),
        ("", "no header"),
        (b"\x89PNG\0\0\x01\x02\x03\x04\x05\x06\x07\x08", "not a text file"),
        (b"PK\x03\x04 broken", "not a workbook"),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(read, content, message):
    with pytest.raises(gs.InputError, match=message):
        read(content, ["a", "b"])


def test_a_stated_decimal_mark_settles_it(read):
    assert [read('a\n"1,234"\n', ["a"], decimal=mark)["a"] for mark in ".,"] == [[1234], [1.234]]


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "t.xlsx"
    book.active.append(["Read me"])
    sheet = book.create_sheet("Data")
    for row in (
        [None, "Fire losses"],
        [],
        [None, "BÂTIMENT ", "Loss"],
        [None, 1234.5, 0],
        [None, "0.25", -7],
        [None, 10**6, 12.125],
    ):
        sheet.append(row)
    book.save(path)
    assert {name: list(values) for name, values in columns(path, list(EXPECTED), Dialect()).items()} == EXPECTED
    book.copy_worksheet(sheet)["C5"] = True
    book.save(path)
    with pytest.raises(gs.InputError, match="set sheet"):
        columns(path, ["Loss"], Dialect())
    with pytest.raises(gs.InputError, match="sheet 'Data Copy', row 5, column 'Loss'"):
        columns(path, ["Loss"], Dialect(sheet="data copy"))
    sheet["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(gs.LimitError, match="cells in a sheet"):
        columns(path, ["Loss"], Dialect())


@pytest.mark.parametrize("cell", ["#N/A", "=A2*10"])
def test_an_error_or_an_uncalculated_formula_is_no_blank_row(cell, tmp_path):
    book = openpyxl.Workbook()
    for value in ("Loss", 1, cell):
        book.active.append([value])
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(gs.InputError, match="row 3, column 'Loss'"):
        columns(tmp_path / "t.xlsx", ["Loss"], Dialect())


def test_a_vast_file_is_refused_unread(tmp_path):
    with (tmp_path / "vast.csv").open("wb") as file:
        file.truncate(limits.TABLE_BYTES.most + 1)
    with pytest.raises(gs.LimitError, match="bytes in a table"):
        columns(tmp_path / "vast.csv", ["a"], Dialect())
