"""What a reader is told when exact values are rough."""

import re

import pytest
import xarray as xr

from gfgm_sim.exact.calculator import Exact

BOOK = """
measures = ["SCR 0.995"]
return_periods = [10]
dependence = {p = 0.8, law = "comonotone"}
simulation = {draws = 20000, seed = 1}
risk = [
  {name = "Motor", sector = "Retail", distribution = "gamma", mean = 900000, cv = 0.1},
  {name = "Fire", sector = "Trade", distribution = "gamma", mean = 900000, cv = 0.3},
]
"""


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr("gfgm_sim.report.sketches.sketches", lambda analysis: [])
    (tmp_path / "p.toml").write_text(BOOK)
    return tmp_path / "p.toml"


def inflate_errors(monkeypatch, to):
    accurate = Exact.figure

    def rough(self, measure):
        figure = accurate(self, measure)
        return figure._replace(error=to, share_errors=None if figure.shares is None else figure.share_errors + to)

    monkeypatch.setattr(Exact, "figure", rough)


def test_an_accurate_book_passes_without_a_sign_of_doubt(path, cli):
    outcome = cli("run", path)
    assert (outcome.status, outcome.err, "±" in outcome.out, "Passed" in outcome.out) == (0, "", False, True)


def test_a_rough_value_is_shown_with_its_error_and_has_not_passed(path, cli, monkeypatch):
    accurate = cli("run", path, "--json").json["measures"]["SCR 0.995"]
    inflate_errors(monkeypatch, to=2e7)
    outcome = cli("run", path, "--out", path.parent / "o")
    page = (path.parent / "o" / "report.html").read_text(encoding="utf-8")
    for text in outcome.out, page:
        shown = [float(each.replace(",", "")) for each in re.findall(r"([\d,]+) ± 20,000,000", text)]
        for value in accurate["exact"], *accurate["allocation"].values():
            assert pytest.approx(value, rel=5e-4) in shown
        assert ("inconclusive" in text, "Passed" in text, "After ± stands" in text) == (True, False, True)
        assert "The numerical error of SCR 0.995 is large" in text
    for text in outcome.err, page:
        assert text.count("cross-check of SCR 0.995 is inconclusive") == 1
    assert outcome.status == 0
    stored, printed = xr.load_dataset(path.parent / "o" / "results.nc"), cli("run", path, "--json").json
    assert (stored["passed"].item(), stored.attrs["verdict"]) == (False, "inconclusive")
    assert (printed["passed"], printed["verdict"]) == (False, "inconclusive")


def test_a_grid_with_rough_values_has_not_passed(tmp_path, cli, monkeypatch):
    text = 'measures = ["ES"]\naxes = {p = [0.5], d = [2]}\nsimulation = {draws = 5000, seed = 1}\n'
    (tmp_path / "e.toml").write_text(f'{text}margins.a = {{distribution = "exponential", mean = 1}}')
    inflate_errors(monkeypatch, to=10.0)
    outcome = cli("grid", tmp_path / "e.toml", "--out", tmp_path / "o")
    assert (outcome.status, "inconclusive" in outcome.out, "Passed" in outcome.out) == (0, True, False)


def test_round_off_is_shown_as_zero_but_a_tiny_figure_is_not(path, cli):
    path.write_text("""
measures = ["VaR 0.5", "ES 0.5"]
dependence = {p = 0.5, law = "independent"}
simulation = {draws = 20000, seed = 1}
risk = [
  {name = "Large", values = [0, 2e6], probabilities = [0.9, 0.1]},
  {name = "Tiny", values = [0, 1e-6], probabilities = [0.9, 0.1]},
]
""")
    rows = [line.split() for line in cli("run", path).out.splitlines()]
    assert ["VaR", "0.5", "0", "0", "0", "-"] in rows
    assert ["ES", "0.5", "400,000", "400,000", "0", "0"] in rows  # Over the upper half of the years, ES adds up.
    (tiny,) = (row for row in rows if row[:1] == ["Tiny"])
    assert float(tiny[-2]) == pytest.approx(2e-7)
