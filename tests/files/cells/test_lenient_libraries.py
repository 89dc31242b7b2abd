"""Files on which ``csv`` or calamine, left to themselves, lose a row, invent a number, or crash."""

import os
import re
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlsxwriter

import gfgm_sim as gs
from gfgm_sim.files.loss_tables import columns, only_column
from gfgm_sim.files.tables import Dialect

SHEET = "xl/worksheets/sheet1.xml"
HEADER = '<row><c t="inlineStr"><is><t>loss</t></is></c></row><row><c><v>1</v></c></row>'


def losses(path, **dialect):
    return list(columns(path, ["loss"], Dialect(**dialect))["loss"])


@pytest.fixture
def text(tmp_path):
    def write(content):
        (tmp_path / "t.csv").write_text(content)
        return tmp_path / "t.csv"

    return write


@pytest.fixture
def sheet(tmp_path):
    """A workbook whose sheet has a header, the loss 1, and then these rows of XML."""

    def write(rows, before="", after="", prefix=""):
        openpyxl.Workbook().save(tmp_path / "empty.xlsx")
        xml = f"<worksheet>{before}<sheetData>{HEADER}{rows}</sheetData>{after}</worksheet>"
        xml = re.sub(r"<(/?)(?=\w)", rf"<\1{prefix}:", xml) if prefix else xml
        space = f' xmlns{":" * bool(prefix)}{prefix}="http://schemas.openxmlformats.org/spreadsheetml/2006/main">'
        with zipfile.ZipFile(tmp_path / "empty.xlsx") as old, zipfile.ZipFile(tmp_path / "t.xlsx", "w") as new:
            for part in old.namelist():
                new.writestr(part, xml.replace(">", space, 1) if part == SHEET else old.read(part))
        return tmp_path / "t.xlsx"

    return write


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('loss,note\n1,a\n2,"open\n3\n4\n', "row 3: a quoted cell never ends"),
        ('loss,note,more\n1,a,"open\n3,b\n4,"c"\n', "row 2: a quoted cell runs on"),
        ('loss,note\n1,"open\n3,b\n4,5 inch"\n', "row 2: a quoted cell runs on"),
        ('note,loss\na,1\n",2\n",3\n', "row 3: a quoted cell runs on"),
        ('"Fire losses\nloss\n1\n', "row 1: a quoted cell never ends"),
        ('note,loss,paid\n"open,1,"x",2\n', "row 2: .* goes on after"),
        ('loss\n1\n"2"3\n', "row 3: the cell '\"2\"3' goes on after"),
        ('id;loss\n23;"2"3\n', "row 2: .* goes on after"),
        ('loss\n1\n""\n4\n', "row 3, column 'loss': the cell is empty"),
        ('loss\n1\n""', "row 3, column 'loss': the cell is empty"),
    ],
)
def test_quotation_marks_lose_no_row_and_make_no_number(text, content, message):
    with pytest.raises(gs.InputError, match=message):
        losses(text(content))


@pytest.mark.parametrize(
    "content",
    [
        '"note" , "loss" \n"a" , "1" \n"b\nc" , "4" \n',
        '"Fire" losses\nnote,loss\n"Big" storm,1\n5" pipe,4\n',
        'loss,address\n1,"Mill\n12 High Street, Leeds"\n4,\n',
        '"note","loss"\n"a","1"\n"",""\n""\n"b","4"\n',
        "loss\n1\n\n  \n4\n",
    ],
)
def test_harmless_quotation_marks_and_blank_lines_are_read(text, content):
    assert losses(text(content)) == [1, 4]


def test_numbers_above_the_header_are_not_dropped_in_silence(text):
    with pytest.warns(gs.ModelWarning, match="row 3 is taken for the header"):
        assert list(only_column(text("1\n2\nunknown\n4\n"), Dialect())) == [4]


def test_a_missing_value_that_pandas_wrote_to_a_workbook(tmp_path):
    pd.DataFrame({"loss": [1, np.nan, 4]}).to_excel(tmp_path / "t.xlsx", index=False, engine="openpyxl")
    with pytest.raises(gs.InputError, match="row 3, column 'loss': the cell is empty"):
        losses(tmp_path / "t.xlsx")


@pytest.mark.parametrize("mode", ["auto", "manual"])
def test_a_placeholder_is_not_a_formulas_value(tmp_path, mode):
    with xlsxwriter.Workbook(path := tmp_path / "t.xlsx") as book:
        book.set_calc_mode(mode)
        page = book.add_worksheet()
        page.write_row("A1", ["loss", "stated", "first", "second"])
        page.write_column("A2", [1, 2, "=A2+A3"])
        page.write_column("B2", [0, 2])
        page.write_formula("B4", "=B2+B3", None, 2)
        page.write_array_formula("C2:D4", "{=A2:B4}")
    assert list(columns(path, ["stated"], Dialect())["stated"]) == [0, 2, 2]
    for column, row in (("loss", 4), ("second", 2)):
        with pytest.raises(gs.InputError, match=f"row {row}, column '{column}': the formula was never calculated"):
            columns(path, [column], Dialect())


