"""``gs.analyse``, beside the command line and the files that both write."""

import re
import warnings
from html import unescape

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import gfgm_sim as gs

FILE = """
measures = ["ES 0.9"]
risk = [{name = "Fire", values = [0, 1], probabilities = [0.5, 0.5]}, {name = "Flood", distribution = "%s}]
dependence = {p = 0.5, law = "comonotone"}
simulation = {draws = 4000, seed = 3}
"""
LIGHT, HEAVY = FILE % 'exponential", mean = 2', FILE % 'pareto", shape = 1.5, scale = 1'


@pytest.fixture
def write(tmp_path):
    def write(text):
        (tmp_path / "p.toml").write_text(text)
        return tmp_path / "p.toml"

    return write


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr("gfgm_sim.report.sketches.sketches", lambda analysis: [])


@pytest.mark.parametrize("text", [LIGHT, HEAVY, LIGHT.replace(', law = "comonotone"', "")])
@pytest.mark.filterwarnings("ignore::gfgm_sim.ModelWarning")
def test_the_dataset_is_the_one_that_the_command_line_stores(text, write, cli, tmp_path, no_plots):
    cli("run", write(text), "--out", tmp_path / "out")
    results = gs.analyse(write(text))
    xr.testing.assert_identical(results, xr.load_dataset(tmp_path / "out" / "results.nc"))
    assert bool(results.attrs["warnings"]) == (text == HEAVY)


def test_arguments_take_precedence_and_a_portfolio_is_as_its_file(write):
    results = gs.analyse(str(write(LIGHT)), ["std"], 2e3, rng=7)
    assert (results["measure"].item(), results.attrs["draws"], results.attrs["seed"]) == ("std", 2000, 7)
    xr.testing.assert_identical(results, gs.analyse(gs.load_portfolio(write(LIGHT)), gs.Std(), 2000, rng=7, n_jobs=2))


def test_each_warning_is_raised_once_under_the_callers_filters(write):
    with pytest.warns(gs.ModelWarning) as caught:
        results = gs.analyse(write(HEAVY))
    assert [str(each.message) for each in caught] == results.attrs["warnings"].splitlines()
    with warnings.catch_warnings(action="error"), pytest.raises(gs.ModelWarning):
        gs.analyse(write(HEAVY))


def test_a_portfolios_report_has_the_call_that_repeats_it(tmp_path, no_plots):
    book = gs.Portfolio([stats.expon()] * 2, gs.GFGM(gs.bernoulli.independent([0.5] * 2), survival=True))
    results = gs.analyse(book, "std", 2000, rng=np.random.default_rng(1), out=str(tmp_path))
    assert results["exact"].item() == pytest.approx(2**0.5)
    xr.testing.assert_identical(results, xr.load_dataset(tmp_path / "results.nc"))
    call = unescape(re.search(r"<pre>(.*?)</pre>", (tmp_path / "report.html").read_text(encoding="utf-8"))[1])
    xr.testing.assert_identical(results, eval(call, {"gs": gs, "book": book}))


@pytest.mark.parametrize("law", ["", ', law = "comonotone"'])
def test_one_risk_has_values_and_no_range(law, write, cli, tmp_path, no_plots):
    text = f'measures = ["ES 0.9"]\nrisk = [{{distribution = "exponential", mean = 1}}]\ndependence = {{p = 0.5{law}}}'
    printed = cli("run", write(text), "--draws", 2000, "--seed", 1, "--out", tmp_path).out
    value = re.search(r"measure +value\n.*\nES 0.9 +(\S+)\n", printed)[1]
    assert float(value) == pytest.approx(1 + np.log(10), rel=1e-4)
    assert "worst" not in printed
    assert "worst case" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_bad_arguments_are_named(write):
    with pytest.raises(gs.InputError, match="source must be"):
        gs.analyse([stats.expon()])
    with pytest.raises(gs.InputError, match="out must be"):
        gs.analyse(write(LIGHT), out=True)
    with pytest.raises(gs.InputError, match="measures is empty"):
        gs.analyse(write(LIGHT), [])
