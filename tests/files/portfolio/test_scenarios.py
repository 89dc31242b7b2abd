"""A scenario against the file that is edited by hand, and against closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

import gfgm_sim as gs
from gfgm_sim.files.portfolio_file import PortfolioFile, build
from gfgm_sim.files.settings import read_settings

NORMALS = "".join(
    f'[[risk]]\nname = "{name}"\ndistribution = "normal"\nmean = {mean}\nsd = {sd}\n'
    for name, mean, sd in [("A", 10, 3), ("B", 20, 4), ("C", 5, 1)]
)
INDEPENDENT = '[dependence]\np = [0.3, 0.4, 0.5]\nlaw = "independent"\n'
MATRIX = '[dependence]\ncopula = "gaussian"\n' + "".join(
    f"[[correlation]]\nrisks = {list(pair)}\nlatent = {r}\n" for pair, r in [("AB", 0.5), ("AC", 0.3), ("BC", -0.4)]
)
TREATY = '[[treaty]]\nname = "QS"\nrisk = "B"\nshare = 0.25\npremium = 6\n'


def written(folder, text, **scenarios):
    entries = "".join(f'[[scenario]]\nname = "{name}"\n{keys}\n' for name, keys in scenarios.items())
    (path := folder / "book.toml").write_text(text + entries)
    return path


def moments(book):
    return gs.evaluate(book, ["mean", "std"])["value"].values


@pytest.mark.parametrize(
    ("keys", "mean", "variance"),
    [
        ("risk = {a = {multiplier = 2, shift = -1}}", 44, 53),
        ("risk = {A = {SD = 1}, C = {mean = 6}}", 36, 18),
        ("risk = {A = {values = [0, 2], probabilities = [0.5, 0.5]}}", 26, 18),
        ('risk = {A = {distribution = "exponential", mean = 2}}', 27, 21),
        ('without = "B"', 15, 10),
        ('dependence = {copula = "gaussian", correlation = 0.5}', 35, 26 + 12 + 3 + 4),
    ],
)
def test_a_scenario_has_the_moments_of_its_keys(tmp_path, keys, mean, variance):
    book = gs.load_portfolio(written(tmp_path, INDEPENDENT + NORMALS, Other=keys), scenario="other")
    assert moments(book) == pytest.approx([mean, math.sqrt(variance)], rel=1e-5)


def test_treaties_act_on_the_changed_risk_and_gross_comes_unasked(tmp_path):
    path = written(tmp_path, INDEPENDENT + NORMALS + TREATY, Grown="risk.B.multiplier = 2", Bare='without = ["qs"]')
    means = {name: moments(gs.load_portfolio(path, name))[0] for name in (None, "Grown", "Bare", "Gross")}
    assert means == pytest.approx({None: 36, "Grown": 51, "Bare": 35, "Gross": 35}, rel=1e-5)


def test_a_row_of_a_schedule_and_a_claim_size_change_alone(tmp_path):
    (tmp_path / "lines.csv").write_text("name,distribution,mean,sd\nA,normal,1,1\nB,normal,2,1\n")
    text = (
        f'{INDEPENDENT}[[risk]]\nfile = "lines.csv"\ntable = "schedule"\n[[risk]]\nname = "C"\n'
        'frequency = {distribution = "poisson", mean = 2}\nseverity = {distribution = "gamma", mean = 3, cv = 1}\n'
    )
    book = gs.load_portfolio(written(tmp_path, text, S="risk = {B = {mean = 7}, C = {severity = {mean = 4}}}"), "S")
    assert [margin.mean() for margin in book.margins] == pytest.approx([1, 7, 8])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("risk = {Bb = {mean = 1}}", "scenario 1 .*no risk named 'Bb'"),
        ('without = "XL"', "no treaty or risk named 'XL'"),
        ('without = ["A", "B", "C"]', "leaves no risk"),
        ("", "changes nothing"),
        ("risk = {A = {multipler = 2}}", "multipler"),
    ],
)
def test_a_scenario_that_names_nothing_is_refused(tmp_path, keys, message):
    with pytest.raises(gs.InputError, match=message):
        gs.analyse(written(tmp_path, INDEPENDENT + NORMALS, S=keys))


def test_an_unknown_scenario_is_refused(tmp_path):
    with pytest.raises(gs.InputError, match="no scenario named 'Gross'"):
        gs.load_portfolio(written(tmp_path, INDEPENDENT + NORMALS), scenario="Gross")


def test_simulated_changes_share_their_draws(tmp_path):
    scenarios = {"Grown": "risk.A.multiplier = 1.01", "Less": 'without = "C"'}
    scenarios["Exact"] = "dependence = {correlation = 0.5}"
    results = gs.analyse(written(tmp_path, MATRIX + NORMALS, **scenarios), "ES 0.9", draws := 32_000, rng=1)
    corr = np.array([[1, 0.5, 0.3], [0.5, 1, -0.4], [0.3, -0.4, 1]])

    def shortfall(weights):
        sd = np.multiply(weights, [3, 4, 1])
        return np.dot(weights, [10, 20, 5]) + math.sqrt(sd @ corr @ sd) * stats.norm.pdf(stats.norm.ppf(0.9)) / 0.1

    for name, weights, sd_of_change in [("Grown", [1.01, 1, 1], 0.03), ("Less", [1, 1, 0], 1)]:
        found = results.sel(scenario=name, figure="ES 0.9")
        stderr = found["scenario_change_stderr"].item()
        assert found["scenario_change"] == pytest.approx(shortfall(weights) - shortfall([1, 1, 1]), abs=4 * stderr)
        assert stderr < found["scenario_stderr"] / 2
        of_mean = results["scenario_change_stderr"].sel(scenario=name, figure="mean")
        assert of_mean == pytest.approx(sd_of_change / math.sqrt(draws), rel=0.4)
    exact = results.sel(scenario="Exact", figure="ES 0.9")
    assert exact["scenario_change"] == exact["scenario_exact"] - results["simulated"].item()
    assert exact["scenario_change_stderr"] == results["stderr"].item()


@pytest.mark.parametrize(
    ("own", "changes", "by_hand"),
    [
        ('copula = "gaussian", correlation = 0.3', 'copula = "t", df = 4', 'copula = "t", df = 4, correlation = 0.3'),
        ('copula = "gumbel", theta = 2', "kendall = 0.2", 'copula = "gumbel", kendall = 0.2'),
        ('copula = "clayton", theta = 2', 'law = "comonotone", p = 0.6', 'law = "comonotone", p = 0.6'),
        ("count_pmf = [0.25, 0.25, 0.25, 0.25]", 'law = "comonotone"', 'law = "comonotone", p = 0.5'),
        ('law = "comonotone", p = 0.6, survival = true', "p = 0.8", 'law = "comonotone", p = 0.8, survival = true'),
    ],
)
def test_a_changed_dependence_draws_as_the_edited_file_does(tmp_path, own, changes, by_hand):
    path = written(tmp_path, f"dependence = {{{own}}}\n{NORMALS}", S=f"dependence = {{{changes}}}")
    changed = gs.load_portfolio(path, "S")
    edited = gs.load_portfolio(written(tmp_path, f"dependence = {{{by_hand}}}\n{NORMALS}"))
    assert changed.copula.sample(20, rng=1) == pytest.approx(edited.copula.sample(20, rng=1))


def test_what_a_scenario_leaves_alone_is_not_read_or_computed_again(tmp_path):
    (tmp_path / "c.csv").write_text("loss\n1\n2\n6\n")
    text = INDEPENDENT + NORMALS[: NORMALS.rindex("[[risk]]")] + '[[risk]]\nname = "C"\nfile = "c.csv"\n' + TREATY
    path = written(tmp_path, text, Same="risk.A.mean = 1", Grown="risk.C.multiplier = 2")
    problem = build(read_settings(path, PortfolioFile), tmp_path)
    _, same, grown = (scenario.book.margins for scenario in problem.scenarios)
    assert same[1] is problem.margins[1] and same[2] is problem.margins[2]
    assert grown[1] is problem.margins[1] and grown[2].mean() == pytest.approx(6)
