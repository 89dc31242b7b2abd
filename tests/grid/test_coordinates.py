"""The labels of a grid: numbers for fractions, and names in their own order."""

from fractions import Fraction

import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import gfgm_sim as gs


@pytest.mark.parametrize("p", [["1/2", "1/10", "1/4"], [Fraction(1, 2), Fraction(1, 10), 0.25]])
def test_fractions_keep_their_labels_and_gain_numbers(p, tmp_path):
    grid = gs.run_grid(lambda **_: 1, {"p": p, "d": [2], "kind": ["1/2", "half"]}, store=tmp_path)
    assert set(grid.coords) == {"p", "p_numeric", "d", "kind"}
    assert grid["p"].values.tolist() == list(map(str, p))
    assert grid["p_numeric"].values.tolist() == [0.5, 0.1, 0.25]
    xr.testing.assert_identical(gs.load_grid(tmp_path), grid)


def test_a_name_of_the_users_is_not_taken_for_the_numbers():
    assert gs.run_grid(lambda p: {"p_numeric": 7}, {"p": ["1/2"]})["p_numeric"].item() == 7
    assert gs.run_grid(lambda **_: 1, {"p": ["1/2"], "p_numeric": [7]})["p_numeric"].item() == 7


def test_a_band_puts_fractions_at_their_numbers():
    grid = gs.run_grid(lambda p: gs.risk_bounds([stats.expon()] * 2, p, "std"), {"p": ["1/2", "1/10", "2/3"]})
    ax = gs.plot.band(grid, ax=Figure().subplots())
    assert ax.lines[0].get_xdata().tolist() == [0.1, 0.5, 2 / 3]
    assert ax.lines[0].get_ydata().tolist() == grid["lower"].values[[1, 0, 2]].tolist()
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["1/10", "1/2", "2/3"]


def test_risks_keep_their_order(tmp_path):
    def cell(d):
        return {"share": pd.Series({f"X{j}": j for j in range(1, d + 1)})}

    grid = gs.run_grid(cell, {"d": [2, 12, 3]}, store=tmp_path)
    assert grid["share_0"].values.tolist() == [f"X{j}" for j in range(1, 13)]
    assert grid["share"].sel(d=3).fillna(0).values.tolist() == [1, 2, 3] + [0] * 9
    xr.testing.assert_identical(gs.load_grid(tmp_path), grid)


def test_names_that_the_longest_list_lacks_come_last():
    books = {"small": ["motor", "cyber"], "large": ["wind", "fire", "motor"]}
    grid = gs.run_grid(lambda names: xr.DataArray(list(map(len, names)), {"risk": names}), {"names": books})
    assert grid["risk"].values.tolist() == ["wind", "fire", "motor", "cyber"]
    assert grid["value"].fillna(0).values.tolist() == [[0, 0, 5, 5], [4, 4, 5, 0]]