@pytest.mark.parametrize("prefix", ["", "x"])
@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ('<c t="e" r="A3"><v>#N/A</v></c>', "an error"),
        ('<c t="e"><v>#N/A</v></c>', "an error"),
        ("<c\n r = 'A3'\n t = 'e' ><v>#DIV/0!</v></c>", "an error"),
        ('<c r="A3">\n <f>A2</f>\n <v/>\n</c>', "never calculated"),
        ('<c><f t="shared" si="0"/></c>', "never calculated"),
        ('<c t="str"><f>A2</f></c>', "never calculated"),
    ],
)
def test_a_faulty_cell_in_any_spelling(sheet, cell, message, prefix):
    with pytest.raises(gs.InputError, match=f"row 3, column 'loss': .*{message}"):
        losses(sheet(f"<row>{cell}</row><row><c><v>4</v></c></row>", prefix=prefix))


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ('<c r="A5000" t="e"><v>#N/A</v></c>', "row 5000.* an error"),
        ('<c r="A5000"><f>A2</f><v>0</v></c>', "row 5000.* never calculated"),
        ('<c r="A5000"><v>1</v></c><c r="XFD5000"><v>1</v></c>', "cells in a sheet"),
        ('<c r="A60000000"><v>1</v></c>', "cells in a sheet"),
    ],
)
def test_a_fault_among_many_plain_rows(sheet, cells, message):
    rows = {k: f'<c r="A{k}"><v>{k}</v></c>' for k in range(3, 10_000)}

    def joined(rows):
        return "".join(f'<row r="{k}">{xml}</row>' for k, xml in rows.items())

    assert losses(sheet(joined(rows))) == [1, *rows]
    with pytest.raises((gs.InputError, gs.LimitError), match=message):
        losses(sheet(joined(rows | {5000: cells})))


def test_what_only_looks_faulty_or_vast_is_read(sheet):
    rows = (
        '<!-- <c r="A2" t="e"> --><row><c><f>A2*4</f><v>4</v></c></row>'
        '<row><c t="str"><f>""</f><v></v></c></row><row r="1048576"><c r="XFD1048576" s="0"/></row>'
    )
    path = sheet(rows, '<dimension ref="A1:XFD1048576"/>', "<extLst><ext><f>A1</f></ext></extLst>")
    assert losses(path) == [1, 4]


@pytest.mark.parametrize("stated", ["", '<dimension ref="A1:A2"/>'])
@pytest.mark.parametrize(
    "far", ['<row><c r="XFD1048576"><v>1</v></c></row>', f'<row r="1000000">{"<c/>" * 99}<c><v>1</v></c></row>']
)
def test_a_sheets_size_is_measured_not_believed(sheet, stated, far):
    with pytest.raises(gs.LimitError, match=r"sheet 'Sheet', with .* cells in a sheet"):
        losses(sheet(far, stated))


@pytest.mark.parametrize("rows", ["<row><c><v>2</v></row>", '<row><c r="3"><v>2</v></c></row>'])
def test_broken_xml_is_refused(sheet, rows):
    with pytest.raises(gs.InputError, match="not a workbook that can be read"):
        losses(sheet(rows))


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_is_read_only_when_named(tmp_path, state):
    book, path = openpyxl.Workbook(), tmp_path / "t.xlsx"
    old = book.create_sheet("Old")
    old["A1"], old["A2"], old.sheet_state = "loss", 7, state
    book.save(path)
    with pytest.raises(gs.InputError, match=r"hidden sheet .* 'Old'"):
        losses(path)
    assert losses(path, sheet="old") == [7]
    book.active["A1"], book.active["A2"] = "loss", 1
    book.save(path)
    assert losses(path) == [1]


def test_a_panic_is_a_refusal(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        page = book.add_worksheet("Fire")
        page.write_row("A1", ["loss", "date"])
        page.write("A2", 1)
        page.write("B2", -1e15, book.add_format({"num_format": "yyyy-mm-dd"}))
    with pytest.raises(gs.InputError, match=r"sheet 'Fire': cannot be read .* a date"):
        losses(tmp_path / "t.xlsx")


def test_standard_error_stays_as_it_is_while_threads_read_workbooks(sheet, capfd):
    path = sheet("".join(f"<row><c><v>{k}</v></c></row>" for k in range(2, 2000)))

    def read_and_say_so(_):
        total = sum(losses(path))
        os.write(2, b"read\n")
        return total

    with ThreadPoolExecutor(4) as threads:
        assert set(threads.map(read_and_say_so, range(12))) == {1999 * 1000}
    os.write(2, b"done\n")
    assert capfd.readouterr().err == "read\n" * 12 + "done\n"
