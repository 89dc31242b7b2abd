"""What ``gfgm-sim run`` computes for a portfolio file."""

import warnings

import pytest
from numpy.testing import assert_allclose

import gfgm_sim as gs
from gfgm_sim.files.options import load_problem
from gfgm_sim.files.tables import Dialect
from gfgm_sim.report.analysis import analyse

THREE_COINS = """
measures = ["std"]
risk = [{name = "Line", count = 3, values = [0, 1], probabilities = [0.5, 0.5]}]
dependence = {p = 0.5, law = "max-entropy"}
simulation = {draws = 20000, seed = 1}
"""


def run(tmp_path, text):
    (path := tmp_path / "book.toml").write_text(text)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        analysis = analyse(load_problem(path, None, Dialect(), None, {}), 1)
    return analysis, [str(each.message) for each in caught]


@pytest.mark.parametrize(
    ("correlations", "nearest", "words"),
    [
        ("{spearman = -0.3}", -1 / 9, ["nearest is taken"]),
        ("{spearman = 0.9}", 1 / 3, ["nearest is taken"]),
        ("{spearman = 0.3333334}", 1 / 3, []),
        ('{spearman = 0.9}, {risks = ["Line 1", "Line 2"], spearman = [0.5, 1]}', 1 / 3, ["nearest", "stretch"]),
    ],
)
def test_max_entropy_beyond_reach_is_bounded_at_the_nearest(tmp_path, correlations, nearest, words):
    analysis, said = run(tmp_path, f"{THREE_COINS}correlation = [{correlations}]")
    assert len(said) == len(words)
    assert all(word in message for word, message in zip(words, said, strict=True))
    assert_allclose(gs.GFGM(analysis.problem.law).spearman()[0, 1], nearest, atol=1e-6)
    # Two fair coins have a Pearson coefficient of 3/4 of the copula's rho, and those fix the variance.
    std = (3 / 4 + 6 / 4 * 3 / 4 * nearest) ** 0.5
    assert_allclose([analysis.results[name].item() for name in ("lower", "exact", "upper")], std, rtol=1e-6)


@pytest.mark.parametrize("law", ["", ', law = "comonotone"'])
def test_a_scenario_at_its_own_level_is_warned_of_once(tmp_path, law):
    analysis, said = run(
        tmp_path,
        f"""
        measures = ["VaR 0.995"]
        risk = [{{distribution = "exponential", mean = 2}}, {{values = [0, 1000], probabilities = [0.995, 0.005]}}]
        dependence = {{p = 0.5{law}}}
        simulation = {{draws = 50000, seed = 1}}
        """,
    )
    assert sum("slightly different level gives" in message for message in said) == 1
    assert_allclose([analysis.results[side].item() for side in ("lower", "upper")], 1000)
    assert analysis.results["passed"]
