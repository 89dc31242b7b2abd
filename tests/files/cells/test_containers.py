"""Tables in gzip and Parquet, titles above one column, and settings that were pasted."""

import gzip
import sys
import tracemalloc
from dataclasses import replace
from datetime import date
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import gfgm_sim as gs
from gfgm_sim.files.options import load_problem
from gfgm_sim.files.tables import Dialect, read_table
from gfgm_sim.support import limits

CSV = b"Year,Loss\n1,0.5\n2,7\n"
SETTINGS = (
    '[dependence]\np = 0.5\nlaw = "independent"\n[[risk]]\nname = "Bâtiment"\nvalues = [3]\nprobabilities = [1]\n'
)


def losses(path, columns=("Loss",)):
    table = read_table(path, columns, Dialect())
    return list(table.numbers(*table.cells)[0])


@pytest.fixture
def saved(tmp_path):
    def save(content, name="t.csv"):
        if isinstance(content, dict):
            pq.write_table(pa.table(content), tmp_path / "t.parquet", row_group_size=50)
            return tmp_path / "t.parquet"
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "packed", [gzip.compress(CSV), gzip.compress(CSV[:12]) + gzip.compress(CSV[12:])], ids=["one", "several"]
)
def test_gzip_in_one_part_or_several(saved, packed):
    assert losses(saved(packed, "t.csv.gz")) == [0.5, 7]


def test_no_cut_or_damaged_gzip_gives_other_numbers(saved):
    packed = gzip.compress(CSV)
    for size in range(2, len(packed)):
        with pytest.raises(gs.InputError, match="gzip file is cut short"):
            losses(saved(packed[:size]))
    for k in (2, 15, len(packed) - 6):
        with pytest.raises(gs.InputError, match="gzip file is"):
            losses(saved(packed[:k] + bytes([packed[k] ^ 255]) + packed[k + 1 :]))


def test_the_limit_is_on_unpacked_bytes_and_takes_no_memory(saved, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_BYTES", replace(limits.TABLE_BYTES, most=2**25))
    path = saved(gzip.compress(b"1\n" * 2**19) * 40)
    tracemalloc.start()
    with pytest.raises(gs.LimitError, match="unpacked"):
        losses(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2**23


@pytest.mark.parametrize(
    "column",
    [
        pa.array([0.1, 7]),
        pa.array([0.1, 7], pa.float32()),
        pa.array([Decimal("0.10"), Decimal("7.00")]),
        pa.array(["0.1", "7"]),
        pa.array(["0.1", "7"]).dictionary_encode(),
    ],
)
def test_parquet_columns_of_each_type(saved, column):
    unused = {"Nested": [{"a": [1], "b": "x"}, None], "Day": [date(2020, 1, 1), None], "Raw": [b"\xff", None]}
    assert losses(saved({**unused, "Loss": column})) == [0.1, 7]


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([1, None, 4], "row 2, column 'Loss': the cell is empty"),
        (["1", None], "row 2, column 'Loss': the cell is empty"),
        ([1, float("nan")], "row 2, column 'Loss': 'nan' is not a number"),
        (pa.array([5], pa.duration("s")), "row 1, column 'Loss': .* is not a number"),
        ([[1]], "holds a list"),
    ],
)
def test_parquet_cells_that_are_no_loss(saved, column, message):
    with pytest.raises(gs.InputError, match=message):
        losses(saved({"Loss": column}))


@pytest.mark.parametrize("limit", ["TABLE_ROWS", "SHEET_CELLS", "TABLE_BYTES"])
def test_parquet_limits_come_from_its_metadata(saved, monkeypatch, tmp_path, limit):
    path = tmp_path / "t.parquet"
    pq.write_table(pa.table({"Loss": [0.0] * 5000}), path, use_dictionary=False, compression="zstd")
    monkeypatch.setattr(limits, limit, replace(getattr(limits, limit), most=4999))
    monkeypatch.delattr(pq, "ParquetFile")
    assert path.stat().st_size < 4999
    with pytest.raises(gs.LimitError):
        losses(path)


def test_parquet_cut_short_or_without_its_extra(saved, monkeypatch):
    path = saved({"Loss": [1, 2]})
    with pytest.raises(gs.InputError, match="not a Parquet file that can be read"):
        losses(saved(path.read_bytes()[:-9]))
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(gs.InputError, match=r"gfgm-sim\[parquet\]"):
        losses(path)
    assert losses(saved(b"PAR1,Loss\n1,2\n")) == [2]


@pytest.mark.parametrize(
    "text",
    ["Losses\n\nLoss\n0.5\n7\n", "Fire losses of 2020\nLoss\n0.5\n7\n", "Fire losses, by year\nLoss\n0,5\n7\n"],
)
def test_a_title_above_one_column(saved, text):
    assert losses(saved(text.encode()), ()) == losses(saved(text.encode())) == [0.5, 7]


