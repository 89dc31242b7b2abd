"""Plain rows are read all at once, to the same cells, floats and refusals as row by row."""

import random

import numpy as np
import pytest

import gfgm_sim as gs
from gfgm_sim.errors import InputError
from gfgm_sim.files.cells import sheets
from gfgm_sim.files.cells.plain import PlainColumn
from gfgm_sim.files.tables import Dialect, read_table

NUMBERS = ["1", "-0", "007", "12.5", "1.234", ".5", "5.", "-3.25", "12345678", "0.1234567890123456789"]
ODD = ["", " ", " 4", "4 ", "-", ".", "1-", "1.2.3", "1.234.567", "+1", "1e3", "1_0", "nan", "Total", "Sum 2", "é"]
ODD += ['"5"', '""', "1,5", "1;5", "\n", "\r", "\x0c", "$3", "9" * 70]


def outcome(path, columns):
    try:
        table = read_table(path, columns, Dialect())
    except InputError as error:
        return str(error)
    try:
        numbers = [each.tobytes() for each in table.numbers(*columns)]
    except InputError as error:
        numbers = str(error)
    return list(table.rows), [list(cells) for cells in table.cells.values()], table.rows_below, numbers


def test_random_tables_read_as_they_do_row_by_row(tmp_path, monkeypatch):
    rng, path = random.Random(1), tmp_path / "losses.csv"
    for _ in range(400):
        names = ["Loss", "Paid", "Cost"][: rng.randint(1, 3)]
        rows = [[rng.choice(ODD if rng.random() < 0.12 else NUMBERS) for _ in names] for _ in range(rng.randint(0, 4))]
        delimiter, newline = rng.choice(",;\t"), rng.choice(["\n", "\r\n"])
        text = newline.join(map(delimiter.join, [names, *rows])) + newline * rng.randint(0, 2)
        path.write_bytes((rng.choice(["", "Claims" + newline * 2]) + text).encode())
        columns = rng.sample(names, rng.randint(1, len(names)))
        at_once = outcome(path, columns)
        with monkeypatch.context() as patch:
            patch.setattr(sheets, "plain_rows", lambda *_: None)
            assert at_once == outcome(path, columns), text


def test_floats_are_exact_to_the_bit(tmp_path):
    losses = np.random.default_rng(1).lognormal(7, 2, 20_000)
    (path := tmp_path / "losses.csv").write_text("Line,Loss\n" + "".join(f"Fire,{x!r}\n" for x in losses.tolist()))
    table = read_table(path, ["Loss"], Dialect())
    assert isinstance(table.cells["Loss"], PlainColumn)
    assert np.array_equal(table.numbers("Loss")[0], losses)


@pytest.mark.parametrize("quote", ["", '"'])
def test_rows_are_one_event_if_their_whole_names_agree(tmp_path, quote):
    rows = [(2, "", 8), (2, "", 16), (1, "Hurricane A", 1), (1, "Hurricane B", 2), (1, "Hurricane A", 4)]
    lines = [f"{year},{quote}{event}{quote},{loss}" for year, event, loss in rows]
    (tmp_path / "years.csv").write_text("\n".join(["Year,Event,Loss", *lines]))
    (path := tmp_path / "book.toml").write_text(
        '[dependence]\np = 0.5\nlaw = "independent"\n'
        '[[risk]]\nname = "Wind"\nfile = "years.csv"\ntable = "year-loss"\nyears = 2\n'
    )
    ceded = gs.Treaty(limit=4, per="event").ceded(gs.load_portfolio(path).margins[0])
    assert ceded.mean() == pytest.approx((4 + 2 + 4 + 4) / 2)
