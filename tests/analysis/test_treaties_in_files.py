"""``[[treaty]]`` in a portfolio file, against every joint outcome of a small book."""

import itertools
import json

import numpy as np
import pytest
from scipy.stats import expon, geom, norm

import gfgm_sim as gs
from gfgm_sim.analysis.run import analyse_problem
from gfgm_sim.files.portfolio_file import PortfolioFile, build
from gfgm_sim.files.settings import read_settings
from gfgm_sim.margins.treaties.programme import apply_treaties
from gfgm_sim.report.as_json import analysis_json
from gfgm_sim.report.sections.treaties import Treaties

FIRE, FLOOD, CHANCES = np.array([0, 3, 10]), np.array([1, 8, 20]), np.array([0.7, 0.23, 0.07])
BOOK = f"""measures = ["ES 0.9"]
bounds = false
simulation = {{draws = 20000, seed = 1}}
dependence = {{p = 0.5, law = "comonotone"}}
risk = [{{name = "Fire", values = {FIRE.tolist()}, probabilities = {CHANCES.tolist()}}},
        {{name = "Flood", values = {FLOOD.tolist()}, probabilities = {CHANCES.tolist()}}}]
"""
TOWER = '[[treaty]]\nname = "=Tower"\nrisk = "flood"\nattachment = [4, 10]\nlimit = [3, inf]\npremium = [1, 0.9]\n'
QUOTA = '[[treaty]]\nname = "<i>Quota"\nrisk = ["Fire", "Flood"]\nshare = "25%"\npremium = 0.5\n'
LAYERS = [np.clip(FLOOD - 4, 0, 3), np.maximum(FLOOD - 10, 0)]
AFTER_TOWER = FLOOD - sum(LAYERS)


def written(folder, text, name="p.toml"):
    (folder / name).write_text(text)
    return folder / name


def analysed(path):
    return analyse_problem(build(read_settings(path, PortfolioFile), path.parent))


def shortfall(fire, flood):
    """With p = 1/2, both uniforms are the smaller of two, or both the larger. ES is a minimum over starts."""
    edges = np.cumsum([0, *CHANCES])
    chances = sum(np.outer(state, state).ravel() for state in (np.diff(edges**2), np.diff(1 - (1 - edges) ** 2))) / 2
    totals = np.array([sum(pair) for pair in itertools.product(fire, flood)])
    return min(start + chances @ np.maximum(totals - start, 0) / 0.1 for start in totals)


def test_figures_match_every_outcome(tmp_path):
    analysis = analysed(written(tmp_path, BOOK + TOWER + QUOTA))
    results = analysis.results
    net = shortfall(0.75 * FIRE, 0.75 * AFTER_TOWER) + 2.9
    saved = np.array([shortfall(0.75 * FIRE, 0.75 * FLOOD) + 1, shortfall(FIRE, AFTER_TOWER) + 1.9]) - net
    recoveries = np.array([CHANCES @ sum(LAYERS), 0.25 * CHANCES @ (FIRE + AFTER_TOWER)])
    cost = [1.9, 1] - recoveries * [0.75, 1]  # Without the tower, the quota share would take a quarter of its losses.
    assert results["exact"].item() == pytest.approx(net)
    assert results["treaty_mean_recovery"].values == pytest.approx(recoveries)
    assert results["treaty_capital_saved"].values == pytest.approx(saved)
    assert results["treaty_cost_per_unit"].values == pytest.approx(cost / saved)
    assert results["layer_chance_hit"].values == pytest.approx([0.3, 0.07, 0.3, 1])
    assert results["layer_chance_exhausted"].values == pytest.approx([0.3, 0, 0, 0])
    means = [CHANCES @ FLOOD, CHANCES @ (FLOOD - 0.75 * AFTER_TOWER), 0.75 * CHANCES @ AFTER_TOWER + 2.4]
    assert results["line_value"].sel(line="Flood", figure="mean").values == pytest.approx(means)

    content = json.loads(analysis_json(analysis))
    assert content["treaties"]["=Tower"]["capital_saved"] == pytest.approx(saved[0])
    assert [layer["risk"] for layer in content["layers"]] == ["Flood", "Flood", "Fire", "Flood"]
    assert content["lines"]["Flood"]["ceded"]["measures"]["mean"]["value"] == pytest.approx(means[1])
    assert Treaties().tables(analysis)[0]["cost"].tolist() == pytest.approx(cost)
    assert Treaties().terminal(analysis)[1].rows[0][0] == "=Tower on Flood: 3 xs 4 per year"