def test_a_word_in_place_of_the_first_loss_is_not_lost_in_silence(saved):
    for word in ("N/A", "nan", "12x", "about 12", '""'):
        with pytest.raises(gs.InputError, match="row 2, column 'Loss'"):
            losses(saved(f"Loss\n{word}\n7\n".encode()), ())
    with pytest.warns(gs.ModelWarning, match="'pending' in row 2 is read as the header"):
        losses(saved(b"Loss\npending\n7\n"), ())


def test_a_table_in_a_fence(saved):
    assert losses(saved(b"```csv\r\n" + CSV + b"```\r\n")) == [0.5, 7]


def test_settings_in_a_fence(saved):
    assert gs.load_portfolio(saved(f"\n```toml\n{SETTINGS}```\n\n".encode())).names == ("Bâtiment",)
    with pytest.raises(gs.InputError, match="line 2 is a Markdown fence"):
        gs.load_portfolio(saved(f"Here it is:\n```toml\n{SETTINGS}```\n".encode()))


def test_settings_in_a_code_page(saved):
    with pytest.warns(gs.ModelWarning, match="not Unicode and was read as cp1252"):
        assert gs.load_portfolio(saved(SETTINGS.encode("cp1252"))).names == ("Bâtiment",)
    # The second byte of this character is a backslash in any Western code page.
    with pytest.warns(gs.ModelWarning), pytest.raises(gs.InputError, match="legacy code page"):
        gs.load_portfolio(saved(SETTINGS.replace("Bâtiment", "表").encode("cp932")))


@pytest.mark.parametrize("name", ["t.csv.gz", "t.parquet"])
def test_run_and_fit_take_the_bare_table(cli, tmp_path, name):
    table = pd.DataFrame({"A": range(40), "B": [7 * k % 40 for k in range(40)]})
    (table.to_csv if name.endswith("gz") else table.to_parquet)(path := tmp_path / name, index=False)
    assert "--columns, from A,B" in cli("run", path).err
    options = ["--columns=A,B", "--p=1/2", "--measure=mean", "--json"]
    assert cli("fit", path, *options, "--out", tmp_path / "fitted.toml").status == 0
    assert [margin.mean() for margin in gs.load_portfolio(tmp_path / "fitted.toml").margins] == [19.5, 19.5]


def test_rtol_comes_from_the_file_or_the_command_line(cli, saved):
    path = saved(f"rtol = 0.01\n{SETTINGS}".encode(), "p.toml")
    assert [load_problem(path, None, Dialect(), None, {"rtol": rtol}).rtol for rtol in (None, 1e-3)] == [0.01, 1e-3]
    assert "rtol must lie between" in cli("run", path, "--rtol", "5").err


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY"])
@pytest.mark.parametrize("zone", ["UTC", "Europe/Zurich", "Unknown/Zone"])
def test_parquet_with_delta_encodings_and_a_time_zone(tmp_path, encoding, zone):
    table = pa.table({"Note": ["a", None], "At": pa.array([0, 1], pa.timestamp("us", zone)), "Loss": [3, 7]})
    encodings = {"Note": encoding, "Loss": "DELTA_BINARY_PACKED"}
    pq.write_table(table, tmp_path / "t.parquet", use_dictionary=False, column_encoding=encodings)
    assert losses(tmp_path / "t.parquet") == [3, 7]


@pytest.mark.parametrize("ids", [range(101, 104), range(30, 0, -10)])
def test_an_index_that_parquet_holds_only_in_its_metadata(tmp_path, monkeypatch, ids):
    monkeypatch.setattr("gfgm_sim.files.cells.parquet._BATCH_CELLS", 2)
    pd.DataFrame({"Loss": [1, 2, 3]}, pd.RangeIndex.from_range(ids, "Loan ID")).to_parquet(tmp_path / "t.parquet")
    assert losses(tmp_path / "t.parquet", ["Loan ID"]) == list(ids)


@pytest.mark.parametrize(
    "text", ['{"Loss": [1, 2]}', '[\n {\n  "Loss": 1\n }\n]', "[1.5, 2]", '[["Loss"], [1]]', '{"Loss":1}\n{"Loss":2}']
)
def test_json_is_called_by_its_name(saved, cli, text):
    with pytest.raises(gs.InputError, match="is JSON"):
        losses(saved(text.encode()))
    assert "is JSON" in cli("run", saved(text.encode(), "t.json")).err


def test_brackets_in_a_header_are_not_json(saved):
    assert losses(saved(b"[1],[Year],Loss\n1,1,5\n")) == [5]
