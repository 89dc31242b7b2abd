"""What the terminal and the page say of a range that would comfort wrongly."""

import math

import pytest
from scipy import stats

NORMALS = """
measures = ["ES 0.99"]
return_periods = false
simulation = {{draws = 100_000, seed = 1}}
dependence = {{p = 0.5, law = "{law}"}}
correlation = [{{{stated}}}]
risk = [{{distribution = "normal", mean = 0, sd = 1, count = {count}}}]
"""
UNLIKE = """
measures = ["VaR 0.9"]
return_periods = false
simulation = {draws = 5000, seed = 1}
dependence = {p = 0.5, law = "independent"}
risk = [
  {distribution = "exponential", mean = 1}, {distribution = "exponential", mean = 2},
  {distribution = "exponential", mean = 3}, {distribution = "exponential", mean = 5},
]
"""


@pytest.fixture
def shown(tmp_path, cli, monkeypatch):
    """What the terminal and the page have before the first figure."""
    monkeypatch.setattr("gfgm_sim.report.sketches.sketches", lambda analysis: [])

    def run(text, *options):
        (tmp_path / "p.toml").write_text(text)
        outcome = cli("run", tmp_path / "p.toml", "--out", tmp_path / "o", *options)
        assert outcome.status == 0
        page = (tmp_path / "o" / "report.html").read_text(encoding="utf-8")
        return " ".join(outcome.out.partition("The range over")[0].split()), page.partition('class="cards"')[0]

    return run


@pytest.mark.parametrize(("rho", "is_clipped"), [(0.9, True), (0.2, False)])
def test_the_headline_tells_of_clipped_correlations(shown, rho, is_clipped):
    for text in shown(NORMALS.format(law="max-entropy", stated=f"spearman = {rho}", count=2)):
        assert ("narrow only through that clipping" in text) == is_clipped
        assert ("= 0.9 the chosen law has 0.3333" in text) == is_clipped
        assert "cut short" not in text


@pytest.mark.parametrize(("seconds", "is_cut"), [(0, True), (600, False)])
def test_the_headline_tells_of_a_search_that_was_cut_short(shown, seconds, is_cut):
    for text in shown(UNLIKE, "--time-limit", seconds):
        assert ("cut short by the time limit" in text) == is_cut


@pytest.mark.parametrize(
    ("law", "stated", "correlation"),
    [
        ("max-entropy", "pearson = 0.9", 0.9),
        ("max-entropy", "spearman = -0.9", 2 * math.sin(-0.9 * math.pi / 6)),
        ("independent", "pearson = [0.2, 0.3]", 0.2),
    ],
)
def test_the_comparison_takes_the_stated_correlations(tmp_path, cli, law, stated, correlation):
    (tmp_path / "p.toml").write_text(NORMALS.format(law=law, stated=stated, count=2))
    printed = cli("run", tmp_path / "p.toml", "--compare", "--json").json["comparison"]
    shortfall = math.sqrt(2 + 2 * correlation) * stats.norm.pdf(stats.norm.ppf(0.99)) / 0.01
    gaussian, own = printed["Gaussian"]["ES 0.99"], printed["GFGM"]["ES 0.99"]
    assert abs(gaussian["value"] - shortfall) < 1e-3 * shortfall < abs(own["value"] - shortfall)


def test_a_book_too_large_for_stated_correlations_is_compared_at_its_own_with_a_word(tmp_path, cli):
    (tmp_path / "p.toml").write_text(NORMALS.format(law="independent", stated="spearman = 0.2", count=101))
    printed = cli("run", tmp_path / "p.toml", "--compare", "--json", "--draws", 5000, "--time-limit", 0).json
    assert printed["comparison_matches"] == "law"
    assert any("so it has those of the chosen law" in warning for warning in printed["warnings"])
