"""The page as a board reads it, for normal risks under a Gaussian copula, whose figures have closed forms."""

import re
from html import unescape

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

from gfgm_sim.plot.shares import concentration
from gfgm_sim.report.page import _told_once
from gfgm_sim.report.range_sketches import _with_even_limits

BOOK = """
title = "Review <2026>"
unit = "EUR m"
measures = ["mean", "SCR 0.995", "ES 0.99"]
return_periods = false
dependence = {copula = "gaussian", correlation = 0.25}
simulation = {draws = 5000, seed = 1}
risk = [
  {name = "Motor", distribution = "normal", mean = 100, sd = 10},
  {name = "Market", distribution = "normal", mean = -8.6e-6, sd = 20},
]
"""


def test_the_page_opens_with_the_first_measure_and_its_shares_add_up(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("gfgm_sim.report.sketches.sketches", lambda analysis: [])
    (tmp_path / "p.toml").write_text(BOOK)
    printed = cli("run", tmp_path / "p.toml", "--out", tmp_path / "o").out
    page = (tmp_path / "o" / "report.html").read_text(encoding="utf-8")
    opening = unescape(re.search('class="opening">(.*?)</p>', page)[1])
    variance = 100 + 400 + 2 * 50
    assert f"SCR 0.995, is {stats.norm.ppf(0.995) * variance**0.5:.2f} EUR m" in opening
    assert "Market (75%), followed by Motor (25%)" in opening  # (400 + 50) / 600. By ES, Motor would lead.
    assert "Model risk" in opening
    assert "<h1>Review &lt;2026&gt;</h1>" in page
    assert page.index('class="opening"') < page.index("Cross-check") < page.index("2 risks, Gaussian")
    assert re.search(r"\ntotal +100 .* 63\.09\d* .* 100\n", printed)
    assert re.search(r"\nMarket +0 +20 +0 ", printed)
    stored = xr.load_dataset(tmp_path / "o" / "results.nc")
    assert (stored.attrs["title"], stored.attrs["unit"]) == ("Review <2026>", "EUR m")
    assert stored["mean"].values[1] == pytest.approx(-8.6e-6)


def test_warnings_that_differ_only_in_the_measure_are_one():
    warnings = ["no error for ES 0.9: heavy", "other", "no error for ES 0.99: heavy", "other", "no error for mean: few"]
    merged = _told_once(warnings, ["ES 0.9", "ES 0.99", "mean"])
    assert merged == ["no error for ES 0.9, ES 0.99: heavy", "other", "no error for mean: few"]


def test_a_drawn_limit_has_no_spike_and_is_nowhere_tighter_than_the_proof():
    ends = {"lower": [5, 6, 7], "lower_limit": [5, 4, 7], "upper": [8, 9, 10], "upper_limit": [8, 10, 10]}
    ends |= {"envelope_lower": [3.5] * 3, "envelope_upper": [np.inf] * 3}
    drawn = _with_even_limits(xr.Dataset({name: ("p", values) for name, values in ends.items()}))
    assert drawn["lower_limit"].values.tolist() == [3.5, 4, 5]
    assert drawn["upper_limit"].values.tolist() == [9, 10, 11]


def test_a_legend_stands_clear_of_the_curves():
    figure = Figure(layout="constrained")
    ax = concentration(xr.DataArray([3.0, 2.0, 1.0]), "ES", ax=figure.subplots())
    figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    assert 0 <= box.y0 < box.y1 < ax.bbox.y0