def test_a_module_enters_net_and_can_be_reinsured_again(tmp_path):
    written(tmp_path, BOOK + TOWER, "module.toml")
    group = 'dependence = {p = 0.5, law = "independent"}\n[[risk]]\nfile = "module.toml"\n[[treaty]]\nshare = 0.5\n'
    mean = gs.load_portfolio(written(tmp_path, group)).margins[0].mean()
    assert mean == pytest.approx((CHANCES @ (FIRE + AFTER_TOWER) + 1.9) / 2)


@pytest.mark.parametrize(
    ("keys", "refusal"),
    [
        ('risk = "Flod"\nlimit = 1', "no risk named 'Flod'.*Flood"),
        ("limit = 1", "needs the risk"),
        ('risk = ["Fire", "fire"]\nlimit = 1', "twice"),
        ('risk = "Fire"\npremium = 1', "has no terms"),
        ('risk = "Fire"\nattachment = [1, 2, 3]\nlimit = [1, 1]', "limit has 2 values and attachment has 3"),
        ('risk = "Fire"\nattachment = [1, 2]\nlimit = 1\npremium = 1', "the tower's or each layer's"),
        ('risk = "Fire"\nattachment = [1, -2]\nlimit = 1', "layer 2: attachment must not be negative"),
        ('risk = "Fire"\nattachment = [1, 2]\nlimit = 5', "on 'Fire'.*overlap"),
        ('risk = "Fire"\nper = "event"\nattachment = 1', "treaty 'Treaty 1' on 'Fire'"),
    ],
)
def test_terms_that_make_no_sense_are_refused(tmp_path, keys, refusal):
    with pytest.raises(gs.InputError, match=refusal):
        gs.load_portfolio(written(tmp_path, f"{BOOK}[[treaty]]\n{keys}\n"))


def test_a_simulated_saving_shares_its_draws(tmp_path):
    """A total of normal risks is normal, and a small quota share saves far less than either figure's noise."""
    correlations = np.array([[1, 0.5, 0.4], [0.5, 1, -0.2], [0.4, -0.2, 1]])  # These have no single factor.
    text = 'measures = ["ES 0.9"]\nsimulation = {draws = 20000, seed = 1}\ndependence = {copula = "gaussian"}\n'
    text += '[[risk]]\nname = "X"\ncount = 3\ndistribution = "normal"\nmean = 0\nsd = 1\n'
    for i, j in itertools.combinations(range(3), 2):
        text += f'[[correlation]]\nrisks = ["X {i + 1}", "X {j + 1}"]\npearson = {correlations[i, j]}\n'
    results = analysed(written(tmp_path, text + '[[treaty]]\nrisk = "X 1"\nshare = "1%"\n')).results
    kept = np.array([0.99, 1, 1])
    saved = (np.sqrt(correlations.sum()) - np.sqrt(kept @ correlations @ kept)) * norm.pdf(norm.ppf(0.9)) / 0.1
    stderr = results["treaty_capital_saved_stderr"].item()
    assert results["treaty_capital_saved"].item() == pytest.approx(saved, abs=4 * stderr)
    assert stderr < saved / 20


def test_the_chance_of_using_up_a_layer_on_a_compound_has_a_small_error():
    """With a geometric count of mean 1 and exponential claims, the total exceeds x with chance exp(-x / 2) / 2."""
    claims = gs.Compound(geom(0.5, loc=-1), expon())
    [layer] = apply_treaties(claims, [[gs.Treaty(attachment=1, limit=3)]]).layers
    assert layer.chance_exhausted.value == pytest.approx(np.exp(-2) / 2, rel=1e-5)
    assert layer.chance_exhausted.error < 1e-5
