import json

import pandas as pd
import pytest
import xarray as xr

import gfgm_sim as gs

RISKS = "".join(
    f'[[risk]]\nname = "R{k}"\nsector = "{"=North" if k % 3 else "South"}"\n'
    f"values = [0, {1 + k % 2}]\nprobabilities = [0.8, 0.2]\n"
    for k in range(24)
)
SECTORS = 'law = "sectors"\nwithin = 0.6\nbetween = 0.2\n'
QUESTIONS = '[[cover]]\nattachment = 10\n[[stress]]\nrisk = "R1"\nabove = 0\n'


def book_file(folder, law, rest=""):
    text = f'measures = ["ES 0.9"]\n[dependence]\np = 0.5\n{law}\n[simulation]\ndraws = 5000\nseed = 1\n{RISKS}{rest}'
    (folder / "p.toml").write_text(text)
    return folder / "p.toml"


def test_a_whole_run_sums_the_contributions_by_sector(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("gfgm_sim.report.sketches.sketches", lambda analysis: [])
    outcome = cli("run", book_file(tmp_path, SECTORS, QUESTIONS), "--out", tmp_path / "o", "--json")
    printed, results = json.loads(outcome.out), xr.load_dataset(tmp_path / "o" / "results.nc")
    south = results["allocation"].values[0, ::3].sum()
    assert printed["sectors"]["South"]["allocation"]["ES 0.9"] == pytest.approx(south)
    table = pd.read_csv(tmp_path / "o" / "sector_allocations.csv").set_index("sector")
    assert table["risks"].to_dict() == {"'=North": 16, "South": 8}
    assert table["mean"]["South"] == pytest.approx(0.2 * 12)
    assert table["allocation"].sum() == pytest.approx(results["exact"].item())
    page = (tmp_path / "o" / "report.html").read_text(encoding="utf-8")
    assert "Sectors and their Euler contributions" in page
    assert "rank correlation of at most 0.2 and 0.0667" in page  # With p = 1/2, a third of the indicators'.


def test_a_tree_at_an_end_of_the_range_is_named_and_not_listed():
    from gfgm_sim.report.sections.answer import _outcomes

    chain = gs.bernoulli.tree(0.5, [(j, j + 1, 1) for j in range(99)])
    assert _outcomes(chain) == [("the chosen tree law", 1.0)]


def test_sectors_of_a_portfolio_made_in_python_reach_the_results():
    law = gs.bernoulli.sectors(0.5, ["a", "a", "b"], 0.5, 0.1)
    book = gs.Portfolio([gs.Discrete([0, 1], [0.5, 0.5])] * 3, gs.GFGM(law))
    assert list(gs.analyse(book, "std", 1000, rng=1)["sector"].values) == ["a", "a", "b"]
