"""The shares of a nested total's lines, against every joint outcome and against closed forms."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gfgm_sim as gs


def outcomes(book):
    """Every joint outcome with its chance, from differences of the joint cdf."""
    atoms = [margin.atoms for margin in book.margins]
    losses = np.array(list(itertools.product(*atoms)))
    chances = book.cdf(losses).reshape([len(each) for each in atoms])
    for axis in range(book.d):
        chances = np.diff(chances, axis=axis, prepend=0)
    return losses, chances.ravel()


def given_the_total(book, values):
    """The mean of any function of the risks at each value of the total."""
    losses, chances = outcomes(book)
    return lambda t: np.average(values(losses), axis=0, weights=chances * np.isclose(losses.sum(axis=1), t))


@pytest.mark.parametrize("copula", [gs.GFGM(gs.bernoulli.comonotone([0.7, 0.7])), gs.Clayton(2, 1.5)], ids=str)
def test_two_levels_against_every_outcome(copula):
    a, b = gs.Discrete([0, 1, 4], [0.5, 0.3, 0.2]), gs.Discrete([0, 3], [0.8, 0.2])
    deep = gs.Portfolio({"a": a, "b": b}, copula)
    module = gs.Portfolio({"deep": gs.total(deep), "c": gs.Discrete([0, 2, 5], [0.6, 0.3, 0.1])}, copula)
    group = gs.Portfolio({"other": gs.Discrete([0, 1, 6], [0.4, 0.4, 0.2]), "module": gs.total(module)}, copula)
    found = gs.evaluate(group, ["VaR 0.9", "ES 0.9", "std", "SCR 0.9", "entropic 0.1"], nested=True)

    of_deep = given_the_total(deep, lambda losses: losses)
    of_module = given_the_total(module, lambda losses: np.array([[*row, *of_deep(row[0])] for row in losses]))
    losses, chances = outcomes(group)
    means, totals = np.array([of_module(t) for t in losses[:, 1]]), losses.sum(axis=1)
    var = min(t for t in totals if chances[totals <= t].sum() >= 0.9)
    at = (totals == var) / chances[totals == var].sum()
    tail = ((totals > var) + at * (0.1 - chances[totals > var].sum())) / 0.1
    centred = totals - chances @ totals
    expected = np.array([at, tail, centred / np.sqrt(chances @ centred**2), at - 1]) * chances @ means

    assert list(found["nested_line"].values) == [
        "module / deep",
        "module / c",
        "module / deep / a",
        "module / deep / b",
    ]
    np.testing.assert_allclose(found["nested_allocation"][:4], expected, atol=1e-5)
    assert found["nested_allocation"][4].isnull().all()


def test_normal_lines_get_their_covariances():
    lines = {"a": stats.norm(5, 1), "b": stats.norm(1, 2)}
    module = gs.Portfolio(lines, gs.GFGM(gs.bernoulli.independent([0.5, 0.5])))
    group = gs.Portfolio({"m": gs.total(module), "z": stats.norm(0, 3)}, gs.Gaussian.one_factor([0.8, 0.5]))
    found = gs.evaluate(group, ["VaR 0.99", "ES 0.99"], rtol=1e-3, nested=True)

    between, z = 0.4 * np.sqrt(5) * 3, stats.norm.ppf(0.99)
    slopes = np.array([1, 4]) / 5 * (5 + between) / np.sqrt(14 + 2 * between)
    expected = np.array([5, 1]) + np.outer([z, stats.norm.pdf(z) / 0.01], slopes)
    assert (abs(found["nested_allocation"] - expected) <= found["nested_allocation_error"]).all()
    assert found["nested_allocation_error"].max() < 0.05
    np.testing.assert_allclose(found["nested_allocation"].sum("nested_line"), found["allocation"].sel(risk="m"))


def test_a_run_passes_down_the_share_of_a_scaled_file(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("gfgm_sim.report.sketches.sketches", lambda analysis: [])
    head = 'measures = ["ES 0.75"]\nbounds = false\n[dependence]\np = 0.5\nlaw = "independent"\n'
    coin = '[[risk]]\nname = "{}"\nvalues = [0, {}]\nprobabilities = [0.5, 0.5]\n'.format
    (tmp_path / "m.toml").write_text(head + coin("a", 1) + coin("b", 2))
    (tmp_path / "g.toml").write_text(head + coin("z", 50) + '[[risk]]\nname = "M"\nfile = "m.toml"\nmultiplier = 3\n')
    outcome = cli("run", tmp_path / "g.toml", "--draws", "2000", "--seed", "1", "--out", tmp_path / "o", "--json")

    # The worst quarter has z and b, and a half of the time.
    assert json.loads(outcome.out)["nested_lines"]["M / b"]["allocation"]["ES 0.75"] == pytest.approx(6)
    table = pd.read_csv(tmp_path / "o" / "nested_allocations.csv").set_index("nested_line")
    assert table["allocation"].to_dict() == pytest.approx({"M / a": 1.5, "M / b": 6})
    assert "Within M" in (tmp_path / "o" / "report.html").read_text(encoding="utf-8")
